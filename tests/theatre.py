"""Four limbs that are stimulated in turn, and an amplifier that streams them on loopback."""

import contextlib
import json
import subprocess
import sys
import threading
import time

import mne
import numpy as np

from tests import heads
from tests import recordings as rec

LIMBS = {1: "median right", 2: "tibial left", 3: "median left", 4: "tibial right"}
OPTIONS = [f"--limb={code}={limb.replace(' ', ':')}" for code, limb in LIMBS.items()]
SCALP, BODY = ["CP3", "CP4", "CPz", "Fz"], ["Erb L", "Erb R", "Pop L", "Pop R"]
#: The stimuli a second of each limb.
RATE = 2.37


def _waves(limb, times, real):
    """A limb's cortical wave, 1 from peak to peak, and its nerve's wave in V."""
    nerve, side = limb.split()
    cortex, lower = np.zeros((2, 8, len(times)))
    if nerve == "tibial":
        cortex[:4] = np.outer(
            [0.4 * (side == "left"), 0.4 * (side == "right"), 0.8, -0.2], rec.tibial_wave(times)
        )
    elif real:
        cortex[:4] = heads.cortex("71", SCALP, times - 0.02, side)
    else:
        cortex[int(side == "left")] = rec.toy_median(times)
    row, at, size = (4, 0.0098, 4e-6) if nerve == "median" else (6, 0.0085, 2e-6)
    lower[row + (side == "right")] = rec.bumps(times, (at, 9e-4, -size), (at + 0.0025, 0.001, 1e-6))
    return cortex, lower


def operation(rng, count, cortex=1.0, nerve=1.0, size=3.4e-6, sfreq=1200, person=None):
    """``count`` stimuli of each limb. ``cortex`` and ``nerve`` are gains, as (limbs, stimuli).

    The noise is that of one of ``people``, or without ``person`` quiet and simulated.
    """
    samples = rec.stimuli(4 * count, 4 * RATE, sfreq)
    length, times = samples[-1] + sfreq, np.arange(round(0.1 * sfreq)) / sfreq
    data = np.zeros((9, length))
    for start in range(0, length, 170 * sfreq):
        part = data[:8, start : start + 170 * sfreq]
        if person is None:
            part[:] = rec.pink(rng, part.shape, sfreq, 2e-6)
        else:
            part[:4] = heads.eeg(rng, person, SCALP, part.shape[1], sfreq)
            part[4:] = heads.body(rng, person, 4, part.shape[1], sfreq)
    cortex, nerve = (np.broadcast_to(gains, (4, count)) for gains in (cortex, nerve))
    for index, (code, limb) in enumerate(LIMBS.items()):
        own, (upper, lower) = samples[index::4], _waves(limb, times, person is not None)
        heads.add(data[:8], own, size * upper, cortex[index])
        heads.add(data[:8], own, lower, nerve[index])
        heads.add(
            data[:8], own, np.outer(rng.uniform(-0.3, 0.3, 8), rec.artifact(times, tau=0.002))
        )
        data[8, own] = code
    info = mne.create_info([*SCALP, *BODY, "STI"], sfreq, ["eeg"] * 8 + ["stim"])
    return mne.io.RawArray(data, info, verbose="error")


def export(path, gains, label="Tib {side} Cz'-Fpz {number} (uV) n=300", minutes=2, late=0.0):
    """Write averages as a surgical machine does. ``gains`` has a list for each side.

    The same number always gives the same noise, so an export can grow. ``late`` is in ms.
    """
    ms, columns = np.arange(250) / 2.5, []
    for offset, (side, own) in enumerate(gains.items()):
        for index, (gain, delay) in enumerate(np.broadcast(own, late)):
            hours, rest = divmod(23 * 60 + 30 + minutes * index, 60)
            clock = f"{hours % 24:02}:{rest:02}:{10 * offset:02}"
            noise = 0.1 * np.random.default_rng([offset, index]).standard_normal(len(ms))
            wave = 3 * gain * rec.tibial_wave((ms - delay) / 1e3) + noise
            columns.append((index, label.format(side=side, number=index + 1, clock=clock), wave))
    columns.sort(key=lambda column: column[0])
    header = ",".join(["Time (ms)", *(name for _, name, _ in columns)])
    values = np.transpose([ms, *(wave for *_, wave in columns)])
    np.savetxt(path, values, "%.3f", ",", header=header, comments="")
    return path


def texts(browser, selector):
    """Give the text of each element of a page that a selector finds."""
    script = "return [...document.querySelectorAll(arguments[0])].map(one => one.innerText)"
    return [" ".join(one.split()) for one in browser.execute_script(script, selector)]


def events(folder, event=None):
    """Read the log of a run: all lines, or those of one event."""
    log = folder / "events.jsonl"
    lines = map(json.loads, log.read_text().splitlines() if log.exists() else ())
    return [line for line in lines if event in (None, line["event"])]


def type_in(job, line):
    job.stdin.write(f"{line}\n".encode())
    job.stdin.flush()


@contextlib.contextmanager
def amplifier(name, info, chunks, speed=1.0):
    """Stream (channels, samples) chunks over LSL, at ``speed`` times the real pace."""
    from mne_lsl import lsl

    header = lsl.StreamInfo(name, "EEG", info["nchan"], info["sfreq"], "float32", name)
    header.set_channel_names(info["ch_names"])
    header.set_channel_types(info.get_channel_types())
    header.set_channel_units("volts")
    outlet, stop = lsl.StreamOutlet(header), threading.Event()

    def push():
        start, seconds = None, 0.0
        for chunk in chunks:
            start = start or time.monotonic()
            seconds += chunk.shape[1] / info["sfreq"]
            if stop.wait(max(start + seconds / speed - time.monotonic(), 0)):
                return
            outlet.push_chunk(np.ascontiguousarray(chunk.T, np.float32), start + seconds)

    thread = threading.Thread(target=push)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def monitor(*options):
    """Run ``mne-sep monitor`` in a process of its own, and kill it at the end."""
    command = [sys.executable, "-m", "mne_sep", "monitor", *map(str, options)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as job:
        try:
            yield job
        finally:
            job.kill()
