"""One known recording, saved in the layouts that labs and hospitals have."""

import contextlib
import csv
import functools
import json
import os
import shutil
import time
from pathlib import Path
from unittest import mock

import mne
import numpy as np

from mne_sep.cli import main
from tests import recordings as rec

LATENCY = 0.020
DATED = (".html", ".fif")


@functools.cache
def parts(sfreq=2000.0, lead=0.0, jitter=0.0, seed=0, rate=4.7):
    """The rows of C3', C4' and Fz, and the trigger times."""
    rng = np.random.default_rng(seed)
    samples = rec.stimuli(110, rate, sfreq)
    data = rec.pink(rng, (3, int(26 * sfreq)), sfreq, 4e-6)
    rec.add(
        data[0], samples, lambda t: 8e-6 * rec.toy_median(t) + rec.artifact(t, 8e-4, 2e-5), sfreq
    )
    rec.add(data[1], samples, lambda t: rec.artifact(t, 3e-4, 1e-5), sfreq)
    return data, samples / sfreq - lead + rng.uniform(-jitter, jitter, len(samples))


def recording(names=("C3'", "C4'", "Fz"), mix=None, label="Stim", first_samp=0, **options):
    data, onsets = parts(**options)
    data = data.copy() if mix is None else np.array(mix) @ data
    raw = rec.as_raw(data, names, options.get("sfreq", 2000.0), first_samp=first_samp)
    return raw.set_annotations(mne.Annotations(onsets, 0, label)) if label else raw


def save(raw, path):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


def command(*args):
    return main([str(arg) for arg in args])


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def results(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def contents(folder):
    """Every file below a folder, with its bytes."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def drafts(folder):
    """The hidden files that are left of unfinished writing."""
    return list(folder.rglob(".*-*"))


def state(folder):
    """Every file and folder below one, with the bytes of those that hold no time of writing."""
    return {
        path.relative_to(folder): path.is_file() and (path.suffix in DATED or path.read_bytes())
        for path in folder.rglob("*")
    }


@contextlib.contextmanager
def at_each_change(folder, target):
    """Copy a folder before each step that changes it, as a kill just then would leave it."""
    copies = []

    def copying(step):
        def wrapper(path, *args, **kwargs):
            if Path(path).is_relative_to(folder):
                copies.append(shutil.copytree(folder, target / str(len(copies))))
            return step(path, *args, **kwargs)

        return wrapper

    with contextlib.ExitStack() as stack:
        for name in ("replace", "unlink", "rmdir", "mkdir"):
            stack.enter_context(mock.patch(f"os.{name}", copying(getattr(os, name))))
        yield copies
