"""BIDS datasets as laboratories keep them, with the true trials of each cell. No mne_sep here."""

import csv
import json
from collections import Counter
from dataclasses import dataclass, field

import mne
import numpy as np

from tests import heads
from tests import recordings as rec

SFREQ = 1000.0
NAMES = ["CP3", "CP4", "Fz"]
TIMES = np.arange(100) / SFREQ
#: The N20-P25 in CP3-Fz, in V.
SIZE = 10e-6
FAULTS = "auditory rest presses cues notes copy twin room missing aborted band quoted".split()


def recording(rng, labels, *, size=SIZE, shock=True, names=NAMES, sfreq=SFREQ, noise=2e-6):
    """A Raw with a response to each label, and its events as (onset, duration, label)."""
    samples = np.round(sfreq * (1 + np.arange(len(labels)) / 2.3)).astype(int)
    times = np.arange(round(0.1 * sfreq)) / sfreq
    data = rec.pink(rng, (len(names), int(sfreq * (len(labels) / 2.3 + 3))), sfreq, noise)
    wave = rec.bumps(times, (0.020, 0.0016, -0.55), (0.026, 0.0022, 0.46))
    field = np.array([{"CP3": 0.7, "Fz": -0.3}.get(name, 0.0) for name in names])
    heads.add(data, samples, size * np.outer(field, wave))
    if shock:
        heads.add(data, samples, np.outer(np.linspace(1, -0.6, len(names)), rec.artifact(times)))
    rows = [(at / sfreq, 0, label) for at, label in zip(samples, labels, strict=True)]
    return rec.as_raw(data, names, sfreq), rows


def annotated(raw, rows):
    return raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)))


def beside(rng, rows, label, lags):
    """An event at some lag from every other stimulus."""
    return [(at + rng.uniform(*lags), 0, label) for at, *_ in rows[::2]]


def table(path, header, rows, quoted=False):
    with path.open("w", newline="", encoding="utf-8") as file:
        quoting = csv.QUOTE_NONNUMERIC if quoted else csv.QUOTE_MINIMAL
        csv.writer(file, delimiter="\t", quoting=quoting).writerows([header, *rows])


def write(root, name, raw, rows=(), columns=(), quoted=False, kind="eeg", ending="fif", **sidecar):
    """Add a recording, named as in sub-01_ses-pre_task-median, and give its path."""
    folders = [part for part in name.split("_") if part[:4] in ("sub-", "ses-")]
    folder = root.joinpath(*folders, kind)
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "a", "BIDSVersion": "1.9.0"}')
    path = folder / f"{name}_{kind}.{ending}"
    (raw.save if ending == "fif" else raw.export)(path, overwrite=True, verbose="error")
    path.with_suffix(".json").write_text(json.dumps(sidecar))
    if rows:
        header = ["onset", "duration", "trial_type", *columns]
        rows = sorted(([float(row[0]), *row[1:]] for row in rows), key=lambda row: row[0])
        table(folder / f"{name}_events.tsv", header, rows, quoted)
    return path


@dataclass
class Truth:
    by: str
    #: The stimuli of each (person, condition) in each recording that is no copy.
    trials: Counter = field(default_factory=Counter)
    #: The recordings whose low-pass has removed the N20, which may be left out.
    spoiled: set = field(default_factory=set)

    def cells(self):
        found = Counter()
        for (person, condition, _), count in self.trials.items():
            found[person, condition] += count
        return found


def dataset(rng, root, faults, by, task="median", people=2, ending="fif", **options):
    """Two sessions of each person, with the conditions "attend" and "ignore" and one response."""
    truth = Truth(by)

    def has(fault):
        return fault in faults and rng.random() < 0.6

    def add(name, raw, rows=()):
        write(root, name, raw, rows, quoted=has("quoted"), ending=ending)

    for person in (f"sub-{number + 1:02}" for number in range(people)):
        for session in ("pre", "post")[: 1 if has("missing") else 2]:
            start = f"{person}_ses-{session}_task-"
            labels = rng.permutation(np.repeat(["attend", "ignore"], rng.integers(15, 25, 2)))
            raw, rows = recording(rng, labels.tolist(), **options)
            if has("band"):
                high = rng.choice([40.0, 200.0])
                raw.filter(None, high, method="iir", verbose="error")
                truth.spoiled |= {f"{start}{task}_run-1_eeg"} if high < 100 else set()
            others = beside(rng, rows, "button", (0.15, 0.3)) if has("presses") else []
            others += beside(rng, rows, "cue", rng.choice([-0.03, -0.15]).repeat(2)) * has("cues")
            others += [(0.2, 0, "Quibble asks for a break")] * has("notes")
            add(f"{start}{task}_run-1", raw, rows + others)
            for label in labels:
                condition = str(label) if by == "event" else session
                truth.trials[person, condition, f"{start}{task}_run-1_eeg"] += 1
            for fault, name in (("copy", "run-1_desc-preproc"), ("twin", "run-3")):
                if has(fault):
                    copy = raw.copy().filter(1.0, None, method="iir", verbose="error")
                    add(f"{start}{task}_{name}", copy, rows + others)
            quiet = options | dict(size=0, shock=False)
            if has("auditory"):
                add(f"{start}auditory", *recording(rng, rng.permutation(labels).tolist(), **quiet))
            for fault, name in (("rest", "rest"), ("aborted", f"{task}_run-2")):
                if has(fault):
                    add(start + name, recording(rng, ["none"] * 9, **quiet)[0])
    if "room" in faults:
        add("sub-emptyroom_ses-20200101_task-noise", recording(rng, ["none"], size=0)[0])
    return truth
