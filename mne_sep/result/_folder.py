"""Replace the results in a folder as a whole, and leave all other files alone."""

import contextlib
import json
from collections.abc import Collection, Iterator
from pathlib import Path

from ._output import drafts_of, remove_draft, remove_empty, together, write_json

#: The list of the files that the last run wrote in a folder.
LISTING = ".mne_sep_files"
#: Releases up to 0.11 kept no list. A file that starts so, but for spaces, is one of theirs, and
#: vouches for those that were written with it.
_WRITTEN_WITH = {
    ("results.json", '{"format_version":1,"verdict"'): "peaks.csv report.html",
    ("results.json", '{"format_version":1,"summary"'): "measures.csv report.html",
    ("record.json", '{"format_version":1,"rows"'): "report.html conditions.csv contrasts.csv "
    "conditions-ave.fif",
    ("study.csv", "recording,nerve,side,verdict,"): "report.html",
    ("group.csv", "person,group,side,condition,"): "contrasts.csv group-ave.fif",
    ("desc-sep_peaks.json", '{"nerve":'): "dataset_description.json .bidsignore "
    "sub-*/**/*_desc-*[sS]ep_peaks.*",
}


def _unlisted(folder: Path) -> set[Path]:
    found: set[Path] = set()
    for (name, start), patterns in _WRITTEN_WITH.items():
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            if b"".join(file.read(2 * len(start)).split()).startswith(start.encode()):
                found |= {path for own in (name, *patterns.split()) for path in folder.glob(own)}
    for limb in folder.glob("*/") if folder / "record.json" in found else ():
        found |= _unlisted(limb)
    return found


def own_files(folder: Path) -> set[Path]:
    """Give the files that the last run wrote in a folder."""
    try:
        names = json.loads((folder / LISTING).read_bytes())["files"]
        listed = [folder / name for name in names]
    except (OSError, ValueError, KeyError, TypeError):
        return _unlisted(folder)
    return {path for path in listed if path.resolve().is_relative_to(folder.resolve())}


def _remove(paths: Collection[Path], folder: Path, spared: Collection[Path]) -> None:
    for path in paths:
        if not (path.is_dir() or path.resolve() in spared):
            path.unlink(missing_ok=True)
            remove_empty(path.parent, folder)


@contextlib.contextmanager
def replacing(folder: Path, spared: Collection[Path] = ()) -> Iterator[None]:
    """Let the files of a block take the place of all that the last run wrote in a folder.

    Nothing changes unless all are written. The one that is written last goes first and comes back
    last, so that it never vouches for a mixture. ``spared`` are the inputs of this run.
    """
    with together():
        yield
        drafts = drafts_of()
        new, old = [path for _, path in drafts], own_files(folder)
        names = sorted(path.relative_to(folder).as_posix() for path in new)
        write_json(folder / LISTING, {"files": names})
        drafts.insert(0, drafts.pop())  # the list is there before any file that it names
        _remove([*new[-1:], *(old - set(new))], folder, spared)
    for parent in {path.parent for path in (*old, *new)}:  # what a killed run had begun
        for draft in parent.glob(".*-*"):
            remove_draft(draft, folder)


def clear(folder: Path, spared: Collection[Path] = ()) -> None:
    """Remove all that the last run wrote in a folder, and the folder if that was all."""
    listed = sorted(own_files(folder), key=lambda path: path.name == "record.json")
    _remove([*listed, folder / LISTING], folder.parent, spared)
