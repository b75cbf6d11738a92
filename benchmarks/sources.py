"""Accuracy and speed of localization: python -m benchmarks.sources."""

import functools
import os
import subprocess
import sys
import tempfile
import time

import mne
import numpy as np

import mne_sep
from benchmarks.runner import best_time, each, gather, run_parts, table
from tests import recordings as rec

N_SOURCES, N_TRIALS, MOMENT = 50, 200, 15e-9
#: The maps are slow, and take only the first sources.
N_MAPS = 8
METHODS = ("music", "mne", "dspm", "sloreta", "eloreta")


def sample():
    folder = rec.real("vectorview")
    info = mne.read_evokeds(folder / "sample-ave.fif.gz", 0).pick(["meg", "eeg"]).info
    place = ("sample", folder / "subjects", folder / "sample-trans.fif")
    return info, mne.read_cov(folder / "sample-cov.fif.gz"), place


def fields(info, trans, bem, pos, ori):
    ones = np.ones(len(pos))
    dipoles = mne.Dipole(ones.cumsum(), pos, ones, ori, ones)
    return mne.make_forward_dipole(dipoles, bem, info, trans)[0]["sol"]["data"].astype(float)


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


@functools.cache
def setting():
    """The sensors, their noise, and the two heads, once for each process."""
    info, cov, place = sample()
    subject, sphere = mne_sep.HeadModel.from_subject(*place), mne_sep.HeadModel.sphere(info)
    return info, cov, {"subject": subject, "sphere": sphere}


@functools.cache
def true_head():
    """Four times the nodes of the ``subject`` head, and twice its skull's conductivity."""
    place = sample()[2]
    return mne.make_bem_solution(mne.make_bem_model(place[0], 4, (0.33, 0.0084, 0.33), place[1]))


def errors(job):
    (field, where, seed), (info, cov, heads) = job, setting()
    epochs, distances = noisy(np.random.default_rng(seed), info, cov, field), {}
    for name in heads:
        maps = name == "subject" and seed < N_MAPS
        options = dict(reference=where, methods=METHODS if maps else METHODS[:1])
        distances |= mne_sep.compare_localizations(epochs, {name: heads[name]}, **options).distances
    return distances


def accuracy():
    info, _, heads = setting()
    pos, ori = draw_sources(np.random.default_rng(0), heads["subject"])
    truth = fields(info, heads["subject"].trans, true_head(), pos, ori).T
    found = each(errors, zip(truth, pos, range(N_SOURCES), strict=True))
    columns = ["EEG", "MEG", "filtered MEG", "EEG+MEG"]
    rows = []
    for head, method in dict.fromkeys(key[:2] for key in found[0]):
        values = [
            [one[head, method, column] for column in columns]
            for one in found
            if (head, method, "EEG") in one
        ]
        cells = map("{:.1f} / {:.1f}".format, *np.percentile(values, (50, 90), axis=0))
        rows.append([method, head, *cells])
    title = f"Error in mm, median / 90th percentile of {N_SOURCES} sources ({N_MAPS} for maps)"
    table(title, ["method", "head", *columns], rows)


def covered(job):
    (field, where, seed), (info, cov, heads) = job, setting()
    epochs, inside = noisy(np.random.default_rng(seed), info, cov, field), []
    for modality in ("eeg", "meg", "eeg+meg"):
        one = epochs.localize(heads["subject"], modality=modality, latency=0.02)
        inside.append(np.linalg.norm(np.linalg.solve(one.confidence.T, where - one.pos)))
    return inside


def regions():
    """Each ten sources have the sensors 5 mm off, in a direction of their own."""
    (info, _, heads), rng, jobs = setting(), np.random.default_rng(1), []
    for _ in range(10):
        pos, ori = (one[:10] for one in draw_sources(rng, heads["subject"]))
        shift, moved = rng.standard_normal(3), np.eye(4)
        moved[:3, 3] = shift = 0.005 * shift / np.linalg.norm(shift)
        trans = mne.transforms.Transform("head", "mri", heads["subject"].trans["trans"] @ moved)
        truth = fields(info, trans, true_head(), pos - shift, ori).T
        jobs += zip(truth, pos, rng.integers(2**32, size=10), strict=True)
    shares = (np.array(each(covered, jobs)) < 1).mean(axis=0)
    table(
        "Of 100 sources, inside MUSIC's 95% region",
        ["EEG", "MEG", "both"],
        [[*map("{:.0%}".format, shares)]],
    )


def thinned(rng, person):
    """The N20, the P25 and the distance from the hand area, without a fifth of the electrodes."""
    evoked = mne.read_evokeds(rec.real(f"median-eeg-{person}/median-ave.fif"))[0]
    evoked.drop_channels(rng.choice(evoked.ch_names, len(evoked.ch_names) // 5, False).tolist())
    found = mne_sep.analyze(evoked, "median")
    return *(1e3 * found.peaks[n].latency for n in ("N20", "P25")), found.localization.hand_distance


def real():
    def row(label, inst, **options):
        found = [mne_sep.localize(inst, method=m, side="right", **options) for m in METHODS]
        return [label, *(f"{one.hand_distance:.0f}" for one in found)]

    rows = []
    for person in ("71", "71b"):
        evoked = mne.read_evokeds(rec.real(f"median-eeg-{person}/median-ave.fif"))[0]
        rows.append(row(f"{person}, digitized", evoked))
        rows.append(row(f"{person}, by name", evoked.copy().set_montage(None)))
        runs = np.array(gather(thinned, 10, person))
        print(person, "less a fifth; N20, P25, mm:", runs.min(0).round(1), runs.max(0).round(1))
    (path,) = rec.real("finger-meg").glob("*.fif*")
    rows.append(row("finger-meg", mne.read_evokeds(path)[0], nerve="finger"))
    table("Distance from the hand area, in mm", ["recording", *METHODS], rows)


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
    run_parts(speed, real, accuracy, regions)
