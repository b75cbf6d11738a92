"""
Norms, patients and readers (simulated)
=======================================

A laboratory makes norms from healthy controls, examines a folder of patients against them, and has
its marks checked by two readers. We first simulate what its machine would export: two averages of
each arm for each person.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
scratch = tempfile.TemporaryDirectory()
folder, rng = Path(scratch.name), np.random.default_rng(0)


def export(path, left, right):
    """Save a person's averages. Each side is the N20's latency in s, and the size in V."""
    averages = []
    for side, (latency, amplitude) in {"left": left, "right": right}.items():
        options = dict(n_stimuli=100, noise=2e-6, seed=rng.integers(1000))
        raw, _ = mne_sep.simulate_sep(side=side, latency=latency, amplitude=amplitude, **options)
        epochs = mne_sep.make_epochs(raw, "median", side=side)
        for half in (epochs[::2], epochs[1::2]):
            averages.append(half.average().pick([0]))
            averages[-1].comment = f"median {side}"
    path.parent.mkdir(exist_ok=True)
    for side, own in {"L": averages[:2], "R": averages[2:]}.items():
        mne.write_evokeds(f"{path}_{side}-ave.fif", own)


heights = np.arange(155, 195, 4)
for number, height in enumerate(heights):
    latencies = 0.02 + 8e-5 * (height - 175) + rng.normal(0, 5e-4) + rng.normal(0, 2e-4, 2)
    sizes = rng.lognormal(np.log(4e-6), 0.3) * rng.lognormal(0, 0.1, 2)
    export(folder / "controls" / f"c{number}", *zip(latencies, sizes, strict=True))
rows = [f"c{number},{height}\n" for number, height in enumerate(heights)]
_ = (folder / "controls" / "participants.csv").write_text("".join(["participant,height\n", *rows]))

# %%
# Norms
# -----
# The table of heights lies among the files, so the latencies get a slope. The amplitude has a log
# scale: its ``mean`` is the geometric mean, and its ``sd`` a factor. Real norms need more people.
controls = mne_sep.examine_patients(folder / "controls", folder / "controls-out")
controls.save_norms(folder / "norms.csv")
print((folder / "norms.csv").read_text())

# %%
# Patients
# --------
# ``p1_L`` and ``p1_R`` differ only by the side, so they are one patient. Each patient gets a page,
# and a row of ``patients.csv``.
export(folder / "ward" / "p1", left=(0.020, 4e-6), right=(0.020, 4e-6))
export(folder / "ward" / "p2", left=(0.020, 1.1e-6), right=(0.020, 5.8e-6))
export(folder / "ward" / "p3", left=(0.026, 4e-6), right=(0.026, 4e-6))
_ = (folder / "ward" / "participants.csv").write_text("patient,height\np1,170\np2,182\np3,164\n")
patients = mne_sep.examine_patients(folder / "ward", folder / "out", norms=folder / "norms.csv")
for row in patients.rows:
    print(row["patient"], row["finding"])
patients.plot()

# %%
# The second patient is found by the other side. The third has no healthy side, so it takes the
# norms. Only the cortex was recorded, and the finding therefore leaves the level open.
#
# Readers
# -------
# A reader drags marks in a patient's page, and saves ``corrections.csv``. Here we write two
# readers' tables by hand. The first is then applied, and only its patients are examined again.
marks = [("p1", "left"), ("p1", "right"), ("p3", "left"), ("p3", "right")]
for reader, latencies in {"AB": (20.2, 19.9, 26.3, 26.0), "CD": (20.0, 20.0, 25.8, 26.1)}.items():
    rows = [
        f"{patient},median {side},N20,{latency},{reader}\n"
        for (patient, side), latency in zip(marks, latencies, strict=True)
    ]
    header = "recording,limb,component,latency_ms,reader\n"
    (folder / f"{reader}.csv").write_text("".join([header, *rows]))

options = dict(norms=folder / "norms.csv", corrections=folder / "AB.csv")
print(mne_sep.examine_patients(folder / "ward", folder / "out", **options).rows[2]["finding"])
print(mne_sep.compare_readers(folder / "AB.csv", folder / "CD.csv"))
scratch.cleanup()
