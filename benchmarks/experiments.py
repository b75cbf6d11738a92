"""Conditions, designs, steady states, paired pulses and later components, in real EEG.

Run ``python -m benchmarks.experiments [part ...] [--develop]``. Without ``--develop``, the people
and the seeds are those that were kept out of development.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
from scipy import signal, special, stats

import mne_sep
from benchmarks.runner import gather, run_parts, table
from tests import experiments as sim
from tests import heads
from tests import recordings as rec

DEVELOP = "--develop" in sys.argv
if DEVELOP:
    sys.argv.remove("--develop")
PEOPLE = (0, 1, 2, 3) if DEVELOP else (4, 5, 6, 7)
RUNS = 60 if DEVELOP else 300
SIZE, PAIR = 4e-6, "N20-P25"
MONTAGES = {"CP3, Fz": sim.PAIR, "cap": sim.CAP, "three": ["CP3", "CP4", "Fz"]}
LATE, LATE_END = mne_sep.get_protocol("median", late=True), 0.3
#: The high-passes among which the plain test may choose, in Hz.
HIGHPASSES = (0, 1, 2, 5, 10, 20, 30)
#: Where the plain test reads each wave, and the edges among which it chooses its window.
PLAIN = {
    PAIR: (("CP3", "Fz"), np.arange(0.0135, 0.061, 0.001)),
    "P45": (("C3", "A1"), np.arange(0.035, 0.056, 0.002)),
    "N140": (("Cz", "A1"), np.arange(0.11, 0.19, 0.005)),
}


def runs(function, count, *args):
    """Give each key's values over the runs."""
    results = gather(function, count, DEVELOP, *args)
    return {key: np.array([one[key] for one in results], float) for key in results[0]}


def count_for(montage):
    """A cap takes long, and gets fewer runs."""
    return RUNS if montage == "cap" else 2 * RUNS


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
        "plain": plain_test(raw, wave),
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
        got = runs(one_null, count_for(design[0]), *design)
        ratios = [f"{np.nanmean(got[key]):.3f}" for key in ("ratio", "first", "get_peak")]
        rows.append(
            [title, *(percent(got[key]) for key in ("any", "pair", "shift", "plain")), *ratios]
        )
    columns = (
        "Design",
        "Any amplitude",
        "N20-P25 alone",
        "Any latency",
        "t test",
        "N20-P25",
        "N20",
        "get_peak",
    )
    table(f"No difference, 100 against 600 trials, {2 * RUNS} runs (cap {RUNS})", columns, rows)


def window_means(raw, waves, name, highpasses=HIGHPASSES):
    """Give each trial's mean in every window, band and baseline, and those of the true waves."""
    ends, edges = PLAIN[name]
    offsets, events = np.arange(-100, 200), mne.events_from_annotations(raw)[0]
    data = np.subtract(*raw.get_data(list(ends)))
    wave = np.pad(np.subtract(*waves[[raw.ch_names.index(end) for end in ends]]), 2000)
    edges = np.searchsorted(offsets / sim.SFREQ, edges)
    starts, stops = (edges[one] for one in np.triu_indices(len(edges), 1))
    means = []
    for highpass in highpasses:
        filtered = data, wave
        if highpass:  # MNE's IIR filter
            sos = signal.butter(4, highpass, "high", fs=sim.SFREQ, output="sos")
            filtered = [signal.sosfiltfilt(sos, own) for own in filtered]
        rows = np.vstack([filtered[0][events[:, :1] + offsets], filtered[1][2000 + offsets]])
        sums = np.cumsum(rows, axis=1)
        plain = (sums[:, stops - 1] - sums[:, starts - 1]) / (stops - starts)
        means += [plain, plain - rows[:, offsets < 0].mean(axis=1, keepdims=True)]
    means = np.hstack(means)
    return means[:-1], means[-1], events[:, 2]


def best_window(raw, waves, name=PAIR, highpasses=HIGHPASSES):
    """Give each trial's mean in the window that is best, given the true wave and this noise."""
    scores, truth, codes = window_means(raw, waves, name, highpasses)
    return scores[:, (np.abs(truth) / scores.std(axis=0)).argmax()], codes


def plain_test(*args):
    """Tell whether a t test on the best window finds a difference between two conditions."""
    scores, codes = best_window(*args)
    return stats.ttest_ind(scores[codes == 1], scores[codes == 2]).pvalue <= 0.05


def one_fall(rng, _, montage, counts, blocks, shift, gain, later):
    person, source, names = draw(rng, montage)
    waves = [SIZE * sim.response(source, names, sim.TIMES - lag) for lag in (shift, 0)]
    # The later waves start 5 ms after the P25, which in one waveform is as late as 31 ms.
    after = special.ndtr((sim.TIMES - (0.036 if source == "256" else 0.029)) / 0.0015)
    waves[0] = waves[0] * (gain + (later - gain) * after)
    raw = sim.session(rng, sim.order(rng, counts, blocks), waves, names, person)
    found = sim.cut(raw).measure_conditions("median", side="right")
    contrast = found.contrast("a", "b")
    pair, first = contrast[PAIR], found["b"]["N20"]
    times = [found.pooled[name].latency - shift / 2 for name in ("N20", "P25")]
    truth = SIZE * np.diff(sim.in_pair(source, np.array(times)))[0]
    return {
        "planned": found.contrast("a", "b", measures=PAIR)[PAIR].pvalue <= 0.05,
        "found": pair.pvalue <= 0.05,
        "t test": plain_test(raw, waves[1], PAIR, [0]),
        "high-passed": plain_test(raw, waves[1]),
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
        ("CP3-Fz, 300 trials each", "CP3, Fz", (300, 300), 0, 0.0, 0.75, 0.75),
        ("CP3-Fz, 600 each", "CP3, Fz", (600, 600), 0, 0.0, 0.75, 0.75),
        ("CP3-Fz, 300 each, two blocks", "CP3, Fz", (300, 300), 1, 0.0, 0.75, 0.75),
        ("CP3-Fz, 300 each, the later waves stay", "CP3, Fz", (300, 300), 0, 0.0, 0.75, 1.0),
        ("Cap, 150 each", "cap", (150, 150), 0, 0.0, 0.75, 0.75),
        ("Cap, 300 each", "cap", (300, 300), 0, 0.0, 0.75, 0.75),
        ("Three electrodes, 170 and 660, by 40%", "three", (170, 660), 0, 0.0, 0.6, 0.6),
        ("CP3-Fz, no fall, later waves halved", "CP3, Fz", (300, 300), 0, 0.0, 1.0, 0.5),
        ("CP3-Fz, no fall, 1 ms later", "CP3, Fz", (300, 300), 0, 0.001, 1.0, 1.0),
        ("Cap, no fall, 1 ms later", "cap", (300, 300), 0, 0.001, 1.0, 1.0),
    ):
        got = runs(one_fall, count_for(design[0]), *design)
        found = [percent(got[key]) for key in ("planned", "found", "t test", "high-passed")]
        power.append([title, *found, f"{np.nanmean(got['ratio']):.3f}"])
        keys = ("ratio_ci", "difference_ci", "size_ci", "first_ci", "shift_ci", "latency_ci")
        cover.append([title, *(percent(got[k][np.isfinite(got[k])]) for k in keys)])
    table(
        f"A fall of 25%, {2 * RUNS} runs (cap {RUNS})",
        ("Design", "Planned", "Unplanned", "t test", "High-passed", "Mean ratio"),
        power,
    )
    columns = ("Design", "Ratio", "Difference", PAIR, "N20", "Shift", "N20 latency")
    table("What the 95% intervals hold", columns, cover)


def late_session(rng, waves, count):
    labels = sim.order(rng, [count] * len(waves))
    return sim.session(
        rng, labels, waves, sim.LATE_NAMES, rng.choice(PEOPLE), rate=rng.uniform(1.9, 2.1)
    )


def one_late_fall(rng, _, halved, tmax):
    parts = sim.late_response(rng, rng.choice(list(heads.AVERAGES)))
    whole = sum(parts.values())
    raw = late_session(rng, [whole - sum(parts[name] for name in halved) / 2, whole], 200)
    found, got = sim.cut(raw, -0.1, tmax).measure_conditions(LATE, side="right"), {}
    for name in ("P45", "N140"):
        for measure in (name, f"{name} mean"):
            got[measure] = found.contrast("a", "b", measures=measure)[measure].pvalue <= 0.05
        got[f"{name} t test"] = plain_test(raw, parts[name], name, [0])
        got[f"{name} high-passed"] = plain_test(raw, parts[name], name)
    return got


def late_fall():
    rows = []
    for title, halved in (
        ("Those two", ("P45", "N140")),
        ("All waves", (PAIR, *sim.LATE_WAVES)),
        ("Only the others", (PAIR, "N60", "P100")),
    ):
        got = runs(one_late_fall, 2 * RUNS, halved, LATE_END)
        shares = [*map(percent, got.values())]
        rows += [["P45", title, *shares[:4]], ["N140", title, *shares[4:]]]
    columns = ("Wave", "What is halved", "Peak", "Window's mean", "t test", "High-passed")
    table(
        f"200 trials each, {2 * RUNS} runs",
        columns,
        sorted(rows, key=lambda row: row[0], reverse=True),
    )


CELLS = ("attend/weak", "attend/strong", "ignore/weak", "ignore/strong")
ATTENTION, INTENSITY = ("attend", "ignore"), ("strong", "weak")
#: What each cell counts in those effects, and in their interaction.
SIGNS = {"attention": (1, 1, -1, -1), "intensity": (-1, 1, -1, 1), "interaction": (-1, 1, 1, -1)}
GROUP_SIZE, POOL = 12, 2 * RUNS


def one_participant(rng, _):
    """Attention raises the P45 and the N140, and intensity the N20-P25. A number does nothing."""
    parts = sim.late_response(rng, rng.choice(list(heads.AVERAGES)))
    whole = sum(parts.values())
    attended, strong = (parts["P45"] + parts["N140"]) / 6, parts[PAIR] / 10
    raw = late_session(
        rng, [whole + attended, whole + attended + strong, whole, whole + strong], 75
    )
    epochs = sim.cut(raw, -0.1, LATE_END)
    epochs.event_id = {name: code for code, name in enumerate(CELLS, 1)}
    epochs.metadata = pd.DataFrame({"time": rng.lognormal(-1, 0.3, len(epochs))})
    plain = {}
    with warnings.catch_warnings(action="ignore"):
        found = [epochs.measure_conditions(LATE, side="right", by=by) for by in (None, "time")]
    for name in PLAIN:
        scores, truth, codes = window_means(raw, parts[name], name)
        cells = [scores[codes == code].mean(axis=0) for code in range(1, 5)]
        slopes = np.polyfit(epochs.metadata["time"], scores, 1)[0]
        plain[name] = np.array([truth, *(np.array([*SIGNS.values()]) @ cells), slopes], np.float32)
    return *found, plain


def effects_of(cells, series, measure):
    """Tell which of the main effects, the interaction and the slope are significant."""
    contrasts = [cells.contrast(*pair, measures=measure) for pair in (ATTENTION, INTENSITY)]
    contrasts += [
        cells.interaction(ATTENTION, INTENSITY, measures=measure),
        series.slope(measures=measure),
    ]
    return [contrast[measure].pvalue <= 0.05 for contrast in contrasts]


def designs():
    """Each study draws its people from one pool, since measuring them takes long."""
    pool, rng = gather(one_participant, POOL, DEVELOP), np.random.default_rng(0)
    studies = [rng.choice(POOL, GROUP_SIZE, replace=False) for _ in range(2 * RUNS)]
    got = {name: {"one": [], "group": [], "between": []} for name in PLAIN}
    for study in studies:
        groups = {person: "xy"[order % 2] for order, person in enumerate(study)}
        with warnings.catch_warnings(action="ignore"):
            cells, series = (
                mne_sep.summarize_group({k: pool[k][n] for k in study}, groups=groups)
                for n in (0, 1)
            )
        for name, own in got.items():
            own["group"].append(effects_of(cells, series, name))
            between = [
                cells.interaction(pair, ("x", "y"), measures=name)
                for pair in (ATTENTION, INTENSITY)
            ]
            between += [cells.interaction(ATTENTION, INTENSITY, group=("x", "y"), measures=name)]
            between += [series.slope(group=("x", "y"), measures=name)]
            own["between"].append([contrast[name].pvalue <= 0.05 for contrast in between])
    rows = []
    for name, own in got.items():
        plain = np.array([person[2][name] for person in pool], float)
        # The best window for the whole pool, given its true waves and its noise.
        effects = plain[
            :, 1:, (np.abs(plain[:, 0].mean(axis=0)) / plain[:, 3].std(axis=0)).argmax()
        ]
        shares = {
            "One person": [effects_of(*person[:2], name) for person in pool],
            f"{GROUP_SIZE} people": own["group"],
            f"{GROUP_SIZE} people, t test": stats.ttest_1samp(effects[studies], 0, axis=1).pvalue
            <= 0.05,
            "Between equal groups": own["between"],
        }
        rows += [
            [name, title, *map(percent, np.transpose(found))] for title, found in shares.items()
        ]
    columns = ("Measure", "Sample", "Attention", "Intensity", "Interaction", "Slope")
    table(f"A 2x2 design, {len(studies)} studies from a pool of {POOL} people", columns, rows)


def one_steady(rng, _, size, names):
    epochs = sim.vibrated(
        rng, sim.order(rng, [20, 200]), [size] * 2, names=names, person=rng.choice(PEOPLE)
    )
    found = epochs.measure_steady_state(23)
    spectra = [np.abs(np.fft.rfft(epochs[k].average().data)[:, 23]) / 500 for k in "ab"]
    return {
        "ours": [found.amplitude[k][0] for k in "ab"],
        "plain": [own[spectra[1].argmax()] for own in spectra],
        "present": [found.verdict[k][0] == "present" for k in "ab"],
        "holds": [holds(found.amplitude_ci[k][0], size) for k in "ab"],
        "differ": found.contrast("a", "b")[23].pvalue <= 0.05,
    }


def steady():
    rows = []
    for names in (("C3",), tuple(name for name in heads.TEN_TWENTY[::-1] if name != "Fz")[:8]):
        for size in (0, 0.1e-6, 0.3e-6, 1e-6):
            got = runs(one_steady, 2 * RUNS, size, names)
            means = [
                ", ".join(f"{1e6 * mean:z.2f}" for mean in got[key].mean(axis=0))
                for key in ("ours", "plain")
            ]
            present = ", ".join(f"{share:.0%}" for share in got["present"].mean(axis=0))
            rows.append(
                [
                    len(names),
                    f"{1e6 * size:g}",
                    *means,
                    present,
                    percent(got["holds"]),
                    percent(got["differ"]),
                ]
            )
    columns = ("Channels", "Truth (µV)", "mne_sep", "FFT", "Present", "Intervals hold", "Differ")
    table(f"23 Hz in 20 and in 200 trials, {2 * RUNS} runs", columns, rows)
    real = np.load(rec.real("steady-state/assr-50db.npz"))
    epochs = mne.EpochsArray(
        real["x"][:, None], mne.create_info(["Cz"], float(real["sfreq"]), "eeg")
    )
    found = epochs.measure_steady_state(real["freqs"])
    plain = np.abs(np.fft.rfft(real["x"].mean(axis=0)))[real["freqs"].astype(int)] / 500
    order = np.arange(len(epochs))
    epochs.metadata = pd.DataFrame({"half": 2 * order // len(order), "odd": order % 2})
    halves = [
        epochs.measure_steady_state(real["freqs"], by=by).contrast(0, 1) for by in ("half", "odd")
    ]
    rows = [
        [
            row["component"],
            "{:.0f} ({:.0f} to {:.0f})".format(
                *(1e9 * row[f"amplitude{k}"] for k in ("", "_low", "_high"))
            ),
            f"{1e9 * size:.0f}",
            row["verdict"],
            *(f"{half[row['component']].pvalue:.2f}" for half in halves),
        ]
        for row, size in zip(found.rows, plain, strict=True)
    ]
    columns = ("Frequency", "Amplitude (nV)", "FFT", "Verdict", "Halves, p", "Odd and even, p")
    table("The real auditory steady state", columns, rows)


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
    for montage in ("CP3, Fz", "cap"):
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


def one_gating(rng, _, ratio):
    """Pairs that are 500 ms apart, without single pulses."""
    person, source, names = draw(rng, "CP3, Fz")
    first, wave = rec.stimuli(150, 0.6, sim.SFREQ), SIZE * sim.response(source, names, sim.TIMES)
    first = first + rng.integers(100, size=len(first))
    data, pulses = (
        sim.background(rng, person, names, first[-1] + 1500),
        np.append(first, first + 500),
    )
    heads.add(data, pulses, wave, np.repeat([1, ratio], len(first)))
    sim.with_artifacts(rng, data, pulses)
    raw = sim.annotated(data, names, pulses, np.repeat(["S1", "S2"], len(first)))
    with warnings.catch_warnings(action="ignore"):
        found = mne_sep.measure_recovery(raw, "median", side="right")
    plain = [by_get_peak(pair_of(sim.cut(raw)[name]).average()) for name in ("S2", "S1")]
    return {
        "ratio": found.ratio[PAIR][0],
        "holds": holds(found.ratio_ci[PAIR][0], ratio),
        "plain": plain[0] / plain[1],
    }


def gating():
    rows = []
    for ratio in RATIOS:
        got = runs(one_gating, RUNS // 3, ratio)
        means = [f"{np.nanmean(got[k]):.2f} ({np.nanstd(got[k]):.2f})" for k in ("ratio", "plain")]
        rows.append(
            [
                ratio,
                *means,
                percent(got["holds"][np.isfinite(got["ratio"])]),
                percent(np.isfinite(got["ratio"])),
            ]
        )
    columns = ("Truth", "mne_sep", "get_peak", "Intervals hold", "Measured")
    table(f"Gating at 500 ms, mean (SD) of {RUNS // 3} runs with 150 pairs", columns, rows)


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
    run_parts(no_difference, fall, late_fall, designs, steady, recovery, gating, late, scale)
