"""List the recordings of a study: files, the files of folders, and those of BIDS datasets."""

import gzip
import os
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._log import warn
from ..examination import person_in
from ..io import ENDINGS, PARTICIPANTS, Correction, is_folder, recording_name
from ._bids import applicable, entities, find_recordings, is_bids, limb_of

#: The endings of the files that belong to a recording of the same name.
_COMPANIONS = r"\.(eeg|vmrk|amrk|fdt|dat|rs3|ce[fo]|cdt\.\w+|21e|log|pnt|head|evt)"
#: Endings under which some formats that MNE reads lie, and many other files.
_PERHAPS = (".mat", ".bin", ".dat", ".raw", ".hdr", ".snirf", ".xls", ".tab", ".prn")
#: A part of a split FIF names the next within so many bytes of its end.
_LINK_WITHIN = 4096


def _named_within(path: Path) -> set[Path]:
    """Give the files that a BrainVision header names, which need not have its own name."""
    if path.suffix.lower() not in (".vhdr", ".ahdr") or not path.is_file():
        return set()
    content = path.read_bytes()
    text = content.decode("utf-8" if b"Codepage=UTF-8" in content else "latin1", "replace")
    names = re.findall(r"(?m)^(?:Data|Marker)File=(.*?)\s*$", text)
    return {path.parent / Path(name).name for name in names}


def _companions(path: Path, others: list[Path]) -> set[Path]:
    """Give the files that belong to a recording by their name, with the parts of a split FIF."""
    stem = re.escape(path.name.removesuffix(path.suffix)).replace(r"split\-01", r"split\-\d+")
    ending = r"(-\d+)?\.fif" if path.suffix == ".fif" else _COMPANIONS
    pattern = re.compile(stem + ending, re.IGNORECASE)
    return {other for other in others if other != path and pattern.fullmatch(other.name)}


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
    #: What the plan has found that all must share: a band, the average as a cap's reference, and
    #: the spelling of each condition that has several.
    band: tuple[float, float] | None = None
    average: bool = False
    spelling: tuple[tuple[str, str], ...] = ()
    #: A patient's height and age.
    traits: tuple[tuple[str, float], ...] = ()

    @property
    def task(self) -> str:
        """The task in its name, if there is one."""
        return entities(self.path).get("task", "")

    def files(self) -> list[Path]:
        """List the files that the result depends on."""
        if self.root is not None:
            found = {self.path, *applicable(self.path, self.root)}
        else:
            found = {self.path, *_companions(self.path, list(self.path.parent.glob("*")))}
        found |= _named_within(self.path)
        found |= {path for run in self.runs for path in run.files()}
        found |= {inner for path in found if path.is_dir() for inner in path.rglob("*")}
        return sorted(path for path in found if path.is_file())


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
    return Entry(recording_name(path), path)


def _ending(path: Path) -> str:
    """Give a file's ending. What follows the dot in "Dr. Smith" is none."""
    if path.is_dir():
        return "folder"
    return path.suffix.lower() if re.fullmatch(r"\.[A-Za-z0-9]{1,5}", path.suffix) else "file"


def _of_folder(folder: Path, own: Collection[Path]) -> tuple[list[Entry], Counter[str]]:
    """Give a folder's recordings, and how many other files it has of each ending."""
    inside = [path for path in sorted(folder.glob("[!.]*")) if path.resolve() not in own]
    inside = [path for path in inside if path.name.lower() not in PARTICIPANTS]
    # Excel's lock files start with a tilde.
    found = [p for p in inside if p.name.lower().endswith(ENDINGS) and not p.name.startswith("~$")]
    others = [path for path in inside if path not in found or path.suffix.lower() == ".eeg"]
    parts = {part for path in found for part in (*_companions(path, others), *_named_within(path))}
    rest = [path for path in inside if path not in found and path not in parts]
    endings = Counter(map(_ending, rest))
    if perhaps := sorted(set(endings) & set(_PERHAPS)):
        warn(
            f"Files that end in {', '.join(perhaps)} are passed over; name any that are recordings."
        )
    return [_plain_entry(path) for path in found if path not in parts], endings


def list_recordings(
    inputs: Sequence[Path], own: Collection[Path]
) -> tuple[list[Entry], Counter[str]]:
    """Give each recording once, with a name that is unique and safe as a folder's.

    ``own`` are the study's own files, which a folder may hold besides. Other files are counted by
    their ending, since their names may name a patient.
    """
    entries: list[Entry] = []
    passed: Counter[str] = Counter()
    # The target of a link may name a patient, where the link was made to hide that.
    for path in (Path(os.path.abspath(given)) for given in inputs):
        if is_bids(path):
            entries += [Entry(p.stem, p, path, *limb_of(p, path)) for p in find_recordings(path)]
        elif is_folder(path):
            found, endings = _of_folder(path, own)
            entries, passed = entries + found, passed + endings
        else:
            entries.append(_plain_entry(path))
    paths = {entry.path for entry in entries}
    once: dict[Path, Entry] = {}
    for entry in (entry for entry in entries if not _continues(entry.path, paths)):
        # In a dataset kept by git-annex, equal files are links to one target.
        once.setdefault(entry.path if entry.root else entry.path.resolve(), entry)
    if not once:
        raise ValueError("No recordings were found; give files, a folder of them, or a BIDS root.")
    return with_safe_names(once), passed


def by_person(paths: list[Path], own: Collection[Path]) -> tuple[list[Entry], Counter[str]]:
    """Give an entry for each patient, whose further files are its runs.

    A patient is a folder within a folder, a session of a BIDS subject, or the files of one folder
    whose names differ only by the limb and the run.
    """
    tops = [Path(os.path.abspath(path)) for path in paths if is_folder(path) and not is_bids(path)]
    inner = [path for top in tops for path in sorted(top.glob("[!.]*")) if is_folder(path)]
    inner = [path for path in inner if path.resolve() not in own]
    entries, passed = list_recordings([*paths, *inner], own)
    passed -= Counter(folder=len(inner))
    files = defaultdict(list)
    for entry in entries:
        folder, keys = entry.path.parent, entities(entry.path)
        if entry.root is not None:
            patient = entry.root / "_".join(f"{k}-{keys[k]}" for k in ("sub", "ses") if k in keys)
        elif folder in inner:
            patient = folder
        else:
            patient = folder / person_in(recording_name(entry.path))
        files[patient].append(entry)
    patients = {
        key: replace(own[0], name=key.name, runs=tuple(own[1:]))
        for key, own in sorted(files.items())
    }
    return with_safe_names(patients), passed


def with_safe_names(entries: dict[Path, Entry]) -> list[Entry]:
    """Give each entry a name that is unique, and safe as a folder's."""
    unsafe = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]')
    names = {
        path: unsafe.sub("_", entry.name).strip(". ") or "_" for path, entry in entries.items()
    }
    counts = Counter(name.lower() for name in names.values())
    for path in [path for path, name in names.items() if counts[name.lower()] > 1]:
        names[path] += f"-{zlib.crc32(bytes(path)):08x}"
    return [replace(entries[path], name=name) for path, name in names.items()]


def people_tables(inputs: Sequence[Path], given: str | Path | None) -> list[Path]:
    """Give the user's table of heights and ages, or else those that lie among the recordings."""
    if given is not None:
        return [Path(given).resolve()]
    folders = dict.fromkeys(path if is_folder(path) else path.parent for path in inputs)
    tables = (folder / name for folder in folders for name in PARTICIPANTS)
    return [table.resolve() for table in tables if table.is_file()]
