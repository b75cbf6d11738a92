"""Delay, false alarms and cost of the monitors: python -m benchmarks.monitoring."""

import time
import tracemalloc

import mne
import numpy as np

import mne_sep
from benchmarks.runner import repeat, run_parts, table
from tests import recordings as rec

RATE, BASELINE, SIZE = 4.7, 500, 3.4e-6
HOUR = round(3600 * RATE)
METHODS = ("template", "block", "amuse-walsh", "coherence")


def chunks(rng, gains, shifts=0.0, rows=None, step=1300):
    """Yield the baseline, then sweeps of real background with the real N20.

    The 295 s of background are reused, each time at another offset, sign and direction.
    """
    rows = rows or (int(rng.integers(2)),)
    names = ["CP3-Fz", "CP3-CP4", "C3-Fz", "P3-Fz"][: len(rows)]
    info = mne.create_info(names, rec.SFREQ, "eeg")
    gains, shifts = (
        np.append(np.full(BASELINE, v), np.broadcast_to(x, len(gains)))
        for v, x in ((1, gains), (0, shifts))
    )
    times = np.arange(-36, 204) / rec.SFREQ
    edges = [0, *range(BASELINE, len(gains), step), len(gains)]
    for first, last in zip(edges, edges[1:], strict=False):
        samples = rec.stimuli(last - first, RATE)
        data = np.vstack([rec.noise(rng, samples[-1] + 300, (row,)) for row in rows])
        sweeps = data[:, samples[:, None] + np.arange(-36, 204)].transpose(1, 0, 2)
        levels, which = np.unique(shifts[first:last], return_inverse=True)
        waves = gains[first:last, None] * rec.median_wave(times - levels[:, None])[which]
        events = rec.as_events(samples + round(first / RATE * rec.SFREQ))
        yield mne.EpochsArray(sweeps + SIZE * waves[:, None], info, events, times[0])


def run(rng, method, gains, shifts=0.0):
    parts = chunks(rng, gains, shifts)
    try:
        monitor = mne_sep.Monitor(next(parts), "median", side="right", method=method)
    except ValueError:  # a refused baseline is recorded again
        return run(rng, method, gains, shifts)
    return [(a.index - BASELINE, a.kind) for part in parts for a in monitor.update(part)]


def quiet(rng, method, fade):
    gains = np.append(np.linspace(1, fade, HOUR), np.full(0 if fade < 1 else HOUR, fade))
    return len(run(rng, method, gains))


def sudden(rng, method, gain, delay):
    """Give the sweeps until an alarm of the right kind, and whether it came first."""
    onset = rng.integers(300, 500)
    after = np.arange(onset + 900) >= onset
    alarms = run(rng, method, np.where(after, gain, 1.0), after * delay * 0.0234)
    wanted = "coherence" if method == "coherence" else "latency" if delay else "amplitude"
    alarms = [(index - onset, kind) for index, kind in alarms if index >= onset]
    first = min((index for index, kind in alarms if kind == wanted), default=np.inf)
    return first + 1, bool(alarms) and alarms[0][1] == wanted, len(alarms)


def slow(rng, method):
    """Give the gain at the first amplitude alarm of a fade to 30% over an hour."""
    gains = np.append(np.linspace(1, 0.3, HOUR), np.full(1000, 0.3))
    kinds = ("amplitude", "coherence")
    return next((gains[index] for index, kind in run(rng, method, gains) if kind in kinds), 0)


def comparison():
    columns = []
    for method in METHODS:
        # The last two alarm so often that two hours are enough.
        runs = 31 if method in METHODS[:2] else 1
        cells = [f"{repeat(quiet, runs, method, 1.0).mean() * 3:.2f} ({2 * runs} h)"]
        cells.append(f"{repeat(quiet, runs // 3 + 2, method, 0.75).mean():.2f} ({runs // 3 + 2} h)")
        for change in ((0.3, 0), (0.0, 0), (1.0, 0.15)):
            delay, right, _ = repeat(sudden, 60, method, *change).T
            cells.append(f"{np.median(delay):.0f} ({right.mean():.0%})")
        gains = repeat(slow, 8 if runs > 1 else 2, method)
        columns.append([*cells, f"{np.median(gains):.0%} ({np.mean(gains > 0):.0%})"])
    labels = [
        "False alarms in 6 h",
        "Alarms in a 25% fade of 1 h",
        "70% loss: delay (right kind first)",
        "Total loss: delay",
        "15% later: delay",
        "Fade to 30%: gain at alarm (flagged)",
    ]
    title = "3.4 µV in real background at 4.7 Hz; median delays in sweeps, of 60 runs"
    table(title, ["", *METHODS], list(zip(labels, *columns, strict=True)))


def sequential_run(rng, count, size):
    epochs = rec.sweeps(rng, count, size, row=rng.integers(2), rate=rng.uniform(4.5, 4.9))
    # With an ordinary response this small, the test never stops for "absent".
    protocol = mne_sep.get_protocol("median")
    protocol = (
        protocol
        if size
        else mne_sep.Protocol("m", protocol.components, protocol.window, amplitude=1e-12)
    )
    result = mne_sep.detect_response(epochs, protocol, sequential=True)
    return result.present, result.n_epochs


def sequential():
    null = repeat(sequential_run, 300, 2000, 0.0)
    found = repeat(sequential_run, 200, 300, 7e-6)
    print(f"Sequential: {null[:, 0].mean():.1%} false alarms in 300 runs of 2,000 sweeps;")
    print(
        f"7 µV is called in {found[:, 0].mean():.0%}, after a median of "
        f"{np.median(found[:, 1]):.0f} sweeps\n"
    )


def aged(rng, count):
    """Give a monitor of 4 channels after so many sweeps, and the MB that they added."""
    parts = chunks(rng, np.ones(count), rows=(0, 1, 0, 1))
    monitor = mne_sep.Monitor(next(parts), "median", side="right")
    tracemalloc.start()
    for part in parts:
        monitor.update(part)
    added = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    return monitor, added


def cost():
    rng = np.random.default_rng(0)
    (young, _), (old, added) = aged(rng, HOUR // 2), aged(rng, 6 * HOUR)
    _, part = chunks(rng, np.ones(1000), rows=(0, 1, 0, 1))
    seconds = np.zeros(2)
    # In turn, so that a change in the machine's speed touches both alike.
    for one in [part[i] for i in range(len(part))]:
        for index, monitor in enumerate((young, old)):
            start = time.perf_counter()
            monitor.update(one)
            seconds[index] += time.perf_counter() - start
    first, last = 1e3 * seconds / len(part)
    print(f"One sweep of 4 channels: {first:.2f} ms in the first hour, {last:.2f} ms after six")
    print(f"Six hours add {added:.0f} MB\n")


if __name__ == "__main__":
    run_parts(comparison, sequential, cost)
