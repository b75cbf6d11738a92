"""Untidy datasets, second runs and the plan's speed: python -m benchmarks.studies."""

import contextlib
import io
import re
import shutil
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import mne
import mne_bids
import numpy as np
import pytest

import mne_sep
from benchmarks.runner import each, gather, run_parts, table
from benchmarks.scale import command, write_edf
from tests import experiments as sim
from tests import files, untidy

LABELS = ["attend", "ignore"]


@contextlib.contextmanager
def scratch():
    """Give a folder, in which reports are written without their slow pictures."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with mock.patch("mne_sep.result._page.picture", return_value=""):
            yield Path(folder)


def plain_cells(root, task, by):
    """Count each cell's trials with MNE-BIDS. It is told the task and the stimuli's names."""
    cells = Counter()
    for path in mne_bids.find_matching_paths(root, tasks=task, extensions=".edf"):
        if path.description is None:  # a careful user leaves out the processed copies
            with contextlib.suppress(Exception):  # and goes on after a file that fails
                labels = mne_bids.read_raw_bids(path).annotations.description
                for label in labels[np.isin(labels, LABELS)]:
                    cells[f"sub-{path.subject}", label if by == "event" else path.session] += 1
    return cells


def one_dataset(rng, shock):
    faults = [fault for fault in untidy.FAULTS if rng.random() < 0.5]
    by, task = str(rng.choice(["event", "session"])), str(rng.choice(["median", "sep"]))
    with scratch() as folder:
        truth = untidy.dataset(rng, folder / "b", faults, by, task, ending="edf", shock=shock)
        true, plain = truth.cells(), plain_cells(folder / "b", task, by)
        counts = Counter(cells=len(true), plain=sum(plain[cell] == n for cell, n in true.items()))
        arguments = folder / "b", folder / "o", "median"
        try:
            plan = mne_sep.analyze_study(*arguments, by=by).plan
        except ValueError as error:
            if "could be the stimul" not in str(error):
                raise
            counts["asked"] = len(true)
            plan = mne_sep.analyze_study(*arguments, by=by, task=task, event=LABELS).plan
    planned = Counter()
    for row in (row for row in plan if row["used"]):
        planned[row["person"], row["condition"], row["recording"]] += row["n_events"]
    told = {row["recording"] for row in plan if not (row["used"] or row["event"])}
    for cell in {key[:2] for key in (*planned, *truth.trials)}:
        keys = [key for key in {*planned, *truth.trials} if key[:2] == cell]
        off = [key for key in keys if planned[key] != truth.trials[key]]
        explained = all(key[2] in told for key in off)
        counts["right" if not off else "explained" if explained else "wrong"] += 1
    return counts


def datasets(runs=200):
    rows = []
    for name, shock in (("with artifacts", True), ("without", False)):
        total = sum(gather(one_dataset, runs, shock), Counter())
        shares = [
            f"{total[k] / total['cells']:.1%}" for k in "asked right explained wrong plain".split()
        ]
        rows.append([name, total["cells"], *shares])
    heads = [
        "stimuli",
        "cells",
        "asked first",
        "true",
        "plan says why not",
        "wrong",
        "MNE-BIDS: true",
    ]
    table(f"The trials of each cell, in {runs} untidy datasets for each row", heads, rows)


def one_band(job):
    """Give the ratio of two sessions' equal responses: in a study, and by a cursor on each."""
    band, method = job
    rng, sizes = np.random.default_rng(1), []
    with scratch() as folder:
        for session in ("post", "pre"):
            raw, rows = untidy.recording(rng, ["stim"] * 200, shock=False, sfreq=2000.0, noise=1e-6)
            raw = raw.filter(*band, method=method) if session == "post" else raw
            untidy.write(folder / "b", f"sub-01_ses-{session}_task-median", raw, rows)
            evoked = sim.cut(untidy.annotated(raw, rows)).average().crop(0.015, 0.035)
            sizes.append(np.ptp(np.subtract(*evoked.get_data(["CP3", "Fz"]))))
        rows = mne_sep.analyze_study(folder / "b", folder / "o", by="session").group.rows
    post, pre = (row["amplitude"] for row in rows if row["component"] == "N20-P25")
    return f"{post / pre:.2f}", f"{sizes[0] / sizes[1]:.2f}"


def bands():
    names = {
        (None, 100): "low-pass 100 Hz",
        (None, 200): "low-pass 200 Hz",
        (30, None): "high-pass 30 Hz",
    }
    jobs = [(band, method) for band in names for method in ("fir", "iir")]
    rows = [
        [names[band], method.upper(), *ratios]
        for (band, method), ratios in zip(jobs, each(one_band, jobs), strict=True)
    ]
    table(
        "One session is filtered; the true ratio is 1", ["filter", "kind", "study", "cursor"], rows
    )


OPTIONS = [
    "",
    "--by event",
    "--by task",
    "--by event --groups sex",
    "--by event --late",
    "--task sep",
    "--derivative",
    "--event a",
    "--side left",
    "--limb a=median:right --limb b=median:left",
    "--alpha 0.01",
    "--delay 0.001",
    "--negative-up",
]


def second_runs_after(first):
    """Change to each other option, and kill the change to one of them at every step."""
    with (
        scratch() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        rng, counts = np.random.default_rng(0), Counter()
        for name in ("sub-1_task-sep", "sub-2_task-sep", "sub-2_task-other"):
            untidy.write(folder / "b", name, *untidy.recording(rng, ["a", "b"] * 14))
        untidy.table(
            folder / "b/participants.tsv",
            ["participant_id", "sex"],
            [["sub-1", "f"], ["sub-2", "m"]],
        )

        def run(out, options):
            more = "" if re.search("--(by|event|limb)", options) else " --event b"
            more += " --task sep,other" if "--by event" in options else ""
            arguments = ["--nerve", "median", "--out", folder / out, *(options + more).split()]
            assert files.command("analyze", folder / "b", *arguments) == 0, options
            return files.state(folder / out)

        run("first", first)
        for number, second in enumerate(OPTIONS):
            fresh = run(f"fresh{number}", second)
            again = shutil.copytree(folder / "first", folder / f"again{number}")
            with files.at_each_change(again, folder / f"killed{number}") as copies:
                counts.update(changed=1, changed_same=run(again, second) == fresh)
            for copy in copies if OPTIONS[number - 1] == first else ():
                counts.update(killed=1, killed_same=run(copy, second) == fresh)
    return counts


def second_runs():
    total = sum(each(second_runs_after, OPTIONS), Counter())
    rows = [[name, total[name], total[f"{name}_same"]] for name in ("changed", "killed")]
    table(
        "Second runs that end in the folder of a fresh one",
        ["second run", "tried", "the same"],
        rows,
    )


def speed():
    rng = np.random.default_rng(0)
    with scratch() as folder:
        raw, rows = untidy.recording(rng, LABELS * 150, names=sim.CAP)
        rest = untidy.recording(rng, ["none"] * 100, names=sim.CAP, size=0, shock=False)[0]
        rows += untidy.beside(rng, rows, "button", (0.15, 0.3))
        for number in range(100):
            raw[:, :] = raw.get_data() + 2e-6 * rng.standard_normal(raw.get_data().shape)
            untidy.write(folder / "b", f"sub-{number}_task-median", raw, rows, ending="edf")
            untidy.write(folder / "b", f"sub-{number}_task-rest", rest, ending="edf")
        dry = command("analyze", folder / "b", "--by", "event", "--dry-run", "--out", folder / "o")
        start = time.perf_counter()
        plain_cells(folder / "b", "median", "event")
        rows = [["plan of 100 people", f"{dry[0]:.1f}"]]
        rows.append(["MNE-BIDS opens their recordings", f"{time.perf_counter() - start:.1f}"])
        names = [f"E{number}" for number in range(128)]
        write_edf(folder / "a.edf", names, 2000, 1800, np.zeros(len(names)))
        raw = mne.io.read_raw(folder / "a.edf")
        for name in ("unmarked", "marked"):
            start = time.perf_counter()
            with pytest.raises(ValueError, match="past the limit"):
                mne_sep.make_epochs(raw, "median", tmax=0.4)
            rows.append(
                [f"refusal of epochs over 4 GB, {name}", f"{time.perf_counter() - start:.1f}"]
            )
            raw.set_annotations(mne.Annotations(np.arange(1, 1799, 1 / 4.7), 0, "stim"))
    table("Speed", ["job", "s"], rows)


if __name__ == "__main__":
    run_parts(datasets, bands, second_runs, speed)
