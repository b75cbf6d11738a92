"""mne_sep beside a cursor on the plain average: python -m benchmarks.clear.

``--develop`` takes the people, rats and seeds that may be looked at while working.
"""

import itertools
import sys
import warnings

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks import ward
from benchmarks.runner import each, repeat, run_parts, table
from tests import cursor, heads, waveforms
from tests import recordings as rec

DEVELOP = "--develop" in sys.argv
KINDS = ("human", *ward.WAVEFORMS)
#: The heights of the N20, in standard errors of the plain average.
HEIGHTS = (2, 4, 7, 10, 15, 30)
METHODS = ("auto", "template", "walsh", "amuse-walsh")


def _waveform(rng, kind, latency, develop):
    if kind != "human":
        return waveforms.draw(rng, kind, latency, (1, 2) if develop else (3, 4))
    source = rng.choice(["71", "71b", "inomed", "256"])
    if source in heads.AVERAGES:
        return lambda lag: np.subtract(*heads.cortex(source, ["CP3", "Fz"], lag))
    return heads.one_derivation(source)


def sweeps_with(rng, kind, height, develop=True):
    """Give 200 sweeps of CP3-Fz in real EEG, and the latency and amplitude of their N20.

    The EEG is halved, so that the highest waves are still of a size that a scalp can have.
    """
    sfreq, latency = rng.choice([1000, 1200, 2000, 2500]), rng.uniform(0.018, 0.03)
    samples = rec.stimuli(200, rng.uniform(4.4, 4.9), sfreq)
    person = rng.integers(4) + (0 if develop else 4)
    noise = np.subtract(*heads.eeg(rng, person, ["CP3", "Fz"], samples[-1] + sfreq, sfreq))
    offsets = np.arange(round(-0.05 * sfreq), round(0.11 * sfreq))
    times, sweeps = offsets / sfreq, noise[samples[:, None] + offsets] / 2
    baseline = sweeps[:, times < -0.002].mean(axis=1, keepdims=True)
    error = (sweeps - baseline)[:, np.abs(times - latency) < 0.003].std() / np.sqrt(len(sweeps))
    wave = _waveform(rng, kind, latency, develop)
    lag, trough = rec.true_peak(wave, -1, -0.002, 0.002)
    sweeps = sweeps - height * error / trough * wave(times - latency)
    info = mne.create_info(["CP3-Fz"], sfreq, "eeg")
    epochs = mne.EpochsArray(sweeps[:, None], info, rec.as_events(samples), times[0])
    return epochs, latency + lag, -height * error


def marks(rng, kind, height, develop=True):
    """Give the errors of our mark and the cursor's, and whether our intervals hold the truth."""
    epochs, latency, amplitude = sweeps_with(rng, kind, height, develop)
    peak = mne_sep.find_sep_peaks(epochs, "median", side="right")["N20"]
    plain = cursor.plain_average(epochs.get_data()[:, 0], epochs.times)
    # The cursor is told which wave to mark, to within 5 ms.
    time, value = cursor.extreme(plain, epochs.times, -1, latency - 0.005, latency + 0.005)
    return [
        1e3 * (peak.latency - latency),
        peak.amplitude / amplitude - 1,
        1e3 * (time - latency),
        value / amplitude - 1,
        peak.latency_ci[0] <= latency <= peak.latency_ci[1],
        peak.amplitude_ci[0] <= amplitude <= peak.amplitude_ci[1],
        1e3 * np.ptp(peak.latency_ci),
    ]


def _shape_row(runs):
    """Sum some runs up. A peak that is not found disagrees with the cursor."""
    late, size, cursor_late, cursor_size, *holds, width = runs.reshape(-1, runs.shape[-1]).T
    agrees = (np.abs(late - cursor_late) <= 0.7) & (
        np.abs((1 + size) / (1 + cursor_size) - 1) <= 0.1
    )
    found = np.isfinite(late)
    errors = [
        f"{np.abs(time[found]).mean():.2f}, {np.abs(gain[found]).mean():.1%}"
        for time, gain in ((late, size), (cursor_late, cursor_size))
    ]
    shares = [f"{share.mean():.1%}" for share in (found, agrees, *(one[found] for one in holds))]
    return [*shares[:2], *errors, *shares[2:], f"{np.median(width[found]):.2f}"]


def shapes(runs=100):
    cells = np.array(
        [[repeat(marks, runs, kind, height, DEVELOP) for kind in KINDS] for height in HEIGHTS]
    )
    heads = ["found", "as the cursor", "error (ms, size)", "cursor's error"]
    heads += ["latency held", "amplitude held", "interval (ms)"]
    rows = [[height, *_shape_row(own)] for height, own in zip(HEIGHTS, cells, strict=True)]
    table(f"By the N20's height, {runs} runs of each shape", ["SE", *heads], rows)
    for title, heights in (
        ("under 10", np.less(HEIGHTS, 10)),
        ("10 and more", np.greater_equal(HEIGHTS, 10)),
    ):
        rows = [[kind, *_shape_row(cells[heights, index])] for index, kind in enumerate(KINDS)]
        table(f"By shape, at {title} standard errors", ["shape", *heads], rows)


def _by_cursor(epochs):
    plain = cursor.plain_average(epochs.get_data(waveforms.BARREL)[:, 0], epochs.times)
    return cursor.pair(plain, epochs.times, 1, (0.006, 0.022), 0.035)


def rats():
    rows = []
    for number, name in itertools.product(range(1, 5), ("rat-whisker", "rat-forelimb")):
        epochs = waveforms.rat(number)
        protocol = mne_sep.get_protocol(name).with_electrodes(waveforms.BARREL)
        inputs = epochs, epochs.copy().pick(waveforms.BARREL), epochs.average()
        found = [mne_sep.analyze(inst, protocol).peaks for inst in inputs]
        read = [_by_cursor(epochs), *((one["P1"].latency, one.peak_to_peak) for one in found)]
        rows.append([number, name, *(f"{1e3 * t:.1f}, {1e6 * size:.0f}" for t, size in read)])
    heads = ["rat", "protocol", "cursor", "whole", "one electrode", "averaged"]
    table("The P1 in ms, and the P1-N1 in µV", heads, rows)


def _ten_against_all(job):
    """Give each method's errors in ten successive sweeps, against a cursor on all of them."""
    number, start = job
    epochs = waveforms.rat(number).copy().pick(waveforms.BARREL)
    protocol = mne_sep.get_protocol("rat-whisker").with_electrodes(waveforms.BARREL)
    ten, read = np.arange(start, start + 10), []
    for method in METHODS:
        template = epochs.copy().drop(ten).average() if method == "template" else None
        peaks = mne_sep.find_sep_peaks(epochs[ten], protocol, method=method, template=template)
        read.append((peaks["P1"].latency, peaks.peak_to_peak))
    read, (latency, size) = np.array([*read, _by_cursor(epochs[ten])]), _by_cursor(epochs)
    return np.abs([1e3 * (read[:, 0] - latency), 100 * (read[:, 1] / size - 1)]).T


def ten_sweeps():
    counts = {number: len(waveforms.rat(number)) for number in range(1, 5)}
    jobs = [
        (number, start) for number, count in counts.items() for start in range(0, count - 9, 10)
    ]
    rows = []
    for name, errors in zip(
        (*METHODS, "cursor"), np.swapaxes(each(_ten_against_all, jobs), 0, 1), strict=True
    ):
        late, size = errors[np.isfinite(errors).all(axis=1)].T
        cells = f"{late.mean():.2f} ({late.max():.2f})", f"{size.mean():.0f} ({size.max():.0f})"
        rows.append([name, len(late), *cells])
    heads = ["method", "found", "P1 (ms)", "P1-N1 (%)"]
    table(f"Ten sweeps against all, {len(jobs)} times: mean (largest) error", heads, rows)


#: The noise of one sweep: a source of real EEG, and µV of noise in each band.
_MUSCLE, _WIDE, _MAINS = (20, 150), (150, 600), (49.9, 50.1)
NOISES = {
    "people": ("people", {}),
    "background-eeg": ("background-eeg", {}),
    "mains, muscle, wide-band": (None, {_MAINS: 3, _MUSCLE: 3, _WIDE: 3}),
    "the same, and people": ("people", {_MAINS: 3, _MUSCLE: 3, _WIDE: 3}),
    "the same, twice as large": (None, {_MAINS: 6, _MUSCLE: 6, _WIDE: 6}),
    "muscle alone": (None, {_MUSCLE: 4}),
    "white": (None, {(1, 1200): 10}),
    "alpha rhythm": ("people", {(8, 13): 25}),
    "beta rhythm": ("people", {(14, 30): 8}),
    "mains": ("people", {_MAINS: 20}),
}


def sweep_noise(rng, kind, size, sfreq, develop=True):
    """Give continuous noise of one of ``NOISES``, in V."""
    source, bands = NOISES[kind]
    noise = np.zeros(size)
    if source == "people":
        person = rng.integers(4) + (0 if develop else 4)
        noise += np.subtract(*heads.eeg(rng, person, ["CP3", "Fz"], size, sfreq))
    elif source:
        real = rec.noise(rng, int(size * rec.SFREQ / sfreq) + 9, (rng.integers(3),))[0]
        noise += signal.resample_poly(real - real.mean(), int(sfreq), int(rec.SFREQ))[:size]
    for band, microvolts in bands.items():
        sos = signal.butter(2, band, "band", fs=sfreq, output="sos")
        part = signal.sosfilt(sos, rng.standard_normal(size))
        noise += 1e-6 * microvolts * part / part.std()
    return noise


def one_average(rng, kind, develop=True):
    """Whether 0 and 3 µV are present in a machine's average, for us and for a cursor."""
    sfreq = 2500
    samples = rec.stimuli(500, rng.uniform(4.4, 5.1), sfreq)
    times = np.arange(round(rng.choice([0.05, 0.1]) * sfreq) + 1) / sfreq
    noise = sweep_noise(rng, kind, samples[-1] + sfreq, sfreq, develop)
    wave = 3e-6 * _waveform(rng, "human", None, develop)(times - rng.uniform(0.018, 0.023))
    artifact = ward.artifacts(rng, 1, times)[0] * rng.integers(2)  # some machines blank it
    if rng.random() < 0.5:
        sos = ward.amplifier_filter(rng, sfreq)
        noise, wave, artifact = (signal.sosfilt(sos, x) for x in (noise - noise[0], wave, artifact))
    mean = noise[samples[:, None] + np.arange(len(times))].mean(axis=0)
    info, found = mne.create_info(["CP3-Fz"], sfreq, "eeg"), []
    for data in (mean + artifact, mean + artifact + wave):
        evoked = mne.EvokedArray(data[None], info, nave=len(samples))
        latency = cursor.first_wave(data[None], times, -1, (0.016, 0.029), 0.009)
        found.append(
            [mne_sep.detect_response(evoked, "median", side="right").present, bool(latency)]
        )
    return found


def single_averages(runs=300):
    rows = [
        [
            kind,
            *(
                f"{share:.1%}"
                for share in repeat(one_average, runs, kind, DEVELOP).mean(axis=0).T.flat
            ),
        ]
        for kind in NOISES
    ]
    heads = ["noise", "no response", "3 µV", "cursor, no response", "cursor, 3 µV"]
    table(f'"Present" in {runs} single averages of 500 sweeps', heads, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(shapes, rats, ten_sweeps, single_averages)
