"""Long files, parallel studies and import time: python -m benchmarks.scale."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import mne
import numpy as np

import mne_sep
from benchmarks.runner import best_time, run_parts, table
from tests import recordings as rec

# The peak of resident memory comes from Linux, since a child inherits getrusage's.
_COMMAND = """
import re, sys
from mne_sep.cli import main
main(sys.argv[1:])
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6)
"""


def command(*args):
    """Run mne-sep in a process of its own: seconds, GB and what it printed."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, args)],
        capture_output=True,
        text=True,
        check=True,
    )
    lines = done.stdout.splitlines()
    return time.perf_counter() - start, float(lines[-1]), lines


def write_edf(path, names, sfreq, seconds, weights):
    """Write a simulated recording without a trigger, one channel at a time."""
    rng = np.random.default_rng(0)
    samples = rec.stimuli(int((seconds - 1) * 4.7), 4.7, sfreq)
    response, artifact = np.zeros((2, seconds * sfreq), np.float32)
    rec.add(response, samples, lambda t: 3 * rec.toy_median(t), sfreq)
    rec.add(artifact, samples, lambda t: 1e6 * rec.artifact(t), sfreq)
    signals = []
    for name, weight in zip(names, weights, strict=True):
        data = 10 * rng.standard_normal(len(response), np.float32)
        data += weight * response + rng.uniform(-1, 1) * artifact
        options = dict(label=name, physical_dimension="uV", physical_range=(-3000, 3000))
        signals.append(edfio.EdfSignal(data, sfreq, **options))
    edfio.Edf(signals).write(path)


def long_files():
    truth = mne_sep.simulate_sep(sensors="eeg", n_stimuli=1, amplitude=1)[1].evoked
    others = [
        f"{row}{n}h" for row in "AFF FFC FCC CCP CPP PPO AFp POO".split() for n in range(1, 9)
    ]
    field = np.append(truth.data[:, 48] / -0.55, np.zeros(64))
    theatre = ["C3-Fz", "C4-Fz", "C3-C4", "Erb L-Erb R"], 20000, [1, 0, 1, 0]
    rows = []
    mne_sep.HeadModel.template()
    for (names, sfreq, weights), minutes in (
        (theatre, 60),
        ((truth.ch_names + others, 10000, field), 10),
    ):
        with tempfile.TemporaryDirectory() as folder:
            write_edf(Path(folder, "a.edf"), names, sfreq, 60 * minutes, weights)
            seconds, size, lines = command(
                "analyze", Path(folder, "a.edf"), "--nerve", "median", "--out", folder
            )
        located = any(line.startswith("Source") for line in lines)
        rows.append(
            [
                len(names),
                sfreq // 1000,
                minutes,
                f"{seconds:.0f}",
                f"{size:.2f}",
                lines[0] + ", localized" * located,
            ]
        )
    table(
        "mne-sep analyze on simulated EDF files",
        ["channels", "kHz", "minutes", "s", "GB", "result"],
        rows,
    )


def _plain(path, events):
    """What a user of plain MNE does, who is told the events, with the fastest of its filters."""
    raw = mne.io.read_raw(path, preload=True)
    mne.preprocessing.fix_stim_artifact(raw, events, tmin=-0.001, tmax=0.003)
    return mne.Epochs(raw.filter(5, 600, method="iir"), events, tmin=-0.05, tmax=0.2).average()


def _in_turn(path):
    """Give the shortest times of plain MNE and of analyze, which take turns to be alike in luck."""
    events = rec.as_events(rec.stimuli(int(899 * 4.7), 4.7, 20000))
    jobs = lambda: _plain(path, events), lambda: mne_sep.analyze(path, "median")
    return np.min([[best_time(job, 1) for job in jobs] for _ in range(5)], axis=0).tolist()


def beside_mne():
    """Each row runs in a new process, whose libraries see only the cores that it may use."""
    rows, cores = [], sorted(os.sched_getaffinity(0))
    code = "import sys; from benchmarks.scale import _in_turn; print(*_in_turn(sys.argv[1]))"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.edf")
        write_edf(path, ["C3-Fz", "C4-Fz", "C3-C4", "Erb L-Erb R"], 20000, 900, [1, 0, 1, 0])
        for name, count, other in (
            ("one core", 1, "pass"),
            ("two cores", 2, "pass"),
            ("two, one of them busy", 2, "while True: pass"),
        ):
            python = ["taskset", "-c", ",".join(map(str, cores[:count])), sys.executable, "-c"]
            with subprocess.Popen([*python, other]) as busy:
                try:
                    plain, ours = map(float, subprocess.check_output([*python, code, path]).split())
                finally:
                    busy.kill()
            rows.append([name, f"{plain:.1f}", f"{ours:.1f}", f"{ours / plain:.2f}"])
    table("15 minutes of 4 channels at 20 kHz", ["", "MNE (s)", "analyze (s)", "ratio"], rows)


def text():
    sweeps = np.random.default_rng(0).normal(0, 10, (100, 1000))
    lines = "".join(",".join(f"{value:.4f}" for value in row) + "\n" for row in sweeps)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        path.write_text(lines * round(200e6 / len(lines)))
        options = dict(sfreq=5000, unit="uV", sweeps="rows")
        print(f"200 MB of text: {best_time(lambda: mne_sep.read_sweeps(path, **options), 1):.1f} s")


def demo():
    with tempfile.TemporaryDirectory() as folder:
        print(f"The demo: {command('demo', '--out', folder)[0]:.1f} s\n")


def workers():
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(20):
            mne_sep.simulate_sep(n_stimuli=1000, seed=seed)[0].save(Path(folder, f"{seed}_raw.fif"))
        outs = [Path(folder, f"out{jobs}") for jobs in (1, 2)]
        one, two = (
            command("analyze", folder, "--nerve", "median", "--jobs", i, "--out", out)[0]
            for i, out in enumerate(outs, 1)
        )
        same = len({(out / "study.csv").read_bytes() for out in outs}) == 1
    print(
        f"20 recordings: {one:.0f} s with one worker, {two:.0f} s with two, "
        f"{one / two:.2f} times faster"
    )
    print(f"The tables are identical: {same}\n")


def importing():
    code = (
        "import time; from mne import Epochs; t = time.time(); import mne_sep; "
        "print(time.time() - t)"
    )
    compileall.compile_dir(Path(mne_sep.__file__).parent, quiet=1)  # as an installation does
    seconds = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))
    print(f"import mne_sep adds {seconds:.2f} s to importing mne.Epochs (MNE {mne.__version__})\n")


if __name__ == "__main__":
    run_parts(importing, beside_mne, long_files, text, demo, workers)
