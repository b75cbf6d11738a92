"""Conditions, paired pulses, later components and groups, on real responses in real EEG.

Run ``python -m benchmarks.experiments [part ...] [--develop]``. Without ``--develop``, the people
and the seeds are those that were kept out of development.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import psutil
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
    columns = (
        "Design",
        "Any amplitude",
        "N20-P25 alone",
        "Any latency",
        "N20-P25",
        "N20",
        "get_peak",
    )
    table(f"No difference, 100 against 600 trials, {RUNS} runs", columns, rows)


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
    table(
        f"A fall of 25%, {RUNS} runs",
        ("Design", PAIR, "Any", "t test", "After 30 Hz", "Mean ratio"),
        power,
    )
    columns = ("Design", "Ratio", "Difference", PAIR, "N20", "Shift", "N20 latency")
    table("What the 95% intervals hold", columns, cover)


RATIOS = (0.3, 0.65, 1.0)
INTERVALS = (0.01, 0.03, 0.1)


def one_recovery(rng, _, montage, turn):
    """Give each interval another ratio. The second pulses are known by their artifacts alone."""
    person, source, names = draw(rng, montage)
    ratios = dict(zip(INTERVALS, np.roll(RATIOS, turn), strict=True))
    wave = SIZE * sim.response(source, names, sim.TIMES)
    data, first, _ = sim.paired(rng, wave, ratios, 250, names, person, period=0.35)
    raw = sim.annotated(data, names, first, ["pulse"] * len(first))
    found = mne_sep.measure_recovery(raw, "median", side="right")
    assert np.allclose(found.intervals, INTERVALS)
    pairs = zip(found.ratio_ci[PAIR], ratios.values(), strict=True)
    return {"ratio": found.ratio[PAIR], "holds": [holds(*pair) for pair in pairs]}


def recovery():
    rows, count = [], RUNS // 6
    for montage in MONTAGES:
        got = [runs(one_recovery, count, montage, turn) for turn in range(len(RATIOS))]
        for k, ratio in enumerate(RATIOS):
            at = [(got[(column - k) % len(RATIOS)], column) for column in range(len(INTERVALS))]
            means = [
                f"{np.nanmean(one['ratio'][:, n]):.3f} ({np.nanstd(one['ratio'][:, n]):.2f})"
                for one, n in at
            ]
            rows.append([montage, ratio, *means, percent([one["holds"][:, n] for one, n in at])])
    columns = ("Electrodes", "Truth", "10 ms", "30 ms", "100 ms", "Intervals hold")
    table(f"Recovery, mean (SD) of {count} runs with 250 trials of each kind", columns, rows)


def one_without_late(rng, _):
    """A response that ends after its P25, in real EEG."""
    field = heads.field("71", sim.CAP, heads.AVERAGES["71"][1])
    field /= field[sim.CAP.index("CP3")] - field[sim.CAP.index("Fz")]
    waves, labels = [SIZE * np.outer(field, sim.early(sim.TIMES))], np.zeros(200, int)
    raw = sim.session(rng, labels, waves, sim.CAP, rng.choice(PEOPLE), rate=rng.uniform(2, 2.2))
    epochs, protocol = sim.cut(raw, -0.1, 0.25), mne_sep.get_protocol("median", late=True)
    found = [mne_sep.find_sep_peaks(e, protocol, side="right") for e in (epochs, epochs.average())]
    return {name: [one[name].found for one in found] for name in sim.LATE[2:]}


def late():
    protocol, rows = mne_sep.get_protocol("median", late=True), []
    for source in sim.READINGS:
        peaks = mne_sep.find_sep_peaks(heads.average(source), protocol)
        for kind, times in (
            ("read", [sim.READINGS[source].get(name) for name in sim.LATE]),
            ("found", [peaks[name].latency if peaks[name].found else None for name in sim.LATE]),
        ):
            rows.append([f"{source}, {kind}", *(f"{1e3 * t:.1f}" if t else "no" for t in times)])
    table("Later components of the real averages, in ms", ("Average", *sim.LATE), rows)
    got, kinds = runs(one_without_late, RUNS // 2), ("Epochs", "One average")
    rows = [[kind, *(percent(one[:, k]) for one in got.values())] for k, kind in enumerate(kinds)]
    table(f"Found where there is none, {RUNS // 2} runs of 200 trials", ("Input", *got), rows)


def watched(command):
    """Give a command's time, and the most memory that it and its workers hold together."""
    start, most = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            every = [process, *process.children(recursive=True)]
            most = max(most, sum(one.memory_info().rss for one in every))
        time.sleep(0.05)
    return time.perf_counter() - start, most


def scale():
    """Time the command on 30 files, which are copies of 3."""
    rng, names, rows = np.random.default_rng(0), [*heads.cap()[0], "CPz"], []
    wave = SIZE * sim.response("71", names, sim.TIMES)
    with tempfile.TemporaryDirectory() as folder:
        for person in PEOPLE[:3]:
            labels = sim.order(rng, [1000, 1000])
            raw = sim.session(rng, labels, [0.75 * wave, wave], names, person, artifact=(1, 1))
            for kind, inst in (("raw", raw), ("epo", sim.cut(raw, -0.1, 0.2))):
                Path(folder, kind).mkdir(exist_ok=True)
                inst.save(first := Path(folder, kind, f"p{person}0_{kind}.fif"))
                for copy in range(1, 10):
                    Path(folder, kind, f"p{person}{copy}_{kind}.fif").hardlink_to(first)
        for kind, jobs in (("epo", 1), ("epo", 2), ("raw", 1), ("raw", 2)):
            out = Path(folder, f"{kind}-{jobs}")
            options = f"--nerve median --by event --jobs {jobs} --out".split()
            command = [sys.executable, "-m", "mne_sep", "analyze", Path(folder, kind)]
            seconds, memory = watched([*command, *options, out])
            lines = (out / "group.csv").read_text().splitlines()[1:]
            assert len({line.split(",")[0] for line in lines}) == 30
            title = {"epo": "Epochs, -100 to 200 ms", "raw": "Raw"}[kind]
            rows.append([title, jobs, f"{seconds:.0f}", f"{memory / 1e9:.2f}"])
    title = f"30 people, {len(names)} channels at 1 kHz, 2 x 1,000 trials"
    table(title, ("FIF files", "Jobs", "Seconds", "GB"), rows)


if __name__ == "__main__":
    run_parts(no_difference, fall, recovery, late, scale)
