"""List the recordings of a study, from paths or from a BIDS root."""

import gzip
import os
import re
import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..io import Correction
from ._bids import applicable, find_recordings, is_bids, limb_of

_ENDINGS = (
    *(".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz", ".ds", ".con", ".sqd", ".gdf", ".cnt"),
    *(".mff", ".nwb", ".mefd", ".csv", ".tsv", ".txt", ".asc"),
)
#: A part of a split FIF names the next within so many bytes of its end.
_LINK_WITHIN = 4096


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
