"""Read a BIDS recording with its channels, reference, electrodes and events (BIDS 1.11).

``mne_bids.read_raw_bids`` will not do: it stops at a quoted table, also one of another subject,
and reads neither the references nor the samples of the events.
"""

import contextlib
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._extras import require
from .._log import warn
from ..io import PAUSE, SHIELDED, is_missing, one_spelling, open_file, read_tsv, set_band, to_float
from ..prepare import MAX_BYTES
from ..protocols import is_head, parse_name, short_name
from ..recording import (
    KEY_PLACES,
    LEAST_CAP,
    LEAST_REPEATS,
    SLOWEST,
    describe_channels,
    stated_band,
    trigger_picks,
)
from ._bids import metadata, sidecars

#: MNE's type for each of BIDS. An MEG sensor keeps the one that its file gives it.
_TYPES = {kind.upper(): kind for kind in "eeg ecog seeg dbs eog ecg emg resp".split()}
_TYPES |= {"TRIG": "stim", "VEOG": "eog", "HEOG": "eog"}
#: Frames that are MNE's head frame, and those with x to the nose and y to the left ear.
_HEAD_FRAMES = ("CapTrak", "ElektaNeuromag", "NeuromagElektaMEGIN", "ChietiItab")
_NOSE_FIRST = ("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
#: Where a file's own annotations tell of gaps in it, which events.tsv need not repeat.
_GAPS = ("BAD_ACQ_SKIP", "BAD boundary", "EDGE boundary")
#: The names that MNE's annotations keep for themselves.
_RESERVED = ("onset", "duration", "description", "ch_names")
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
#: Onsets that are rounded to this many s, or more, blur an early peak.
_COARSE = 0.01


class Opened(NamedTuple):
    """A recording, and what its sidecars say beyond that."""

    inst: Any
    #: The labels that go with each event code.
    labels: dict[str, list[str]]
    #: The reference that its electrodes share.
    reference: str | None = None


def _numbers(cells: list[str | None], name: str, path: Path) -> np.ndarray:
    """Read a column of numbers. A cell without a value is NaN."""
    try:
        return np.array([np.nan if cell is None else to_float(cell) for cell in cells])
    except ValueError:
        raise ValueError(f"{path.name}: A cell of {name} is no plain number; mend it.") from None


def _electrode_in(text: str | None) -> str | None:
    """Give the one electrode that a description such as "placed on Cz" names."""
    if not text or re.search(r"(?i)averag|bipolar|linked|between", text):
        return None
    if ear := re.fullmatch(r"(?i)\s*(left|right) (mastoid|ear\s?(lobe)?)\s*", text):
        return "A1" if ear[1].lower() == "left" else "A2"
    if parse_name(text)[0] and not parse_name(text)[1]:
        return short_name(text)
    words = [word for word in re.findall(r"\w+'?", text) if is_head(parse_name(word)[0])]
    return words[0] if len(words) == 1 else None


def _read_channels(inst: Any, path: Path) -> dict[str, str]:
    """Take the types, the bad channels and the band from channels.tsv, and give the references."""
    table, own = read_tsv(path, "name"), {name.lower(): name for name in inst.ch_names}
    names = [own.get((name or "").lower()) for name in table["name"]]
    if lacking := names.count(None):
        warn(f"{path.name} lists {lacking} channels that the recording lacks; check their names.")

    def column(heading: str) -> dict[str, str]:
        pairs = zip(names, table.get(heading, ()), strict=False)
        return {name: cell for name, cell in pairs if name and cell}

    old = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    stated = {
        k: v.upper() for k, v in column("type").items() if v.upper()[:3] not in ("MEG", "HLU")
    }
    kinds = {name: _TYPES.get(kind, "misc") for name, kind in stated.items()}
    inst.set_channel_types({k: v for k, v in kinds.items() if v != old[k]}, on_unit_change="ignore")
    if "status" in table:
        inst.info["bads"] = [k for k, cell in column("status").items() if cell.lower() == "bad"]
    head = {channel.name for channel in describe_channels(inst.info) if channel.on_head}
    # The file's own header counts first, since most tables are only a program's copy of it.
    if stated_band(inst.info) == (0, inst.info["sfreq"] / 2):
        with contextlib.suppress(ValueError):
            lows, highs = (
                [to_float(cell) for name, cell in column(heading).items() if name in head]
                for heading in ("low_cutoff", "high_cutoff")
            )
            # Early versions of BIDS had the two columns the other way round.
            set_band(inst, *sorted([max(lows, default=0), min(highs, default=np.inf)]))
    return column("reference")


def _refer(inst: Any, own: dict[str, str], common: str, load: bool) -> str | None:
    """Apply each electrode's ``own`` reference, or else the ``common`` one. Give that of most.

    Where they differ, each is named with its reference, as in ``CPz-Fpz``. Where they are one,
    that electrode is added as a flat channel, if the data may be loaded.
    """
    single = [ch for ch in describe_channels(inst.info) if ch.source == "name" and not ch.reference]
    stated = {channel.name: own.get(channel.name, common) for channel in single}
    references = {name: _electrode_in(text) or text for name, text in stated.items()}
    usual, count = next(iter(Counter(references.values()).most_common(1)), (common, 0))
    place = parse_name(_electrode_in(usual) or "")[0]
    recorded = [channel.name for channel in single if place and channel.electrode == place]
    others = [name for name in references if references[name] != usual and name not in recorded]
    is_cap = count >= LEAST_CAP
    if others and not is_cap:
        others = [name for name in references if not is_missing(references[name])]
    new = {name: f"{short_name(name)}-{references[name] or 'REF'}" for name in others}
    inst.rename_channels({old: name for old, name in new.items() if name not in inst.ch_names})
    if (others and not is_cap) or is_missing(usual):
        return None
    if recorded and np.ptp(inst.get_data(recorded[:1], tmax=min(inst.times[-1], 1))):
        return None  # a reference is flat, so the data has had a new one since
    # A cap has stand-ins for all but the electrodes of the first peaks.
    is_needed = place in KEY_PLACES if is_cap else bool(place)
    if load and is_needed and 8 * len(inst.ch_names) * len(inst.times) < MAX_BYTES:
        inst = inst if isinstance(inst, mne.Evoked) else inst.load_data()
        (inst if recorded else inst.add_reference_channels(usual)).set_eeg_reference([])
        for channel, ch in zip(describe_channels(inst.info), inst.info["chs"], strict=True):
            if channel.reference and channel.kind == "eeg":  # which that has left as they were
                ch["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
    return usual.capitalize()


def _place_electrodes(inst: Any, path: Path, system: dict[str, Any]) -> None:
    """Bring positions into the head frame, or drop them. MNE takes any frame for that one."""
    frame, scale = (
        system.get("EEGCoordinateSystem"),
        _METRES.get(system.get("EEGCoordinateUnits", "")),
    )
    marks = {str(k).upper(): v for k, v in system.get("AnatomicalLandmarkCoordinates", {}).items()}
    if any(
        system.get(f"AnatomicalLandmarkCoordinate{k}") != system.get(f"EEGCoordinate{k}")
        for k in ("System", "Units")
    ):
        marks = {}
    if frame in _NOSE_FIRST and scale:
        ear = 0.08 / scale
        marks = {"NAS": [ear, 0, 0], "LPA": [0, ear, 0], "RPA": [0, -ear, 0]}
    has_marks = {"NAS", "LPA", "RPA"} <= set(marks)
    inst.set_montage(None)
    if not scale or not (has_marks or frame in _HEAD_FRAMES):
        warn("The electrodes' positions are in an unknown frame, so only their names are used.")
        return
    table = read_tsv(path, "name")
    points = np.transpose([_numbers(table.get(axis, []), axis, path) for axis in "xyz"])
    pairs = zip(table["name"], scale * points, strict=False)
    places = {name: at for name, at in pairs if name in inst.ch_names and np.isfinite(at).all()}
    fiducials = [scale * np.array(marks[k], float) for k in ("NAS", "LPA", "RPA") if has_marks]
    coord_frame = "head" if frame in _HEAD_FRAMES else "unknown"
    montage = mne.channels.make_dig_montage(places, *fiducials, coord_frame=coord_frame)
    inst.set_montage(montage, on_missing="ignore")


def _onsets(table: dict[str, list], raw: mne.io.BaseRaw, path: Path) -> np.ndarray:
    """Give the events' times in s, from their samples where those say the same more exactly."""
    onsets, sfreq = _numbers(table["onset"], "onset", path), raw.info["sfreq"]
    known = onsets[np.isfinite(onsets)]
    steps = [
        10.0**-digits for digits in range(4) if np.allclose(known, known.round(digits), 0, 1e-9)
    ]
    step, exact = max(steps, default=0), np.full(len(onsets), np.nan)
    with contextlib.suppress(ValueError):
        exact = _numbers(table.get("sample", [None] * len(onsets)), "sample", path) / sfreq
    errors = (exact - onsets)[np.isfinite(exact - onsets)]
    # Samples may count from another start, or at a rate from before resampling.
    if step * sfreq > 1 and len(errors) and np.ptp(errors) <= step + 1 / sfreq:
        start = errors.mean() if abs(errors.mean()) > step else 0
        return np.where(np.isfinite(exact), exact - start, onsets)
    known = known[known <= raw.times[-1]]
    if step >= _COARSE and len(known) > LEAST_REPEATS and np.diff(known, 2).round(9).any():
        warn(
            f"The onsets in {path.name} are whole multiples of {1e3 * step:g} ms, which blurs the "
            "early peaks if they were rounded; write more digits, or add the column sample."
        )
    return onsets


def _as_codes(cells: list[str | None]) -> list[str | None]:
    """Give a column's cells one spelling each, so that 2, 2.0 and 2,0 are one code."""
    cells = [f"{to_float(c):.15g}" if c and _DECIMAL.fullmatch(c) else c for c in cells]
    spelling = one_spelling(filter(None, cells))
    return [cell and spelling.get(cell, cell) for cell in cells]


def _event_labels(types: list[str | None], values: list[str | None]) -> list[str]:
    """Name the events as MNE-BIDS does: by type, and where a type has several codes, by both."""
    pairs = Counter(zip(types, values, strict=True))
    counts: dict[str | None, list[int]] = {}
    for (kind, _), count in pairs.items():
        counts.setdefault(kind, []).append(count)
    # A value that hardly recurs is a count or a measurement, and no code.
    coded = {k for k, own in counts.items() if k and own[1:] and np.median(own) >= LEAST_REPEATS}
    return [
        f"{kind}/{value or 'na'}" if kind in coded else kind or value or "unnamed"
        for kind, value in zip(types, values, strict=True)
    ]


def _read_events(raw: mne.io.BaseRaw, path: Path) -> dict[str, list[str]]:
    """Put events.tsv in the place of a recording's own events. Give the labels of each code."""
    table = read_tsv(path, "onset")
    onsets = _onsets(table, raw, path)
    empty: list[str | None] = [None] * len(onsets)
    inside = np.isfinite(onsets) & (onsets <= raw.times[-1])
    if 2 * (n_late := np.sum(onsets > raw.times[-1])) > len(onsets):
        warn(f"{path.name} is not used, since most onsets are past the end; write them in seconds.")
        return {}
    if n_late:
        warn(f"{n_late} events of {path.name} are past the recording's end; it may be cut off.")
    if n_unknown := np.isnan(onsets).sum():
        warn(f"{n_unknown} events of {path.name} have no onset, and are left out.")
    if not inside.any():
        return {}
    durations = np.nan_to_num(_numbers(table.get("duration", empty), "duration", path)).clip(0)
    columns = {name: _as_codes(cells) for name, cells in table.items() if name not in _RESERVED}
    values, types = columns.get("value", empty), columns.get("stim_type", empty)
    labels = np.array(_event_labels(columns.get("trial_type", types), values))
    extras = [
        {name: cells[row] for name, cells in columns.items()} for row in np.flatnonzero(inside)
    ]
    notes = mne.Annotations(onsets[inside], durations[inside], labels[inside], extras=extras)
    gaps = raw.annotations[np.flatnonzero(np.isin(raw.annotations.description, _GAPS))]
    raw.set_annotations(notes, emit_warning=False)
    raw.annotations.append(gaps.onset, gaps.duration, gaps.description)
    # The table outranks a trigger channel, if it lists stimuli.
    trains = [onsets[inside & (labels == label)] for label in set(labels)]
    if not any(len(own) >= LEAST_REPEATS and np.median(np.diff(own)) < SLOWEST for own in trains):
        return {}
    lines = [*mne.pick_types(raw.info, stim=True), *trigger_picks(raw.info)]
    raw.drop_channels(list({raw.ch_names[pick] for pick in lines}))
    codes: dict[str, list[str]] = {}
    for value, label in dict.fromkeys(zip(values, labels.tolist(), strict=True)):
        codes.setdefault(str(value), []).append(label)
    return codes


def _read_data(path: Path, root: Path, sidecar: dict[str, Any]) -> Any:
    if path.suffix in (".nwb", ""):
        raise ValueError(f"MNE cannot read the format of {path.name}; export it as EDF or FIF.")
    if sidecar.get("RecordingType") == "epoched" and path.suffix not in (".set", ".fif"):
        bids = require("mne_bids", "Epochs in a continuous file")
        return bids.read_epochs_bids(bids.get_bids_path_from_fname(path).update(root=root))
    inst: Any = open_file(path, {}, maxshield=True)
    if isinstance(inst, mne.io.BaseRaw) and inst.info.get("maxshield"):
        warn(f"It {SHIELDED}.")
        inst.info = mne.Info({**inst.info, "maxshield": False})  # or MNE reads no average of it
    return inst


def read_bids(path: Path, root: Path, load: bool) -> Opened:
    """Read a recording with its sidecars. Without ``load``, it stays on the disk in any case."""
    sidecar, labels, reference = metadata(path, root, path.parent.name), {}, None
    inst = _read_data(path, root, sidecar)
    events, channels, electrodes = (
        sidecars(path, root, f"{name}.tsv")[-1:] for name in ("events", "channels", "electrodes")
    )
    if isinstance(inst, mne.io.BaseRaw) and events and PAUSE not in inst.annotations.description:
        labels = _read_events(inst, events[0])
    elif events and path.suffix.lower() in (".edf", ".bdf") and "EpochLength" not in sidecar:
        warn("The file is EDF+D with gaps, so its own annotations are used, and not events.tsv.")
    for part in inst if isinstance(inst, list) else [inst]:
        own = _read_channels(part, channels[0]) if channels else {}
        reference = _refer(part, own, str(sidecar.get("EEGReference", "")), load)
        if electrodes and path.parent.name == "eeg":
            _place_electrodes(part, electrodes[0], metadata(path, root, "coordsystem"))
    return Opened(inst, labels, reference)
