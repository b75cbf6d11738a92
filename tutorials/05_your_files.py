"""
Your own files, and a study (real)
==================================

We read an average from a spreadsheet, and then analyse a folder of recordings in one call. The
files are written here from the real averages of the earlier tutorials; put your own in their place.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
people = {
    "first": mne_sep.datasets.load_median_eeg_71(),
    "second": mne_sep.datasets.load_median_eeg_71b(),
}

# %%
# A table from a clinical machine
# -------------------------------
# Machines export a column of times, and a column for each curve. The header tells mne_sep the limb,
# the :term:`derivation`, the unit and the number of sweeps.

average = people["first"].copy().crop(0, 0.06)
columns = [1e3 * average.times, 1e6 * np.subtract(*average.get_data(["CP3", "Fz"]))]
header = "Time (ms);Med R C3'-Fz (uV)\nSweeps;1198"
np.savetxt(folder / "export.csv", np.transpose(columns), "%.4f", ";", header=header, comments="")
print(*(folder / "export.csv").read_text().splitlines()[:4], sep="\n")

# %%
# Give the path to :func:`~mne_sep.analyze`. Where a header leaves something open, the error names
# the argument that supplies it. These triggers came 5 ms before their stimuli, so we give a delay.

analysis = mne_sep.analyze(folder / "export.csv", "median", delay=0.005)
print(analysis)
analysis.plot()

# %%
# A study
# -------
# :func:`~mne_sep.analyze_study` takes files, folders or a BIDS dataset. A file that cannot be read
# is listed as failed, and stops nothing.

(folder / "study").mkdir()
for name, evoked in people.items():
    evoked.save(folder / "study" / f"{name}-ave.fif")
(folder / "study" / "damaged.edf").write_text("This is no recording.")

study = mne_sep.analyze_study(folder / "study", folder / "results", "median", delay=0.005)
table = study.to_data_frame().query("component == 'N20'")
print(table[["recording", "side", "verdict", "latency", "mni_x", "mni_y", "mni_z"]])
print(study.failed)

# %%
# The output folder has a report for each recording, one table and a report for the group. Run
# again, the study redoes only what failed or has changed. In a shell, the same is
# ``mne-sep analyze study --nerve median --delay 0.005 --out results``.

for path in sorted((folder / "results").rglob("[!.]*.*")):
    print(path.relative_to(folder))
scratch.cleanup()
