"""Find the recordings of a BIDS dataset, and what its names and tables say of them."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from ..io import read_tsv
from ..protocols import read_label

_KINDS = ("eeg", "meg", "ieeg")
#: Files that are named like a recording, and belong to one.
_COMPANIONS = (".json", ".eeg", ".vmrk", ".fdt", ".mrk", ".tsv", ".md5")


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
    for folder in path.parents[: len(path.parts) - len(root.parts)][::-1]:
        names = [name for name in os.listdir(folder) if name.endswith(ending) and name[0] != "."]
        for other in sorted((folder / name for name in names), key=lambda p: (len(entities(p)), p)):
            keys = {k: v for k, v in entities(other).items() if k not in ("split", "space")}
            of_dataset = other.name.startswith(("participants", "dataset_"))
            is_sidecar = other.suffix in (".json", ".tsv") and not of_dataset
            if keys.items() <= own.items() and (is_sidecar or (folder == path.parent and keys)):
                found.append(other)
    return found


def sidecars(path: Path, root: Path, ending: str) -> list[Path]:
    """List a recording's sidecars of one kind, such as ``events.tsv``, the most specific last."""
    return [
        other for other in applicable(path, root, ending) if other.name.split("_")[-1] == ending
    ]


def metadata(path: Path, root: Path, suffix: str) -> dict[str, Any]:
    """Merge the JSON sidecars of one kind."""
    merged: dict[str, Any] = {}
    for sidecar in sidecars(path, root, f"{suffix}.json"):
        try:
            merged |= json.loads(sidecar.read_bytes())
        except (ValueError, TypeError):
            raise ValueError(f"{sidecar.name} is no JSON object; mend it.") from None
    return merged


def _table_row(path: Path, column: str, key: str) -> str:
    """Give the cells of a table's row that name a limb."""
    try:
        table = read_tsv(path, column)
        row = table[column].index(key)
    except (OSError, ValueError):
        return ""
    cells = [own[row] or "" for name, own in table.items() if name != column]
    # Other columns, such as handedness, also hold "L" and "R".
    named = [cell for cell in cells if read_label(cell)[0]]
    if named and not read_label(named[0])[1]:
        named += [cell for cell in cells if cell.lower() in ("left", "right")]
    return " ".join(named)


def limb_of(path: Path, root: Path) -> tuple[str | None, str | None]:
    """Look for nerve and side, from the most specific place to the least."""
    keys, sidecar = entities(path), {}
    subject = f"sub-{keys['sub']}"
    session = f"_ses-{keys['ses']}" if "ses" in keys else ""
    with contextlib.suppress(OSError, ValueError):  # reading the recording reports that
        sidecar = metadata(path, root, path.parent.name)
    scans = path.parents[1] / f"{subject}{session}_scans.tsv"
    texts = [
        _table_row(scans, "filename", f"{path.parent.name}/{path.name}"),
        _table_row(root / subject / f"{subject}_sessions.tsv", "session_id", session[1:]),
        f"{keys.get('task')} {keys.get('acq')}",
        *(str(sidecar.get(key, "")) for key in ("TaskName", "TaskDescription")),
    ]
    return next((label for label in map(read_label, texts) if label[0]), (None, None))
