"""List the recordings of a study, from paths or from a BIDS root."""

import csv
import json
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._extras import require
from ..io._text import read_lines
from ..protocols import read_label

_BIDS_ENDINGS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".ds", ".con", ".sqd")
_ENDINGS = (*_BIDS_ENDINGS, ".fif.gz", ".gdf", ".cnt", ".mff", ".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Entry:
    """A recording, with what its metadata says."""

    name: str
    path: Path
    root: Path | None = None
    nerve: str | None = None
    side: str | None = None

    def files(self) -> list[Path]:
        """List the files that the result depends on."""
        stem = self.path.name.removesuffix(self.path.suffix)
        if self.root is not None:
            stem = stem.rpartition("_")[0] + "_"
        parts = re.compile(
            re.escape(stem) + (r".*" if self.root else r"(\.(eeg|vmrk|fdt|dat)|-\d+\.fif)")
        )
        found = {self.path, *(p for p in self.path.parent.glob("*") if parts.fullmatch(p.name))}
        if self.root is not None:
            found |= {
                *self.path.parent.glob("*_electrodes.tsv"),
                *self.path.parent.glob("*_coordsystem.json"),
            }
        if self.path.suffix == ".vhdr" and self.path.is_file():
            names = re.findall(r"(?m)^(?:Data|Marker)File=(.*?)\s*$", self.path.read_text("latin1"))
            found |= {self.path.with_name(Path(name).name) for name in names if name}
        found |= {inner for path in found if path.is_dir() for inner in path.rglob("*")}
        return sorted(path for path in found if path.is_file())


def is_bids(path: Path) -> bool:
    """Tell whether a folder is a BIDS root."""
    return (path / "dataset_description.json").is_file()


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of recordings, and not itself one."""
    return path.is_dir() and path.suffix.lower() not in _ENDINGS


def _table_row(path: Path, key: str) -> str:
    """Give the text of the row of a TSV file that starts with ``key``."""
    rows = csv.reader(read_lines(path) if path.is_file() else [], delimiter="\t")
    cells = next((row[1:] for row in rows if row and row[0].strip() == key), [])
    # Other columns, such as handedness, also hold "L" and "R".
    named = [cell for cell in cells if read_label(cell)[0]]
    return " ".join(
        named
        + [
            c
            for c in cells
            if named and not read_label(named[0])[1] and c.lower() in ("left", "right")
        ]
    )


def _bids_label(found: Any) -> tuple[str | None, str | None]:
    """Look for nerve and side, from the most specific place to the least."""
    path, subject = Path(found.fpath), f"sub-{found.subject}"
    session = f"_ses-{found.session}" if found.session else ""
    texts = [
        _table_row(
            path.parents[1] / f"{subject}{session}_scans.tsv", f"{path.parent.name}/{path.name}"
        ),
        _table_row(Path(found.root) / subject / f"{subject}_sessions.tsv", session[1:]),
        f"{found.task} {found.acquisition}",
    ]
    try:
        sidecar = json.loads(path.with_suffix(".json").read_text("utf-8-sig"))
        texts += [str(sidecar.get(key, "")) for key in ("TaskName", "TaskDescription")]
    except (OSError, ValueError):  # reading the recording reports a broken sidecar
        pass
    return next((label for label in map(read_label, texts) if label[0]), (None, None))


def _bids_entries(root: Path) -> list[Entry]:
    kinds = ["eeg", "meg", "ieeg"]
    found = require("mne_bids", "A BIDS study").find_matching_paths(
        root, datatypes=kinds, suffixes=kinds, extensions=list(_BIDS_ENDINGS)
    )
    return [
        Entry(Path(one.fpath).stem, Path(one.fpath), root, *_bids_label(one))
        for one in sorted(found, key=str)
        if Path(one.fpath).relative_to(root).parts[0].startswith("sub-")
        and int(one.split or 1) == 1
    ]


def list_recordings(inputs: Sequence[Path], out: Path) -> list[Entry]:
    """Give each recording once, with a name that is unique and safe as a folder's."""
    entries: list[Entry] = []
    for path in (one.resolve() for one in inputs):
        if is_bids(path):
            entries += _bids_entries(path)
        else:
            paths = [path]
            if is_folder(path):
                paths = [
                    p
                    for p in sorted(path.glob("[!.]*"))
                    if p.name.lower().endswith(_ENDINGS) and p != out / "study.csv"
                ]
            entries += [
                Entry(
                    p.name.removesuffix(".gz").removesuffix(
                        p.suffix if p.suffix != ".gz" else ".fif"
                    ),
                    p,
                )
                for p in paths
            ]
    entries = list({entry.path: entry for entry in entries}.values())
    if not entries:
        raise ValueError("No recordings were found; give files, a folder of them, or a BIDS root.")
    names = [re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", e.name).strip(". ") or "_" for e in entries]
    counts = Counter(name.lower() for name in names)
    return [
        Entry(
            name + f"-{zlib.crc32(bytes(e.path)):08x}" * (counts[name.lower()] > 1),
            e.path,
            e.root,
            e.nerve,
            e.side,
        )
        for name, e in zip(names, entries, strict=True)
    ]
