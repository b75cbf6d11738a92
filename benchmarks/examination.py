"""Verdicts from averages, and two-sided examinations: python -m benchmarks.examination."""

import itertools
import warnings
from collections import Counter

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks import ward
from benchmarks.runner import gather, repeat, run_parts, table
from tests import heads
from tests import recordings as rec

SFREQ, N_SWEEPS = 2500, 500
LEVELS = ("peripheral", "spinal", "subcortical", "cortical")
SCALP = ["CP3", "CP4", "Fz", "CPz", "Fpz", "A1", "A2"]
SIZES = (0, 1e-6, 3e-6)
FIRST = {"median": "N20", "tibial": "P37"}


def replications(rng, person, waves, names, n_body=0, scale=1.0):
    """Two averages of 500 sweeps in a person's EEG and heartbeat, with ``scale`` times its noise.

    As a clinical machine does, each channel leaves out its loudest sweeps.
    """
    samples = rec.stimuli(round(2.4 * N_SWEEPS), rng.uniform(7, 7.6), SFREQ)
    size, length = samples[-1] + SFREQ, waves.shape[1]
    data = heads.eeg(rng, person, names, size, SFREQ)
    data = np.vstack([data, heads.body(rng, person, n_body, size, SFREQ)])
    sweeps = data[:, samples[:, None] + np.arange(length)].reshape(len(data), 2, -1, length)
    kept = np.ptp(sweeps, axis=3).argsort(axis=2).argsort(axis=2) < N_SWEEPS
    means = np.einsum("crs,crst->rct", kept / N_SWEEPS, sweeps)
    return scale * means + waves + ward.artifacts(rng, len(data), np.arange(length) / SFREQ)


def as_averages(means, names, comment=""):
    info = mne.create_info(names, SFREQ, "eeg")
    return [mne.EvokedArray(one, info, 0, comment, N_SWEEPS) for one in means]


def verdicts(rng, sizes=SIZES):
    """Whether responses of some sizes are "present" in a pair of averages, and in one alone."""
    times, names = np.arange(round(0.08 * SFREQ) + 1) / SFREQ, ["CP3", "Fz"]
    noise = replications(rng, rng.integers(4, 8), np.zeros((2, len(times))), names)
    lag = times - rng.uniform(0.018, 0.023)
    wave = ward.cortical(rng, "median", "right", names, lag, ("71", "71b", "inomed", "256"))[1]
    found = []
    for size in sizes:
        pair = as_averages(noise[:, :1] - noise[:, 1:] + size * wave, ["CP3-Fz"])
        found.append([mne_sep.detect_response(one, "median").present for one in (pair, pair[0])])
    return found


def exported(rng, background, people=range(4, 8), sizes=SIZES):
    """Whether some sizes are "present" in one average of 0-50 ms, high-passed at 30 Hz."""
    sfreq = SFREQ if background == "people" else rec.SFREQ
    samples = rec.stimuli(N_SWEEPS, rng.uniform(4.4, 5.1), sfreq)
    times, size = np.arange(round(0.05 * sfreq) + 1) / sfreq, int(samples[-1] + sfreq)
    if background == "people":
        noise = np.subtract(*heads.eeg(rng, rng.choice(people), ["CP3", "Fz"], size, sfreq))
    else:
        noise = rec.noise(rng, size, (rng.integers(3),))[0]
    sos = ward.amplifier_filter(rng, sfreq)
    noise = signal.sosfilt(sos, noise - noise[0])[samples[:, None] + np.arange(len(times))]
    lag = times - rng.uniform(0.018, 0.023)
    wave = ward.cortical(rng, "median", "right", ["CP3"], lag, ("71", "71b", "inomed", "256"))[1]
    artifact, info = ward.artifacts(rng, 1, times), mne.create_info(["CP3-Fz"], sfreq, "eeg")
    means = [noise.mean(axis=0) + signal.sosfilt(sos, artifact + s * wave) for s in sizes]
    return [
        mne_sep.detect_response(mne.EvokedArray(one, info, 0, nave=N_SWEEPS), "median").present
        for one in means
    ]


def exports():
    rows = [
        [name, *(f"{rate:.1%}" for rate in repeat(exported, 400, name).mean(axis=0))]
        for name in ("people", "background-eeg")
    ]
    table('"Present" in 400 single exports', ["EEG", "no response", "1 µV", "3 µV"], rows)


def averages():
    rates = repeat(verdicts, 400).mean(axis=0).T
    rows = [[n, *(f"{r:.1%}" for r in rate)] for n, rate in zip((2, 1), rates, strict=True)]
    table('"Present" in 400 runs', ["averages", "no response", "1 µV", "3 µV"], rows)
    series = mne_sep.read_inomed(rec.real("inomed/median-left.txt"))[:27]
    count = sum(mne_sep.detect_response(one, "median").present for one in series)
    print(f"inomed: {count} of averages 1-27 are present\n")


def limb(rng, person, nerve, side, seed, level=None, delay=None, scale=1.0):
    """A limb's averages and its cortical latency. Without ``delay``, ``level`` is blocked.

    Limbs of one ``seed`` have the same waveforms.
    """
    own, usual = np.random.default_rng(seed), 0.02 if nerve == "median" else 0.039
    times = np.arange(round((0.08 if nerve == "median" else 0.1) * SFREQ) + 1) / SFREQ
    affected = np.arange(4) >= (LEVELS.index(level) if level else 4)
    delays = affected * (delay or 0) + rng.normal(0, 0.01 * usual)
    gains = np.where(affected & (delay is None), 0, rng.uniform(0.8, 1.2))
    stretch = own.uniform(0.92, 1.12)
    waves = ward.below(own, nerve, side, SCALP, times, stretch, delays[:3], gains[:3])[0]
    latency, sources = stretch * usual + delays[3], ("71", "71b", "inomed", "256")
    cortex = ward.cortical(own, nerve, side, SCALP, times - latency, sources)[0]
    waves[: len(SCALP)] += gains[3] * own.uniform(2e-6, 5e-6) * cortex
    names = ["Erb L", "Erb R", "Cv5-AC"]
    if nerve == "tibial":  # the P31 is read against the neck
        names, waves = ["Pop L", "Pop R", "T12-IC", "Cv5"], np.vstack([waves, 0 * times])
    means = replications(rng, person, waves, SCALP, len(names), scale)
    return as_averages(means, SCALP + names), latency


def examined(rng, nerve, scale):
    """The fault, the grade of the level that is named, and the error of the side difference."""
    side, level = rng.choice(["left", "right"]), rng.choice(LEVELS)
    delay = (
        rng.uniform(2, 5) / 1e3 * (1 if nerve == "median" else 2) if rng.random() < 0.5 else None
    )
    person, seed, given, latencies = rng.integers(4, 8), rng.integers(2**32), {}, []
    for one in ("left", "right"):
        fault = (level, delay) if one == side else ()
        given[f"{nerve} {one}"], latency = limb(rng, person, nerve, one, seed, *fault, scale=scale)
        latencies.append(latency)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exam = mne_sep.examine(given)
    mark = "right" if exam.affected == {(nerve, side): level} else "wrong"
    error = exam.differences[nerve][FIRST[nerve]] - np.subtract(*latencies)
    fault = f"{'delay' if delay else 'block'}, {level}"
    return fault, mark if exam.affected else "declined", abs(error), exam.summary


def examinations():
    rows = []
    for (count, scale), nerve in itertools.product(((500, 1.0), (2000, 0.5)), FIRST):
        results = gather(examined, 100, nerve, scale)
        marks = Counter(mark for _, mark, _, _ in results)
        error = 1e3 * np.nanmean([error for _, _, error, _ in results])
        rows.append([nerve, count, *(marks[grade] for grade in ward.GRADES), f"{error:.2f}"])
        print(nerve, "not right:", Counter(one[:2] for one in results if one[1] != "right"))
    columns = ["nerve", "sweeps", *ward.GRADES, "error of the side difference (ms)"]
    table("The level of a block or delay, in 100 examinations each", columns, rows)


if __name__ == "__main__":
    run_parts(exports, averages, examinations)
