"""EDF files that MNE reads wrongly by itself: pauses, mixed rates and analogue triggers."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._electrodes import is_body, parse_name
from .._log import warn

_ANNOTATIONS = "EDF Annotations"
_ENTRY = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
#: The label of the moment at which the recording was paused.
PAUSE = "BAD_pause"


class _Header(NamedTuple):
    size: int
    discontinuous: bool
    #: The length of a record, in s.
    duration: float
    labels: list[str]
    units: list[str]
    #: The samples of each signal in a record.
    counts: list[int]


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin1")
        count = int(fixed[252:256])
        rest = file.read(256 * count).decode("latin1")

    def cells(start: int, width: int) -> list[str]:
        return [rest[start * count + width * k :][:width].strip() for k in range(count)]

    return _Header(
        size=256 * (count + 1),
        discontinuous=fixed[192:197] == "EDF+D",
        duration=float(fixed[244:252]),
        labels=cells(0, 16),
        units=cells(96, 8),
        counts=[int(cell) for cell in cells(216, 8)],
    )


def _paused_annotations(path: Path, header: _Header) -> mne.Annotations | None:
    """Give the annotations in the time of the samples, if the recording has pauses.

    The file counts their time with the pauses, and MNE joins the records without them.
    """
    if not header.discontinuous or _ANNOTATIONS not in header.labels:
        return None
    edges = 2 * np.cumsum([0, *header.counts])
    content = np.memmap(path, np.uint8, "r", header.size)
    records = content[: len(content) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
    signals = [k for k, label in enumerate(header.labels) if label == _ANNOTATIONS]
    texts = np.hstack([records[:, edges[k] : edges[k + 1]] for k in signals])
    entries = [_ENTRY.findall(row.tobytes()) for row in texts]
    starts = np.array([float(found[0][0]) for found in entries])
    pauses = np.flatnonzero(np.diff(starts) > header.duration + 1e-3) + 1
    if not len(pauses):
        return None
    notes = [(index * header.duration, 0.0, PAUSE) for index in pauses]
    for onset, duration, labels in (entry for found in entries for entry in found):
        index = max(int(np.searchsorted(starts, float(onset), "right")) - 1, 0)
        within = float(onset) - starts[index]
        for label in filter(None, labels.split(b"\x14")) if within < header.duration else ():
            notes.append(
                (
                    index * header.duration + within,
                    float(duration or 0),
                    label.decode(errors="replace"),
                )
            )
    return mne.Annotations(*zip(*notes, strict=True))


def read_edf(path: Path, **options: Any) -> mne.io.BaseRaw:
    """Read an EDF file at the rate of its EEG, with its events where they belong."""
    header = _read_header(path)
    signals = {n: c for n, c in zip(header.labels, header.counts, strict=True) if n != _ANNOTATIONS}
    triggers = [name for name in signals if re.fullmatch(r"(?i)trig(ger)?|status|stim", name)]
    needed = [name for name in signals if parse_name(name)[0] or not is_body(name)]
    known = [name for name in needed if parse_name(name)[0]] or needed or list(signals)
    # MNE would resample the EEG to the rate of the fastest muscle, and make its artifact ring.
    rates = {signals[name] for name in [*known, *triggers]}
    options["exclude"] = [name for name in signals if signals[name] not in rates]
    options["preload"] = len(rates) > 1  # resampling piece by piece leaves steps
    if any(header.units[header.labels.index(name)].lower().endswith("v") for name in triggers):
        options["stim_channel"] = None  # MNE would cut volts to whole numbers
    raw = mne.io.read_raw_edf(path, **options)
    if (notes := _paused_annotations(path, header)) is not None:
        raw.set_annotations(notes, emit_warning=False, verbose="error")
    return raw


def warn_of_pauses(raw: mne.io.BaseRaw) -> None:
    """Warn if MNE alone has read an EDF+ file with pauses, which puts its events off."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() != ".edf" or not path.is_file() or PAUSE in raw.annotations.description:
        return
    if _paused_annotations(path, _read_header(path)) is not None:
        warn(
            "The file is EDF+D with gaps, and MNE misplaces the annotations after them; give "
            "analyze the path, and not the Raw."
        )
