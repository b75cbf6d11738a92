"""Conditions, paired pulses, later components and groups, on real responses in real EEG.

Run ``python -m benchmarks.experiments [part ...] [--develop]``. Without ``--develop``, the people
and the seeds are those that were kept out of development.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from scipy import stats

import mne_sep
from benchmarks.runner import gather, run_parts, table
from tests import experiments as sim
from tests import heads

DEVELOP = "--develop" in sys.argv
if DEVELOP:
    sys.argv.remove("--develop")
PEOPLE = (0, 1, 2, 3) if DEVELOP else (4, 5, 6, 7)
RUNS = 60 if DEVELOP else 300
SIZE, PAIR = 4e-6, "N20-P25"
MONTAGES = {"CP3, Fz": sim.PAIR, "cap": sim.CAP}


def runs(function, count, *args):
    """Give each key's values over the runs."""
    results = gather(function, count, DEVELOP, *args)
    return {key: np.array([one[key] for one in results], float) for key in results[0]}


def percent(values):
    return f"{100 * np.mean(values):.1f}%"


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def draw(rng, montage, sources=sim.WAVES):
    """A person, a real waveform, and the electrodes. Two of the waveforms have a whole field."""
    source = rng.choice(list(heads.AVERAGES) if montage == "cap" else sources)
    return rng.choice(PEOPLE), source, MONTAGES[montage]


def pair_of(epochs):
    return mne.set_bipolar_reference(epochs.copy().pick(sim.PAIR), "CP3", "Fz")


def by_get_peak(evoked):
    options = dict(return_amplitude=True, strict=False)
    low = evoked.get_peak(tmin=0.017, tmax=0.023, mode="neg", **options)[2]
    return evoked.get_peak(tmin=0.022, tmax=0.032, mode="pos", **options)[2] - low


def one_null(rng, _, montage, blocks, drift, artifact):
    person, source, names = draw(rng, montage)
    labels, wave = sim.order(rng, [100, 600], blocks), SIZE * sim.response(source, names, sim.TIMES)
    gains = sim.drift(rng, 700, drift)
    raw = sim.session(rng, labels, [wave, wave], names, person, gains, artifact)
    epochs = sim.cut(raw)
    found = mne_sep.measure_conditions(raw if artifact else epochs, "median", side="right")
    contrast, pair = found.contrast("a", "b"), pair_of(epochs)
    return {
        "any": any(one.pvalue <= 0.05 for one in contrast.values()),
        "pair": contrast[PAIR].pvalue_uncorrected <= 0.05,
        "shift": any(one.shift_pvalue <= 0.05 for one in contrast.values()),
        "ratio": contrast[PAIR].ratio,
        "first": contrast["N20"].ratio,
        "get_peak": by_get_peak(pair["a"].average()) / by_get_peak(pair["b"].average()),
    }


def no_difference():
    rows = []
    for title, *design in (
        ("Interleaved", "CP3, Fz", 0, 0.0, None),
        ("Two blocks", "CP3, Fz", 1, 0.0, None),
        ("Ten blocks", "CP3, Fz", 5, 0.0, None),
        ("Interleaved, cap", "cap", 0, 0.0, None),
        ("Two blocks, cap", "cap", 1, 0.0, None),
        ("Raw, one artifact twice the other", "CP3, Fz", 0, 0.0, (2, 1)),
        ("Ten blocks, drift of 20%", "CP3, Fz", 5, 0.2, None),
        ("Two blocks, drift of 20%", "CP3, Fz", 1, 0.2, None),
    ):
        got = runs(one_null, RUNS, *design)
        ratios = [f"{np.nanmean(got[key]):.3f}" for key in ("ratio", "first", "get_peak")]
        rows.append([title, *(percent(got[key]) for key in ("any", "pair", "shift")), *ratios])
    heads_ = ("Design", "Any amplitude", "N20-P25 alone", "Any latency", "N20-P25", "N20", "get_peak")
    table(f"No difference, 100 against 600 trials, {RUNS} runs", heads_, rows)


def best_window(raw, source, highpass):
    """Test the mean over the window that is best, given the true waveform and this noise."""
    epochs = sim.cut(raw.copy().filter(highpass, None, method="iir") if highpass else raw)
    data, wave = pair_of(epochs).get_data()[:, 0], sim.in_pair(source, epochs.times)
    if highpass:
        wave = mne.filter.filter_data(wave, sim.SFREQ, highpass, None, method="iir")
    edges = np.searchsorted(epochs.times, np.arange(0.0135, 0.061, 0.001))
    starts, stops = (edges[one] for one in np.triu_indices(len(edges), 1))

    def means(rows):
        sums = np.cumsum(rows, axis=-1)
        return (sums[..., stops - 1] - sums[..., starts - 1]) / (stops - starts)

    scores = means(data)
    best = (np.abs(means(wave)) / scores.std(axis=0)).argmax()
    groups = (scores[epochs.events[:, 2] == code, best] for code in (1, 2))
    return stats.ttest_ind(*groups).pvalue


def one_fall(rng, _, montage, count, blocks, shift, gain):
    person, source, names = draw(rng, montage)
    waves = [SIZE * sim.response(source, names, sim.TIMES - lag) for lag in (shift, 0)]
    labels = sim.order(rng, [count, count], blocks)
    raw = sim.session(rng, labels, [gain * waves[0], waves[1]], names, person)
    found = sim.cut(raw).measure_conditions("median", side="right")
    contrast = found.contrast("a", "b")
    pair, first = contrast[PAIR], found["b"]["N20"]
    times = [found.pooled[name].latency - shift / 2 for name in ("N20", "P25")]
    truth = SIZE * np.diff(sim.in_pair(source, np.array(times)))[0]
    # The rival always has twice the trials of a cap.
    if montage == "cap":
        labels = sim.order(rng, [2 * count] * 2, blocks)
        waves = [SIZE * sim.response(source, sim.PAIR, sim.TIMES - lag) for lag in (shift, 0)]
        raw = sim.session(rng, labels, [gain * waves[0], waves[1]], person=person)
    return {
        "found": pair.pvalue <= 0.05,
        "any": any(one.pvalue <= 0.05 for one in contrast.values()),
        "t test": best_window(raw, source, None) <= 0.05,
        "high-passed": best_window(raw, source, 30) <= 0.05,
        "ratio": pair.ratio,
        "ratio_ci": holds(pair.ratio_ci, gain),
        "difference_ci": holds(pair.difference_ci, (gain - 1) * truth) if truth > 0 else np.nan,
        "size_ci": holds(found["b"].peak_to_peak_ci, truth) if truth > 0 else np.nan,
        "first_ci": holds(first.amplitude_ci, SIZE * sim.in_pair(source, 0.020)[0]),
        "shift_ci": holds(pair.shift_ci, shift),
        "latency_ci": holds(first.latency_ci, 0.020),
    }


def fall():
    power, cover = [], []
    for title, *design in (
        ("CP3-Fz, 300 trials each", "CP3, Fz", 300, 0, 0.0, 0.75),
        ("CP3-Fz, 600 each", "CP3, Fz", 600, 0, 0.0, 0.75),
        ("CP3-Fz, 300 each, two blocks", "CP3, Fz", 300, 1, 0.0, 0.75),
        ("Cap, 150 each", "cap", 150, 0, 0.0, 0.75),
        ("Cap, 300 each", "cap", 300, 0, 0.0, 0.75),
        ("CP3-Fz, 300 each, no fall but 1 ms later", "CP3, Fz", 300, 0, 0.001, 1.0),
        ("Cap, 300 each, no fall but 1 ms later", "cap", 300, 0, 0.001, 1.0),
    ):
        got = runs(one_fall, RUNS, *design)
        found = [percent(got[key]) for key in ("found", "any", "t test", "high-passed")]
        power.append([title, *found, f"{np.nanmean(got['ratio']):.3f}"])
        keys = ("ratio_ci", "difference_ci", "size_ci", "first_ci", "shift_ci", "latency_ci")
        cover.append([title, *(percent(got[k][np.isfinite(got[k])]) for k in keys)])
    table(f"A fall of 25%, {RUNS} runs", ("Design", PAIR, "Any", "t test", "After 30 Hz", "Mean ratio"), power)
    heads_ = ("Design", "Ratio", "Difference", PAIR, "N20", "Shift", "N20 latency")
    table("What the 95% intervals hold", heads_, cover)


if __name__ == "__main__":
    run_parts(no_difference, fall)
