"""Accuracy, intervals and speed of the peak finders: python -m benchmarks.peaks."""

import itertools

import numpy as np
from scipy import linalg, signal

import mne_sep
from benchmarks.runner import best_time, picture, repeat, run_parts, table
from tests import recordings as rec

COUNTS, SIZES = (10, 30, 100, 300), (2, 4, 7)
METHODS = ("auto", "template", "walsh", "amuse-walsh")
# Waveform, channel, row of the background, peak, its place and sign, largest shift.
NERVES = {
    "median": (rec.median_wave, "CP3-Fz", 0, "N20", (0.016, 0.029), -1, 0.003),
    "tibial": (rec.tibial_wave, "CPz-Fpz", 2, "P37", (0.03, 0.05), 1, 0.006),
}
#: Where the plain average's peak is sought: the range of adults.
USUAL = {"median": (0.0155, 0.029), "tibial": (0.029, 0.055)}
RUNS = 100


def draw(rng, nerve, count, size):
    """Sweeps at a random latency, and a template from 1,000 other sweeps."""
    wave, name, row, _, _, _, reach = NERVES[nerve]
    shift = rng.uniform(-reach, reach)
    epochs = rec.sweeps(rng, count, size * 1e-6, lambda t: wave(t - shift), name, row)
    return epochs, shift


def clean_template(nerve, size, like):
    """The true waveform, as a baseline of very many sweeps would give it."""
    evoked = like.average()
    evoked.data[0] = size * 1e-6 * NERVES[nerve][0](like.times)
    return evoked


def trial(rng, nerve, count, size):
    """For each method: latency error, found, and whether each interval covers."""
    wave, _, _, name, place, sign, _ = NERVES[nerve]
    latency, height = rec.true_peak(wave, sign, *place)
    epochs, shift = draw(rng, nerve, count, size)
    truth, height = latency + shift, size * 1e-6 * height
    rows = []
    for method in METHODS:
        template = clean_template(nerve, size or 4, epochs) if method == "template" else None
        peak = mne_sep.find_sep_peaks(
            epochs, nerve, side="right", method=method, template=template
        )[name]
        covers = [
            low <= v <= high
            for v, (low, high) in ((truth, peak.latency_ci), (height, peak.amplitude_ci))
        ]
        rows.append([abs((peak.latency if peak.found else latency) - truth), peak.found, *covers])
    window = USUAL[nerve]
    average = epochs.average().apply_baseline((-0.03, 0))
    average.data -= sign * min(0, (sign * average.data).min() - 1e-9)  # a peak, whatever the offset
    plain = average.get_peak(tmin=window[0], tmax=window[1], mode="neg" if sign < 0 else "pos")[1]
    return [*rows, [abs(plain - truth), 1, 0, 0], [abs(shift), 1, 0, 0]]


def bound(nerve):
    """Give the Cramér-Rao bound on the mean absolute error, for one sweep of 1 µV."""
    wave, _, row, *_ = NERVES[nerve]
    _, power = signal.welch(rec.background()[row], nperseg=4800, return_onesided=False)
    times = np.arange(-36, 144) / rec.SFREQ
    covariance = linalg.toeplitz(np.fft.ifft(power).real[: len(times)])
    slope = (wave(times + 1e-5) - wave(times - 1e-5)) / 2e-5
    design = 1e-6 * np.array([slope, wave(times), np.ones(len(times))])
    information = design @ np.linalg.solve(covariance, design.T)
    return np.sqrt(np.linalg.inv(information)[0, 0] * 2 / np.pi)


def _draw(ax, cells, limits):
    """Plot one nerve and size. A hollow mark means that most peaks were not found."""
    for index, name in enumerate([*METHODS, "plain average", "constant guess"]):
        error, seen = cells[:, :, index, :2].mean(axis=1).T
        style = {"color": "0.5", "ls": "--" if "guess" in name else "-"} if index > 3 else {}
        (line,) = ax.loglog(COUNTS, 1e3 * error, label=name, **style)
        faces = [line.get_color() if share > 0.5 else "w" for share in seen]
        if not style:
            ax.scatter(COUNTS, 1e3 * error, 22, faces, edgecolors=line.get_color(), zorder=3)
    ax.plot(COUNTS, 1e3 * limits, "k:", label="Cramér-Rao bound")
    ax.minorticks_off()
    ax.set_xticks(COUNTS, COUNTS)
    ax.set_yticks((0.1, 0.3, 1, 3), (0.1, 0.3, 1, 3))


def accuracy():
    found, cover = [], []
    with picture("peaks", (8, 5.6)) as figure:
        axes = figure.subplots(2, len(SIZES), sharex=True, sharey=True)
        for ax, (nerve, size) in zip(axes.flat, itertools.product(NERVES, SIZES), strict=True):
            cells = np.array([repeat(trial, RUNS, nerve, count, size) for count in COUNTS])
            _draw(ax, cells, bound(nerve) / size / np.sqrt(COUNTS))
            ax.set_title(f"{NERVES[nerve][3]} of {size} µV")
            print(
                nerve,
                size,
                "µV, ms by method:",
                (1e3 * cells[..., 0].mean(axis=1).T).round(2).tolist(),
            )
            for index, name in enumerate(METHODS):
                _, seen, *covers = cells[:, :, index].transpose(2, 0, 1)
                cover.append((name, nerve, seen, covers))
        figure.supxlabel("Trials", size="medium")
        figure.supylabel("Mean latency error (ms)", size="medium")
        handles = ax.get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    for method, nerve in itertools.product(METHODS, NERVES):
        cells = [c for c in cover if c[:2] == (method, nerve)]
        seen = np.concatenate([c[2] for c in cells])
        row = [method, nerve]
        for which in (0, 1):
            hit = np.concatenate([c[3][which] for c in cells]) * seen
            each = (hit.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[seen.mean(axis=1) > 0.5]
            row.append(f"{hit.sum() / seen.sum():.1%} ({each.min():.0%}-{each.max():.0%})")
        found.append(row)
    title = "Coverage of found peaks (range over the cells where most are found)"
    table(title, ["method", "nerve", "latency", "amplitude"], found)


def noise():
    rows = [
        [
            nerve,
            count,
            *(f"{r:.1%}" for r in repeat(trial, 200, nerve, count, 0)[:, :4, 1].mean(axis=0)),
        ]
        for nerve, count in itertools.product(NERVES, (10, 100))
    ]
    table("Peaks found in noise alone, 200 runs", ["nerve", "trials", *METHODS], rows)


def gain_trial(rng, count, gain, n_baseline):
    epochs, shift = draw(rng, "median", count, 7 * gain)
    template = (
        rec.sweeps(rng, n_baseline, 7e-6).average()
        if n_baseline
        else clean_template("median", 7, epochs)
    )
    peaks = mne_sep.find_sep_peaks(epochs, "median", side="right", template=template)
    return peaks.gain / gain - 1, abs((peaks.shift if peaks["N20"].found else 0) - shift)


def gains():
    rows = []
    for n_baseline, gain in itertools.product((0, 500), (1, 0.5)):
        cells = [
            repeat(gain_trial, 300, count, gain, n_baseline).mean(axis=0) for count in (10, 30)
        ]
        rows.append(
            [n_baseline or "true", gain, *(f"{b:+.1%}, {1e3 * e:.2f} ms" for b, e in cells)]
        )
    heads = ["template sweeps", "gain", "10 trials", "30 trials"]
    table("Bias of the gain, and error of the shift: real 7 µV N20, 300 runs", heads, rows)


def speed():
    rng = np.random.default_rng(0)
    epochs, template = rec.sweeps(rng, 10, 14e-6), rec.sweeps(rng, 500, 14e-6).average()
    rows = []
    for method in METHODS:
        options = dict(
            side="right", method=method, template=template if method == "template" else None
        )
        seconds = best_time(lambda o=options: mne_sep.find_sep_peaks(epochs, "median", **o), 30)
        rows.append([method, f"{1e3 * seconds:.1f}"])
    table("Time for 10 trials of one derivation, intervals included", ["method", "ms"], rows)


if __name__ == "__main__":
    run_parts(accuracy, noise, gains, speed)
