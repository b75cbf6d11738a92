"""Accuracy and speed of localization: python -m benchmarks.sources."""

import os
import subprocess
import sys
import tempfile
import time

import mne
import numpy as np

import mne_sep
from benchmarks.runner import best_time, run_parts, table
from tests import recordings as rec

N_SOURCES, N_TRIALS, MOMENT = 50, 200, 15e-9


def sample():
    folder = rec.real("vectorview")
    info = mne.read_evokeds(folder / "sample-ave.fif.gz", 0).pick(["meg", "eeg"]).info
    place = ("sample", folder / "subjects", folder / "sample-trans.fif")
    return info, mne.read_cov(folder / "sample-cov.fif.gz"), place


def fields(info, place, bem, pos, ori):
    ones = np.ones(len(pos))
    dipoles = mne.Dipole(ones.cumsum(), pos, ones, ori, ones)
    return mne.make_forward_dipole(dipoles, bem, info, place[2])[0]["sol"]["data"].astype(float)


def draw_sources(rng, head):
    """Off-grid places 10-25 mm below the upper skull, with mostly tangential moments."""
    back = np.linalg.inv(head.trans["trans"])
    skull = mne.transforms.apply_trans(back, head.bem["surfs"][-1]["rr"])
    centre = skull.mean(axis=0)
    upper = skull[skull[:, 2] > centre[2] + 0.03]
    top = upper[rng.choice(len(upper), N_SOURCES, replace=False)]
    radial = (top - centre) / np.linalg.norm(top - centre, axis=1, keepdims=True)
    ori = np.cross(radial, rng.standard_normal(top.shape))
    ori /= np.linalg.norm(ori, axis=1, keepdims=True)
    ori += rng.uniform(-0.5, 0.5, (N_SOURCES, 1)) * radial
    depth = rng.uniform(0.010, 0.025, (N_SOURCES, 1))
    return top - depth * radial, ori / np.linalg.norm(ori, axis=1, keepdims=True)


def noisy(rng, info, cov, field):
    """Sweeps with the measured sensor noise, and slow fields from 12 MEG interferers."""
    times = np.arange(-48, 61) / info["sfreq"]
    values, vectors = np.linalg.eigh(cov.data / np.outer(*[np.sqrt(np.diag(cov.data))] * 2))
    colour = np.sqrt(np.diag(cov.data))[:, None] * vectors * np.sqrt(values.clip(0))
    data = colour @ rng.standard_normal((N_TRIALS, len(field), len(times)))
    meg = mne.pick_types(info, meg=True)
    patterns = np.sqrt(np.diag(cov.data))[meg, None] * rng.standard_normal((len(meg), 12))
    freqs, phases = rng.uniform(1, 8, (12, 1)), rng.random((N_TRIALS, 12, 1))
    # Half of them follow the stimulus, as a twitching limb does, and so do not average out.
    phases[:, :6] = phases[0, :6]
    size = np.repeat([0.5, 3.0], 6)[:, None]
    data[:, meg] += patterns @ (size * np.sin(2 * np.pi * (freqs * times + phases)))
    wave = rec.bumps(times, (0.020, 0.002, 1), (0.031, 0.004, -1.3))
    return mne.EpochsArray(data + MOMENT * np.outer(field, wave), info, tmin=times[0])


def accuracy():
    rng = np.random.default_rng(0)
    info, cov, place = sample()
    heads = {
        "subject": mne_sep.HeadModel.from_subject(*place),
        "sphere": mne_sep.HeadModel.sphere(info),
    }
    pos, ori = draw_sources(rng, heads["subject"])
    # The truth has four times the nodes, and twice the skull's conductivity.
    bem = mne.make_bem_solution(mne.make_bem_model(place[0], 4, (0.33, 0.0084, 0.33), place[1]))
    errors = {}
    for field, where in zip(fields(info, place, bem, pos, ori).T, pos, strict=True):
        epochs = noisy(rng, info, cov, field)
        found = mne_sep.compare_localizations(epochs, heads, reference=where)
        for key, distance in found.distances.items():
            errors.setdefault(key, []).append(distance)
        one = found.results["subject", "music", "filtered MEG"]
        inside = np.linalg.norm(np.linalg.solve(one.confidence.T, where - one.pos)) < 1
        errors.setdefault("covered", []).append(inside)
    columns = ["EEG", "MEG", "filtered MEG", "EEG+MEG"]
    rows = [
        [
            method,
            head,
            *(
                "{:.1f} / {:.1f}".format(*np.percentile(errors[head, method, c], (50, 90)))
                for c in columns
            ),
        ]
        for head in heads
        for method in ("music", "mne", "sloreta")
    ]
    table(
        f"Error in mm, median / 90th percentile of {N_SOURCES} sources",
        ["method", "head", *columns],
        rows,
    )
    print(f"The 95% region of filtered MEG holds the source in {np.mean(errors['covered']):.0%}\n")


def real():
    evoked = mne.read_evokeds(rec.real("median-eeg-71/median-ave.fif"))[0]
    rows = []
    for label, inst in (("digitized", evoked), ("by name", evoked.copy().set_montage(None))):
        for method in ("music", "mne", "sloreta"):
            one = mne_sep.localize(inst, method=method, side="right")
            rows.append(
                [
                    label,
                    method,
                    "({:.0f}, {:.0f}, {:.0f})".format(*one.mni),
                    f"{one.hand_distance:.1f}",
                    f"{one.gof:.0f}%",
                ]
            )
    table(
        "The real N20 in 71 channels",
        ["positions", "method", "MNI (mm)", "from hand area (mm)", "explained"],
        rows,
    )


_TIMED = """
import resource, sys, time, mne, mne_sep
evoked = mne.read_evokeds(sys.argv[1], verbose="error")[0]
start = time.perf_counter()
mne_sep.localize(evoked, verbose="error")
print(f"{time.perf_counter() - start:.1f} s, {resource.getrusage(0).ru_maxrss / 1e6:.2f} GB")
"""


def speed():
    with tempfile.TemporaryDirectory() as folder:
        for label in ("first", "second"):
            command = [sys.executable, "-c", _TIMED, rec.real("median-eeg-71/median-ave.fif")]
            out = subprocess.check_output(
                command, env=os.environ | {"MNE_SEP_CACHE": folder}, text=True
            )
            print(f"Template localization, {label} process: {out.strip()}")
    info, cov, _ = sample()
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(pos=4.5, sphere=sphere, exclude=5)
    forward = mne.make_forward_solution(info, None, src, sphere)
    rng = np.random.default_rng(0)
    data = 1e-8 * forward["sol"]["data"][:, [30001, 45002]] @ rng.standard_normal((2, 20))
    data += 0.1 * np.sqrt(np.diag(cov.data))[:, None] * rng.standard_normal(data.shape)
    evoked = mne.EvokedArray(data, info)
    ours = best_time(lambda: mne_sep.compute_music(evoked, forward, cov, 2), 3)
    start = time.perf_counter()
    theirs = mne.beamformer.rap_music(evoked, forward, cov, 2)
    seconds = time.perf_counter() - start
    same = np.allclose(
        [d.pos for d in theirs], [d.pos for d in mne_sep.compute_music(evoked, forward, cov, 2)]
    )
    print(f"Two dipoles in {forward['nsource']} sources x 366 channels: {ours:.2f} s;")
    print(f"rap_music {seconds:.1f} s, {seconds / ours:.0f} times as long; same sources: {same}\n")


if __name__ == "__main__":
    run_parts(speed, real, accuracy)
