"""EDF and BDF files, of which MNE by itself misreads pauses, mixed rates and some units."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import logger, warn
from ..protocols import is_body, is_trigger, limb_name, parse_name, read_label
from ._edf_file import EdfFile, Signal
from ._waveforms import FEW

EDF_ENDINGS = (".edf", ".bdf")
#: The label of the moment at which the recording was paused.
PAUSE = "BAD_pause"
CUT_OFF = "The file is shorter or longer than its header says; it may be cut off."
#: The most memory that a file may take where it must be loaded, in bytes.
_MAX_BYTES = 4e9
#: The units that MNE scales rightly, padded with spaces.
_PLAIN_UNITS = (b"V", b"mV", b"uV", b"\xb5V")
#: Stretches of up to this length, in s, are sweeps or averages.
_LONGEST_SWEEP = 1.0


def _is_trigger(signal: Signal) -> bool:
    return is_trigger(signal.label) or signal.label.lower() == "status"  # BioSemi's


def _has_odd_unit(signal: Signal) -> bool:
    return bool(signal.volts) and signal.fields["unit"].strip() not in _PLAIN_UNITS


def _of_head(file: EdfFile) -> list[Signal]:
    """Give the signals that hold the cortex's response. Their rate and their filters count."""
    head = [s for s in file.signals if not (_is_trigger(s) or is_body(s.label))]
    return [signal for signal in head if parse_name(signal.label)[0]] or head or file.signals


def _band(signals: list[Signal]) -> tuple[float, float]:
    """Give the band that all of some signals have. Each states its own filters."""
    lows, highs = zip(*(signal.band for signal in signals), strict=True)
    return max(lows), min(highs)


def set_band(inst: Any, low: float, high: float) -> None:
    """State the band of a recording that has just been read, unless it is none."""
    high = min(high, inst.info["sfreq"] / 2)
    if low < high:
        inst.info = mne.Info({**inst.info, "highpass": float(low), "lowpass": float(high)})


def _choose(file: EdfFile) -> tuple[list[Signal], int]:
    """Give the signals to read, and the samples in a record that they all get: the EEG's."""
    known = [signal for signal in file.signals if parse_name(signal.label)[0]]
    others = [signal for signal in file.signals if not _is_trigger(signal)]
    counts = Counter(signal.count for signal in _of_head(file))
    count = max(counts, key=lambda length: (counts[length], length))
    left_out = [signal for signal in others if signal.count != count and signal not in known]
    return [signal for signal in file.signals if signal not in left_out], count


def _at_rate(values: np.ndarray, size: int, pulses: bool) -> np.ndarray:
    """Bring a signal to another number of samples, in ways that do not ring."""
    places = np.arange(size) * (step := len(values) / size)
    if pulses:  # the value furthest from rest, so that no short pulse is lost
        first = places.astype(int)
        low, high = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
        return np.where(low + high > 2 * np.median(values), high, low)
    if step <= 1:
        return np.interp(places, np.arange(len(values)), values)
    # The mean over each new sample's time.
    edges = np.append(places - step / 2, places[-1] + step / 2).clip(-0.5, len(values) - 0.5)
    area = np.interp(edges, np.arange(len(values) + 1) - 0.5, np.append(0, values.cumsum()))
    return np.diff(area) / np.diff(edges)


def _signals(file: EdfFile) -> mne.io.BaseRaw:
    """Read the signals at one rate and in V. MNE does so, without loading, where it can."""
    read = mne.io.read_raw_bdf if file.path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    kept, count = _choose(file)
    # Any byte is Latin-1. The annotations are read again, as what they are.
    options: dict[str, Any] = dict(encoding="latin1", exclude_after_unique=True, verbose="error")
    if any(signal.volts for signal in kept if _is_trigger(signal)):
        options["stim_channel"] = None  # MNE would cut volts to whole numbers
    raw = read(file.path, **options)
    names = [name for name in raw.ch_names if "DF Annotations" not in name]
    name_of = dict(zip(file.signals, names, strict=True))
    same = [name_of[signal] for signal in kept if signal.count == count]
    if same != raw.ch_names:
        raw = read(file.path, exclude=[n for n in raw.ch_names if n not in same], **options)

    if odd := [signal for signal in kept if signal.count != count or _has_odd_unit(signal)]:
        if 8.0 * len(kept) * raw.n_times > _MAX_BYTES:
            raise ValueError(
                "with its rates or units it must be loaded, and is over "
                f"{_MAX_BYTES / 1e9:.0f} GB; export a part"
            )
        # As an array it no longer points to the file, which MNE would read otherwise.
        raw = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
        for signal in odd:
            row = _at_rate(file.values(signal), raw.n_times, _is_trigger(signal))[None]
            if signal.count == count:
                raw[[same.index(name_of[signal])], :] = row
                continue
            kind = "misc" if _is_trigger(signal) else "eeg"
            info = mne.create_info([name_of[signal]], raw.info["sfreq"], kind)
            raw.add_channels([mne.io.RawArray(row, info, verbose="error")], force_update_info=True)
            logger.info("%s is brought to the rate of the EEG", signal.label)
    padded = {name_of[signal]: re.sub("\0+", "", name_of[signal]).strip() for signal in kept}
    raw.rename_channels({old: new for old, new in padded.items() if old != new}, verbose="error")
    set_band(raw, *_band(_of_head(file)))
    _warn_of_signals(file, kept)
    return raw


def _warn_of_signals(file: EdfFile, kept: list[Signal]) -> None:
    """Name the signals that might hold a response, but are left out or have no known unit."""
    if left := [signal.label for signal in file.signals if signal not in kept]:
        unknown = [label for label in left if not is_body(label)]
        tell = warn if unknown else logger.info
        tell(f"Left out, since their rate is not the EEG's: {', '.join((unknown or left)[:8])}.")
    electrodes = [signal for signal in kept if parse_name(signal.label)[0]]
    if odd := [signal for signal in electrodes if signal.unit and not signal.volts]:
        warn(
            f"The unit of {odd[0].label}, {odd[0].unit!r}, is no voltage that is known, so its "
            "values are taken as volts; export it in uV."
        )


def _annotations(file: EdfFile) -> mne.Annotations:
    """Give the annotations in the time of the samples.

    The file counts their time with the pauses, and the records are joined without them.
    """
    notes = [(index * file.duration, 0.0, PAUSE) for index in file.pauses]
    marked = file.notes
    spans = np.reshape([(note.onset, note.onset + note.duration) for note in marked], (-1, 2))
    records = (np.searchsorted(file.starts, spans + 1e-9, "right") - 1).clip(0)
    within = spans - file.starts[records]
    # A time within a pause becomes the moment of the pause.
    moved = records * file.duration + np.minimum(within, file.duration)
    for note, (start, stop), was_on in zip(
        marked, moved, within[:, 0] < file.duration, strict=True
    ):
        if was_on or stop > start:  # else nothing was recorded then
            # MNE writes the channel of an annotation after "@@".
            notes.append((start, stop - start, note.label.partition("@@")[0]))
    return mne.Annotations(*zip(*notes, strict=True) if notes else ([], [], []))


def _as_sweeps(file: EdfFile, raw: mne.io.BaseRaw) -> mne.BaseEpochs | list[mne.Evoked] | None:
    """Give the stretches between pauses as sweeps or averages, if each is one."""
    firsts, sfreq = np.append(0, file.pauses), raw.info["sfreq"]
    lengths = np.diff(firsts, append=file.n_records) * file.duration
    if np.ptp(lengths) > 0 or lengths[0] > _LONGEST_SWEEP:
        return None
    notes, size = raw.annotations, raw.n_times // len(firsts)
    samples = np.round(notes.onset * sfreq).astype(int)[notes.description != PAUSE]
    labels = notes.description[notes.description != PAUSE]
    stretch, place = np.divmod(samples, size)
    # The stimulus is what is marked at one place in every stretch.
    places = [at for at in np.unique(place) if len({*stretch[place == at]}) == len(firsts)]
    if len(places) > 1 or (len(samples) and not places):
        return None
    zero = places[0] if places else 0
    named = dict(zip(stretch[place == zero].tolist(), map(str, labels[place == zero]), strict=True))
    if not places:
        warn("The file's records are sweeps with no stimulus marked, so each starts at time zero.")
    names = [named.get(index, "sweep") for index in range(len(firsts))]
    data = raw.get_data().reshape(-1, len(firsts), size).swapaxes(0, 1)
    if len(firsts) < FEW:
        limbs = [limb_name(*read_label(name)) for name in names]
        return [
            mne.EvokedArray(average, raw.info, -zero / sfreq, f"{limb} replication {n}".strip())
            for n, (average, limb) in enumerate(zip(data, limbs, strict=True), 1)
        ]
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    onsets = np.round((file.starts[firsts] - file.starts[0]) * sfreq).astype(int) + zero
    events = np.column_stack([onsets, 0 * onsets, [codes[name] for name in names]])
    return mne.EpochsArray(data, raw.info, events, -zero / sfreq, codes, verbose="error")


def read_edf(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]:
    """Read an EDF or BDF file at the rate of its EEG, with its events where they belong."""
    file = EdfFile(path)
    raw = _signals(file)
    if not file.is_whole:
        warn(CUT_OFF)
    raw.set_annotations(_annotations(file), emit_warning=False, verbose="error")
    sweeps = _as_sweeps(file, raw)
    return raw if sweeps is None else sweeps


def misread(raw: mne.io.BaseRaw) -> str | None:
    """Say what MNE by itself gets wrong in the EDF or BDF file of a Raw, if anything."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() not in EDF_ENDINGS:
        return None
    try:
        file = EdfFile(path)
        paused = len(file.pauses) and PAUSE not in raw.annotations.description
    except (OSError, ValueError):  # it has been moved or replaced since
        return None
    if paused:
        return "is EDF+D with gaps, and MNE misplaces the annotations after them"
    names = [name.partition("\0")[0].strip() for name in raw.ch_names]
    used = [signal for signal in _choose(file)[0] if signal.label in names]
    count = round(raw.info["sfreq"] * file.duration)
    is_a_rate = count in {signal.count for signal in file.signals}
    if is_a_rate and any(signal.count != count for signal in used):
        return "has signals of several rates, and MNE resamples them, which makes the artifact ring"
    if odd := [signal for signal in used if _has_odd_unit(signal) and not _is_trigger(signal)]:
        return f"has {odd[0].label} in {odd[0].unit}, written in a way that MNE may take for volts"
    (low, high), (own_low, own_high) = _band(file.signals), _band(_of_head(file))
    own_high = min(own_high, raw.info["sfreq"] / 2)
    if raw.info["highpass"] == low > own_low or raw.info["lowpass"] == high < own_high:
        return "states filters for each signal, and MNE takes the narrowest for the EEG's too"
    return None


def warn_of_misreading(raw: mne.io.BaseRaw) -> None:
    """Warn if MNE by itself has read a file that it reads wrongly."""
    if fault := misread(raw):
        warn(f"The file {fault}; give its path, or open it with mne_sep.read_recording.")
