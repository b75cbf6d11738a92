"""A reader's marks: which recording and limb they are for, and the verdicts that follow."""

import hashlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import warn
from ..io import Correction, joined_corrections, recording_name
from ..peaks import Peak, readers_verdict
from ..protocols import Protocol, labels_of, limb_name, parse_limb, plain_name, wave_levels
from ..recording import Stimulation
from ..result import capitalized, listed
from ._result import Analysis

#: The tables that are read without being named, if they lie among the results.
CORRECTIONS = ("corrections.csv", "corrections.xlsx")
#: A recording's code comes from so many of its samples, or of its epochs.
_SAMPLES, _EPOCHS = 2000, 5


def data_code(inst: Any, event: int | str | None) -> str:
    """Give a checksum by which a table of corrections knows a recording's event.

    A file's name may name a patient, so a page must not hold it. Users keep these codes, so what
    goes into them must never change.
    """
    inst = inst.raw if isinstance(inst, Stimulation) else inst
    if isinstance(inst, mne.io.BaseRaw):
        middle = inst.n_times // 2
        parts = [inst.get_data(start=middle, stop=middle + _SAMPLES, verbose="error")]
    elif isinstance(inst, mne.BaseEpochs):
        with mne.use_log_level("error"):
            parts = [inst[:_EPOCHS].get_data()]
    else:
        parts = [evoked.data for evoked in ([inst] if isinstance(inst, mne.Evoked) else inst)]
    # Replications may be given in any order.
    contents = sorted(np.asarray(part, "<f4").tobytes() for part in parts)
    contents.append(b"" if event is None else str(event).encode(errors="replace"))
    return f"data-{hashlib.sha256(b''.join(contents)).hexdigest()[:10]}"


def is_named(row: Correction) -> bool:
    """Tell whether a row gives its recording's name, rather than its code or nothing."""
    return re.fullmatch(r"(data-[0-9a-f]{10})?", row.recording) is None


def file_names(given: Any) -> set[str]:
    """Give the names by which a table may call a file, or a recording that was read from one."""
    paths = [given] if isinstance(given, str | Path) else getattr(given, "filenames", ())
    paths = [path for path in paths if path]
    return {plain_name(name) for path in paths for name in (Path(path).name, recording_name(path))}


def table_in(folder: Path) -> list[Path]:
    """Give the table of corrections that lies in a folder, if there is one."""
    tables = [folder / name for name in CORRECTIONS if (folder / name).exists()]
    if tables[1:]:
        raise ValueError(f"There are both {' and '.join(CORRECTIONS)}; keep one.")
    return tables


def as_corrections(given: Any) -> list[Correction]:
    """Read the argument ``corrections``: tables, marks in s, or such marks for each limb."""
    if given is None:
        return []
    if isinstance(given, list | tuple) and all(isinstance(row, Correction) for row in given):
        return list(given)
    if isinstance(given, str | Path | list | tuple):
        return joined_corrections(given, named=False)
    if not isinstance(given, Mapping):
        raise TypeError("corrections must be a file, a list of files, or a dict.")
    rows = []
    for key, marks in given.items():
        if isinstance(marks, Mapping):
            protocol, side = parse_limb(key)
            limb = limb_name(protocol.name, side)
            rows += [Correction("", limb, name, latency) for name, latency in marks.items()]
        else:
            rows.append(Correction("", "", key, marks))
    return rows


def rows_for(
    rows: Sequence[Correction], analysis: Analysis, names: Collection[str]
) -> list[Correction]:
    """Give the rows of a recording. One without a name takes a table that names just one."""
    if not names and len({row.mark[0] for row in rows}) == 1 and is_named(rows[0]):
        return list(rows)
    return [row for row in rows if row.mark[0] in ("", analysis._recording, *names)]


def warn_of_other_data() -> None:
    """Say that a table of corrections has rows for what is not analysed."""
    warn(
        "Corrections for another recording or limb are not used; save them from this recording's "
        "report, or write its file's name in the column recording."
    )


def own_marks(
    rows: Iterable[Correction], protocol: Protocol, side: str | None, alone: bool
) -> dict[str, Correction]:
    """Give the corrections of one limb, by wave. ``alone`` says that there is no other limb."""
    limbs = ("", limb_name(protocol.name, side), protocol.name, side)
    marks: dict[str, Correction] = {}
    waves = {plain_name(label): name for name, label in labels_of(protocol).items()}
    waves |= {plain_name(name): name for name in wave_levels(protocol)}
    for row in rows:
        name = waves.get(row.mark[2], row.component)
        is_own = row.limb in limbs or (alone and side is None and protocol.name in row.limb)
        if row.accepted:
            if is_own:
                marks.pop(name, None)
        elif not (row.limb or alone):
            raise ValueError("There are several limbs; name the limb in each correction.")
        elif is_own:
            marks[name] = row
        elif alone:
            raise ValueError(f"A correction is for {row.limb}, which is not analysed; mend that.")
    if unknown := set(marks) - set(waves.values()):
        raise ValueError(f"A correction is for {min(unknown)}, which is not measured; mend that.")
    return marks


def the_reader(rows: Iterable[Correction]) -> str:
    """Name who has made some corrections."""
    initials = listed(row.reader for row in rows if row.reader)
    return f"the reader ({initials})" if initials else "the reader"


def _change(before: Peak, after: Peak) -> str:
    if not after.found:
        return f"removed the {after.called}" if before.found else f"ruled out the {after.called}"
    if not before.found:
        return f"marked the {after.called} at {1e3 * after.latency:.1f} ms"
    return (
        f"moved the {after.called} from {1e3 * before.latency:.1f} to {1e3 * after.latency:.1f} ms"
    )


def with_marks(analysis: Analysis, marks: Mapping[str, Correction], name: str = "") -> Analysis:
    """Apply a reader's marks, and let each level's verdict follow them.

    ``name`` is what a study calls the recording, and what its page then saves corrections under.
    """
    analysis = replace(analysis, _recording=name or analysis._recording)
    if not marks:
        return analysis
    before, protocol = analysis.peaks, analysis.protocol
    peaks = before.correct(**{wave: row.latency for wave, row in marks.items()})
    levels, reasons, ceilings = {**analysis.levels}, {**analysis.reasons}, {**analysis.ceilings}
    # What was said of a peak no longer holds once it is moved.
    outdated = tuple(f"The {before[wave].called} " for wave in marks)
    notes = [note for note in analysis.notes if not note.startswith(outdated)]
    overruled = {}
    for level, tested in analysis.levels.items():
        if not (own := [wave for wave in marks if wave_levels(protocol)[wave] == level]):
            continue
        changes = listed(_change(before[wave], peaks[wave]) for wave in own)
        done = f"{capitalized(the_reader(marks[wave] for wave in own))} has {changes}"
        levels[level] = readers_verdict(peaks, protocol, level, tested)
        if levels[level] != tested:
            done += f", so the {level} response is {levels[level]}; the test had it {tested}"
            overruled[level], ceilings[level], reasons[level] = tested, np.inf, f"{done}."
        notes.append(f"{done}.")
    detection, source = analysis.detection, analysis.localization
    if (main := wave_levels(protocol)[protocol.components[0].name]) in overruled:
        detection = replace(detection, verdict=levels[main], reason=reasons[main])
    if source is not None and not (detection.present and peaks[source.component].found):
        source = None
    elif source is not None and source.component in marks:
        notes.append(f"The source is that of the {source.component} before it was moved.")
    automatic = {wave: before[wave].latency if before[wave].found else None for wave in marks}
    return replace(
        analysis,
        detection=detection,
        peaks=peaks,
        localization=source,
        notes=notes,
        levels=levels,
        reasons=reasons,
        ceilings=ceilings,
        _marks={wave: row._replace(automatic=automatic[wave]) for wave, row in marks.items()},
        _overruled=overruled,
    )


def corrected_by(analyses: Iterable[Analysis]) -> str:
    """Name who has corrected some analyses, if anybody has."""
    rows = [row for analysis in analyses for row in analysis._marks.values()]
    return the_reader(rows) if rows else ""
