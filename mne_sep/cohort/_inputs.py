"""List and read the recordings of a study: from paths, or from BIDS by its specification."""

import contextlib
import csv
import gzip
import json
import os
import re
import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._extras import require
from .._log import warn
from ..io import PAUSE, Correction, misread, read_lines, read_recording
from ..protocols import read_label
from ..recording import LEAST_REPEATS, trigger_picks

_KINDS = ("eeg", "meg", "ieeg")
#: Files that are named like a recording, and belong to one.
_COMPANIONS = (".json", ".eeg", ".vmrk", ".fdt", ".mrk", ".tsv", ".md5")
#: Frames that are MNE's head frame, and those with x to the nose and y to the left ear.
_HEAD_FRAMES = ("CapTrak", "ElektaNeuromag", "NeuromagElektaMEGIN", "ChietiItab")
_NOSE_FIRST = ("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
#: Events further apart than this, in s, mark blocks and no stimuli.
_SLOWEST = 3.5
_ENDINGS = (
    *(".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz", ".ds", ".con", ".sqd", ".gdf", ".cnt"),
    *(".mff", ".nwb", ".mefd", ".csv", ".tsv", ".txt", ".asc"),
)
#: A part of a split FIF names the next within so many bytes of its end.
_LINK_WITHIN = 4096


def is_bids(path: Path) -> bool:
    """Tell whether a folder is a BIDS root."""
    return (path / "dataset_description.json").is_file()


def entities(path: Path) -> dict[str, str]:
    """Give the key-value pairs in a file's name."""
    return dict(part.split("-", 1) for part in path.name.split("_")[:-1] if "-" in part)


def find_recordings(root: Path) -> list[Path]:
    """List the recordings, also those in formats that cannot be read."""
    folders = ("sub-*", "sub-*/ses-*")
    patterns = [f"{folder}/{kind}/sub-*_{kind}*" for kind in _KINDS for folder in folders]
    return [
        path
        for path in sorted(path for pattern in patterns for path in root.glob(pattern))
        if path.suffix.lower() not in _COMPANIONS
        and entities(path).get("acq") not in ("calibration", "crosstalk")
        and entities(path).get("split", "1").lstrip("0") == "1"
    ]


def applicable(path: Path, root: Path, ending: str = "") -> list[Path]:
    """List the files that apply to a recording by inheritance, the most specific last."""
    own, found = entities(path), []
    for folder in [parent for parent in path.parents if parent.is_relative_to(root)][::-1]:
        for other in sorted(folder.glob(f"[!.]*{ending}"), key=lambda p: (len(entities(p)), p)):
            keys = {k: v for k, v in entities(other).items() if k not in ("split", "space")}
            of_dataset = other.name.startswith(("participants", "dataset_"))
            is_sidecar = other.suffix in (".json", ".tsv") and not of_dataset
            if keys.items() <= own.items() and (is_sidecar or (folder == path.parent and keys)):
                found.append(other)
    return found


def _metadata(path: Path, root: Path, suffix: str) -> dict[str, Any]:
    """Merge the JSON sidecars of one kind."""
    merged: dict[str, Any] = {}
    for sidecar in (p for p in applicable(path, root) if p.name.split("_")[-1] == f"{suffix}.json"):
        # Reading the recording reports a broken sidecar.
        with contextlib.suppress(OSError, ValueError, TypeError):
            merged |= json.loads(sidecar.read_text("utf-8-sig"))
    return merged


def _table_row(path: Path, key: str) -> str:
    """Give the text of the row of a TSV file that starts with ``key``."""
    try:
        rows = list(csv.reader(read_lines(path), delimiter="\t"))
    except (OSError, ValueError, csv.Error):
        return ""
    cells = next((row[1:] for row in rows if row and row[0].strip() == key), [])
    # Other columns, such as handedness, also hold "L" and "R".
    named = [cell for cell in cells if read_label(cell)[0]]
    if named and not read_label(named[0])[1]:
        named += [cell for cell in cells if cell.lower() in ("left", "right")]
    return " ".join(named)


def limb_of(path: Path, root: Path) -> tuple[str | None, str | None]:
    """Look for nerve and side, from the most specific place to the least."""
    keys = entities(path)
    subject = f"sub-{keys['sub']}"
    session = f"_ses-{keys['ses']}" if "ses" in keys else ""
    sidecar = _metadata(path, root, path.parent.name)
    scans = path.parents[1] / f"{subject}{session}_scans.tsv"
    texts = [
        _table_row(scans, f"{path.parent.name}/{path.name}"),
        _table_row(root / subject / f"{subject}_sessions.tsv", session[1:]),
        f"{keys.get('task')} {keys.get('acq')}",
        *(str(sidecar.get(key, "")) for key in ("TaskName", "TaskDescription")),
    ]
    return next((label for label in map(read_label, texts) if label[0]), (None, None))


def _place_electrodes(inst: Any, path: Path, root: Path) -> None:
    """Bring positions into the head frame, or drop them. MNE takes any frame for that one."""
    tables, system = applicable(path, root, "_electrodes.tsv"), _metadata(path, root, "coordsystem")
    frame = system.get("EEGCoordinateSystem")
    if not tables or frame in _HEAD_FRAMES:
        return
    inst.set_montage(None)
    marks = {str(k).upper(): v for k, v in system.get("AnatomicalLandmarkCoordinates", {}).items()}
    scale = _METRES.get(system.get("EEGCoordinateUnits", ""))
    if frame in _NOSE_FIRST and scale:
        ear = 0.08 / scale
        marks = {"NAS": [ear, 0, 0], "LPA": [0, ear, 0], "RPA": [0, -ear, 0]}
    elif any(
        system.get(f"AnatomicalLandmarkCoordinate{k}") != system.get(f"EEGCoordinate{k}")
        for k in ("System", "Units")
    ):
        marks = {}
    if not scale or not {"NAS", "LPA", "RPA"} <= set(marks):
        warn("The electrodes' positions are in an unknown frame, so only their names are used.")
        return
    places = {
        row["name"]: scale * np.array([float(row[axis]) for axis in "xyz"])
        for row in csv.DictReader(read_lines(tables[-1]), delimiter="\t")
        if row["name"] in inst.ch_names and "n/a" not in (row["x"], row["y"], row["z"])
    }
    nasion, lpa, rpa = (scale * np.array(marks[name], float) for name in ("NAS", "LPA", "RPA"))
    inst.set_montage(mne.channels.make_dig_montage(places, nasion, lpa, rpa), on_missing="ignore")


def _prefer_listed(raw: mne.io.BaseRaw, codes: dict[str, int]) -> dict[str, str]:
    """Let events.tsv outrank a trigger channel, if it lists stimuli. Give each code's label."""
    notes, listed = raw.annotations, {}
    for label, code in codes.items():
        onsets = notes.onset[notes.description == label]
        if len(onsets) >= LEAST_REPEATS and np.median(np.diff(onsets)) < _SLOWEST:
            listed[str(code)] = str(label)
    while listed and (picks := trigger_picks(raw.info)):
        raw.drop_channels([raw.ch_names[pick] for pick in picks])
    return listed


def _read_again(raw: mne.io.BaseRaw, path: Path) -> Any:
    """Read a file that MNE misreads with our reader, and keep what the sidecars said."""
    inst: Any = read_recording(path)
    paused = not isinstance(inst, mne.io.BaseRaw) or PAUSE in inst.annotations.description
    if paused:
        warn("The file is EDF+D with gaps, so its own annotations are used, and not events.tsv.")
    else:
        inst.set_meas_date(raw.info["meas_date"])
        inst.set_annotations(raw.annotations, on_missing="ignore")
    for part in inst if isinstance(inst, list) else [inst]:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        shared = {name: kind for name, kind in kinds if name in part.ch_names}
        part.set_channel_types(shared, on_unit_change="ignore")
        part.info["bads"] = [name for name in raw.info["bads"] if name in shared]
        part.set_montage(raw.get_montage(), on_missing="ignore", verbose="error")
    return inst


def read_bids(path: Path, root: Path) -> tuple[Any, dict[str, str]]:
    """Read a recording with its sidecars. Give it, and the label of each event code."""
    bids = require("mne_bids", "A BIDS study")
    if path.suffix in (".nwb", ".mefd", ""):
        raise ValueError(f"MNE cannot read the format {path.suffix}; export it as EDF.")
    found, labels, codes = bids.get_bids_path_from_fname(path).update(root=root), {}, {}
    if _metadata(path, root, path.parent.name).get("RecordingType") == "epoched":
        inst = bids.read_epochs_bids(found, verbose="error")
    elif applicable(path, root, "_events.tsv"):
        inst, codes = bids.read_raw_bids(found, return_event_dict=True, verbose="error")
    else:
        inst = bids.read_raw_bids(found, verbose="error")
    if isinstance(inst, mne.io.BaseRaw) and misread(inst):
        inst = _read_again(inst, path)
    if isinstance(inst, mne.io.BaseRaw):
        labels = _prefer_listed(inst, codes)
    if path.parent.name == "eeg" and not isinstance(inst, list):
        _place_electrodes(inst, path, root)
    return inst, labels


@dataclass(frozen=True)
class Entry:
    """A recording, with what its metadata says. Links in its path are not followed."""

    name: str
    path: Path
    root: Path | None = None
    nerve: str | None = None
    side: str | None = None
    #: In a study by conditions, the same person's further recordings.
    runs: tuple["Entry", ...] = ()
    corrections: tuple[Correction, ...] = ()

    def files(self) -> list[Path]:
        """List the files that the result depends on."""
        if self.root is not None:
            found = {self.path, *applicable(self.path, self.root)}
        else:
            stem = re.escape(self.path.name.removesuffix(self.path.suffix))
            stem = stem.replace(r"split\-01", r"split\-\d+")
            parts = re.compile(stem + r"(\.(eeg|vmrk|fdt|dat)|(-\d+)?\.fif)")
            found = {self.path, *(p for p in self.path.parent.glob("*") if parts.fullmatch(p.name))}
        if self.path.suffix == ".vhdr" and self.path.is_file():
            names = re.findall(r"(?m)^(?:Data|Marker)File=(.*?)\s*$", self.path.read_text("latin1"))
            found |= {self.path.with_name(Path(name).name) for name in names if name}
        found |= {path for run in self.runs for path in run.files()}
        found |= {inner for path in found if path.is_dir() for inner in path.rglob("*")}
        return sorted(path for path in found if path.is_file())


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of recordings, and not itself one."""
    return path.is_dir() and path.suffix.lower() not in _ENDINGS


def _first_part(path: Path) -> Path:
    name = re.sub(r"_split-\d+_", "_split-01_", path.name)
    return path.with_name(re.sub(r"-\d+(\.fif(\.gz)?)$", r"\1", name))


def _continues(path: Path, others: set[Path]) -> bool:
    """Tell whether a file is a later part of a split FIF whose start is among the others."""
    if (first := _first_part(path)) == path or first not in others:
        return False
    # A name alone does not tell a part from another run; only the file before it does.
    parts = [other for other in others - {path} if _first_part(other) == first]
    for other in filter(Path.is_file, parts):
        with (gzip.open if other.suffix == ".gz" else open)(other, "rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LINK_WITHIN, 0))
            if os.fsencode(path.name) in file.read():
                return True
    return False


def _plain_entry(path: Path) -> Entry:
    return Entry(Path(path.name.removesuffix(".gz")).stem, path)


def list_recordings(inputs: Sequence[Path], own: Collection[Path]) -> list[Entry]:
    """Give each recording once, with a name that is unique and safe as a folder's.

    ``own`` are the study's own files, which a folder may hold besides.
    """
    entries: list[Entry] = []
    # The target of a link may name a patient, where the link was made to hide that.
    for path in (Path(os.path.abspath(given)) for given in inputs):
        if is_bids(path):
            entries += [Entry(p.stem, p, path, *limb_of(p, path)) for p in find_recordings(path)]
        elif is_folder(path):
            inside = [p for p in sorted(path.glob("[!.]*")) if p.name.lower().endswith(_ENDINGS)]
            entries += [_plain_entry(p) for p in inside if p.resolve() not in own]
        else:
            entries.append(_plain_entry(path))
    paths = {entry.path for entry in entries}
    once: dict[Path, Entry] = {}
    for entry in (entry for entry in entries if not _continues(entry.path, paths)):
        # In a dataset kept by git-annex, equal files are links to one target.
        once.setdefault(entry.path if entry.root else entry.path.resolve(), entry)
    if not once:
        raise ValueError("No recordings were found; give files, a folder of them, or a BIDS root.")
    unsafe = re.compile(r'[<>:"/\\|?*\x00-\x1f]')
    names = {path: unsafe.sub("_", entry.name).strip(". ") or "_" for path, entry in once.items()}
    counts = Counter(name.lower() for name in names.values())
    for path in [path for path, name in names.items() if counts[name.lower()] > 1]:
        names[path] += f"-{zlib.crc32(bytes(path)):08x}"
    return [replace(once[path], name=name) for path, name in names.items()]
