"""Delay, false alarms and cost of the monitors: python -m benchmarks.monitoring."""

import itertools
import os
import re
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks.runner import repeat, run_parts, table
from mne_sep.monitor import Live, Monitoring, name_limbs
from tests import heads, theatre
from tests import recordings as rec

RATE, BASELINE, SIZE = 4.7, 500, 3.4e-6
HOUR = round(3600 * RATE)
METHODS = ("template", "block", "amuse-walsh", "coherence")


def chunks(rng, gains, shifts=0.0, step=1300):
    """Yield the baseline, then sweeps of real background with the real N20.

    The 295 s of background are reused, each time at another offset, sign and direction.
    """
    row, info = int(rng.integers(2)), mne.create_info(["CP3-Fz"], rec.SFREQ, "eeg")
    gains, shifts = (
        np.append(np.full(BASELINE, v), np.broadcast_to(x, len(gains)))
        for v, x in ((1, gains), (0, shifts))
    )
    times = np.arange(-36, 204) / rec.SFREQ
    edges = [0, *range(BASELINE, len(gains), step), len(gains)]
    for first, last in zip(edges, edges[1:], strict=False):
        samples = rec.stimuli(last - first, RATE)
        data = rec.noise(rng, samples[-1] + 300, (row,))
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
        runs = 60 if method in METHODS[:2] else 1
        cells = [f"{repeat(quiet, runs, method, 1.0).mean() * 3:.2f} ({2 * runs} h)"]
        cells.append(f"{repeat(quiet, runs // 2 + 1, method, 0.75).sum():.0f} ({runs // 2 + 1} h)")
        for change in ((0.3, 0), (0.0, 0), (1.0, 0.15)):
            delay, right, _ = repeat(sudden, 40, method, *change).T
            cells.append(f"{np.median(delay):.0f} ({right.mean():.0%})")
        gains = repeat(slow, 8 if runs > 1 else 2, method)
        columns.append([*cells, f"{np.median(gains):.0%} ({np.mean(gains > 0):.0%})"])
    labels = [
        "False alarms in 6 h",
        "Alarms in 25% fades of 1 h",
        "70% loss: delay (right kind first)",
        "Total loss: delay",
        "15% later: delay",
        "Fade to 30%: gain at alarm (flagged)",
    ]
    title = "3.4 µV in real background at 4.7 Hz; median delays in sweeps, of 40 runs"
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
    null = repeat(sequential_run, 100, 2000, 0.0)
    found = repeat(sequential_run, 200, 300, 7e-6)
    print(f"Sequential: {null[:, 0].mean():.1%} false alarms in 100 runs of 2,000 sweeps;")
    print(
        f"7 µV is called in {found[:, 0].mean():.0%}, after a median of "
        f"{np.median(found[:, 1]):.0f} sweeps\n"
    )


def cap_delays(rng, names, muscle=0.0):
    """Give the sweeps until a total loss is flagged, by the default and by the block rule."""
    onset = BASELINE + rng.integers(200, 400)
    gains = np.arange(onset + (900 if muscle else 450)) < onset
    epochs = heads.cap_sweeps(rng, names, len(gains), SIZE, gains, person=rng.integers(4, 8))
    if muscle:  # which sets in 100 sweeps before the loss
        sos = signal.butter(1, (20, 400), "band", fs=epochs.info["sfreq"], output="sos")
        hiss = signal.sosfilt(sos, rng.standard_normal(epochs.get_data(copy=False).shape))
        hiss[: onset - 100] = 0
        epochs.apply_function((muscle / hiss[-100:].std() * hiss).__add__, channel_wise=False)
    delays = []
    for method in METHODS[:2]:
        trend = epochs.track_sep("median", n_baseline=BASELINE, side="right", method=method)
        late = [one.index + 1 - onset for one in trend.alarms if one.kind == "amplitude"]
        delays.append(min((one for one in late if one > 0), default=np.inf))
    return delays


def electrodes():
    rows = []
    for muscle, names in itertools.product((0, 1e-5), (("CP3", "CP4", "Fz"), (*heads.TEN_TWENTY,))):
        delays = repeat(cap_delays, 40, *((names, muscle) if muscle else (names,)))
        cells = np.percentile(delays, (50, 90), axis=0, method="higher")
        rows.append([len(names), f"{1e6 * muscle:.0f}", *(f"{a:.0f} / {b:.0f}" for a, b in cells)])
    title = "Sweeps until a total loss of 3.4 µV is flagged, 40 runs; template / block rule"
    table(title, ["electrodes", "muscle (µV)", "median", "90th percentile"], rows)


def _used(pid):
    """Give a process's CPU seconds and resident MB, from Linux."""
    ticks = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    resident = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(resident) / 1e3


def cost():
    os.environ["LSLAPICFG"] = str(Path(theatre.__file__).with_name("lsl_api.cfg"))
    raw = theatre.operation(np.random.default_rng(0), 200, size=8e-6, sfreq=20000)
    data = raw.get_data()[:, : 80 * 20000]
    with (
        tempfile.TemporaryDirectory() as folder,
        theatre.amplifier("cost", raw.info, np.split(data, 1600, axis=1)),
        theatre.monitor("--lsl=cost", *theatre.OPTIONS, "--n-baseline=50", "--out", folder) as job,
    ):
        time.sleep(35)
        before = _used(job.pid)[0]
        time.sleep(40)
        share = (_used(job.pid)[0] - before) / 40
        watched = Path(folder, "live.html").read_text("utf-8").count(">OK<")
    print(f"{watched} limbs of 8 channels at 20 kHz, live with the page: {share:.0%} of a core")
    named = name_limbs((), theatre.LIMBS)
    live, watching, sizes = Live(raw.info, named, None, 0.0), Monitoring(named, 500, "template"), []
    for index, chunk in zip(range(6 * 900), itertools.cycle(np.split(data, 20, axis=1))):
        live.add(chunk, 4 * index + np.arange(80000) / 20000, 4)
        watching.feed(live.cut())
        if index % 900 == 899:
            sizes.append(f"{_used(os.getpid())[1]:.0f}")
    print(f"Resident MB after each of six hours, at full speed: {', '.join(sizes)}\n")


if __name__ == "__main__":
    run_parts(comparison, sequential, electrodes, cost)
