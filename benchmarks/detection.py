"""False alarms, power and speed of the detectors: python -m benchmarks.detection."""

import tracemalloc

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks.runner import best_time, picture, repeat, run_parts, table
from tests import recordings as rec

FAULTS = (
    "none",
    "offset",
    "drift",
    "artifact and tail",
    "locked mains",
    "locked mains, simulated 1/f",
    "average reference",
    "artifact in C3-Fz, C4-Fz, C3-C4",
    "64 channels",
    "29 Hz",
    "29 Hz, no events",
    "locked mains, no events",
    "artifact filtered by MNE",
    "artifact filtered elsewhere",
    "10 epochs",
)


def faulty(rng, fault):
    """Real background with one fault and no response."""
    line = rng.choice([50, 60])
    # Not 5 Hz, whose 13th harmonic would lock the background's visual response.
    rate = 29 if "29" in fault else line / 11 if "mains" in fault else rng.uniform(4.4, 5.1)
    count = 10 if fault == "10 epochs" else 900 if rate == 29 else 200
    samples = rec.stimuli(count, rate)
    width = {"average reference": 8, "64 channels": 64}.get(fault, 2 if "C3" in fault else 1)
    data = np.vstack([rec.noise(rng, samples[-1] + 600, (i % 2,)) for i in range(width)])
    if "simulated" in fault:  # at a fixed rate, reused EEG repeats its own chance average
        data = rec.pink(rng, data.shape)
    times = np.arange(data.shape[1]) / rec.SFREQ
    if fault == "offset":
        data += 200e-6
    if fault == "drift":
        data += 100e-6 * times + 300e-6 * np.sin(0.6 * times)
    if "artifact" in fault or rate == 29:
        tau = 10 ** rng.uniform(-3, -2)
        rec.add(data[0], samples, lambda t: rec.artifact(t, tau=tau))
    if "mains" in fault:
        size = 10 ** rng.uniform(-7, -4.3)
        for harmonic in (1, 2, 3):
            data += size / harmonic * np.sin(2 * np.pi * (line * harmonic * times + rng.random()))
    if fault == "average reference":
        data -= data.mean(axis=0)
    if "elsewhere" in fault:
        data = signal.sosfiltfilt(signal.butter(2, (30, 300), "band", fs=1200, output="sos"), data)
    names = ["CP3-Fz"] if width == 1 else [f"E{i}" for i in range(width)]
    if "C3" in fault:  # rounded to 0.05 µV, as in an EDF
        names, data = ["C3-Fz", "C4-Fz", "C3-C4"], np.vstack([data, data[0] - data[1]])
        rec.add(data[1], samples, lambda t: rec.artifact(t, 1e-3, 3e-5, 0.003))
        rec.add(data[2], samples, lambda t: -rec.artifact(t, 1e-3, 3e-5, 0.003))
        data = np.round(data / 5e-8) * 5e-8
    raw = rec.as_raw(data, names)
    if "by MNE" in fault:
        raw.filter(30, 300)
    return raw, samples


def false_alarms(rng, fault):
    raw, samples = faulty(rng, fault)
    epochs = rec.cut(raw, samples)
    if "no events" in fault:
        epochs = mne.EpochsArray(epochs.get_data(), epochs.info, tmin=epochs.tmin)
    plain = mne_sep.detect_response(epochs, "median").present
    bins = mne_sep.compute_ord(epochs).detected.mean()
    prepared = mne_sep.make_epochs(raw, "median", events=rec.as_events(samples))
    return plain, bins, mne_sep.detect_response(prepared, "median").present


def hits(rng, count):
    epochs = rec.sweeps(rng, count, 1.7e-6, row=rng.integers(2), rate=rng.uniform(4.6, 4.9))
    spectrum = mne_sep.compute_ord(epochs, fmin=14, fmax=67)
    bonferroni = spectrum.pvalue.min() * spectrum.pvalue.size < 0.05
    return mne_sep.detect_response(epochs, "median").present, bonferroni


def power():
    counts = np.array([100, 200, 250, 300, 500, 650, 800])
    rates = np.array([repeat(hits, 300, count).mean(axis=0) for count in counts])
    with picture("power", (6, 3)) as figure:
        ax = figure.subplots()
        ax.plot(counts, 100 * rates, "o-", label=["detect_response", "MSC, Bonferroni"])
        ax.axhline(90, color="0.6", ls=":")
        ax.set(xlabel="Sweeps", ylabel="Detected (%)", xlim=(0, None), ylim=(0, 103))
        ax.legend(frameon=False)
    ours, msc = (np.interp(0.9, np.maximum.accumulate(r), counts) for r in rates.T)
    print(f"90% detection: {ours:.0f} against {msc:.0f} epochs, ratio {ours / msc:.2f}\n")


def speed():
    rng = np.random.default_rng(0)
    info = mne.create_info(64, 3000.0, "eeg")
    epochs = mne.EpochsArray(1e-5 * rng.standard_normal((1000, 64, 609)), info)
    joined = np.hstack(epochs.get_data(copy=False))
    train = np.tile(signal.unit_impulse(609), 1000)
    options = dict(window="boxcar", nperseg=609, noverlap=0, detrend=False)
    theirs = best_time(lambda: signal.coherence(train, joined, 3000.0, **options), 3)
    ours = best_time(lambda: mne_sep.compute_ord(epochs, fmin=1, fmax=200))
    tracemalloc.start()
    mne_sep.compute_ord(epochs, fmin=1, fmax=200)
    extra = tracemalloc.get_traced_memory()[1] / joined.nbytes
    tracemalloc.stop()
    large = mne.EpochsArray(np.tile(epochs.get_data(copy=False), (10, 1, 1)), info)
    tenfold = best_time(lambda: mne_sep.compute_ord(large, fmin=1, fmax=200), 3)
    print(
        f"MSC of 1000 x 64 x 609: {ours:.3f} s; SciPy {theirs:.2f} s; {theirs / ours:.1f} "
        "times faster"
    )
    print(
        f"extra memory {extra:.0%} of the data; ten times the epochs take "
        f"{tenfold / ours:.1f} times as long\n"
    )


def specificity():
    rows = [
        [fault, *(f"{r:.1%}" for r in repeat(false_alarms, 200, fault).mean(axis=0))]
        for fault in FAULTS
    ]
    heads = ["fault", "plain Epochs", "MSC, each bin", "make_epochs"]
    table("False alarms at alpha 0.05, real background, 200 runs", heads, rows)


def sham(rng, rate):
    """Whether one of ``people``, as recorded, responds to stimuli that were never given."""
    raw = mne.io.read_raw(rec.real(f"people/Subject{rng.integers(8):02}_1.edf"))
    raw.crop(start := rng.uniform(0, 90), start + 75).load_data()
    raw.set_annotations(mne.Annotations(np.arange(rng.uniform(0.5, 1), 74, 1 / rate), 0, "sham"))
    return mne_sep.analyze(raw, rng.choice(["median", "tibial"]), head=False).detection.present


def people():
    rates = (2.0, 2.5, 3.0, 3.1, 4.0, 4.7, 5.0, 5.13, 7.3, 10.0)
    counts = [int(repeat(sham, 32, rate).sum()) for rate in rates]
    table('"Present" in 32 sham runs at each rate', ["Hz", *rates], [["present", *counts]])


if __name__ == "__main__":
    run_parts(specificity, people, power, speed)
