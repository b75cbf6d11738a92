"""The work on one recording of a study, which may run on another machine."""

import contextlib
import hashlib
import json
import re
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import collect_notes
from .._version import __version__
from ..analysis import Analysis, analyze_limb, own_marks, verdict_of_peak, with_marks
from ..detect import ORDSpectrum, compute_ord
from ..examination import labels_of, open_limbs
from ..experiment import event_names
from ..io import TEXT_OPTIONS, read_recording
from ..peaks import Peaks, peak_row
from ..protocols import Protocol, get_protocol, nerve_of, read_label
from ..recording import (
    ChoiceError,
    EventError,
    discreet,
    event_rate,
    find_derivations,
    find_limbs,
    from_fif,
    get_sweeps,
    merge_derivations,
    si_unit,
)
from ..result import FORMAT_VERSION, is_full_disk, plain, replacing, write_json
from ._inputs import Entry
from ._sidecars import Opened, read_bids

#: The numbers of epochs in Infantosi et al. (2006) and Melges et al. (2006).
COUNTS = (100, 400, 500, 800)
#: Spectra are kept of so many channels, if the window is within this share of a period.
_MOST_SPECTRA, _ONE_PERIOD = 8, 0.02
#: An error is cut at so many characters, so that it fits a cell of a table.
_LONGEST_ERROR = 600
NO_NERVE = "Neither its metadata nor its events name the nerve; give nerve (--nerve)."
_FILES: tuple[str, ...] = ("report.html", "results.json", "peaks.csv")
#: What a table of patients, and a study by conditions, write in their place.
_PATIENT_FILES = ("report.html", "results.json", "measures.csv")
_PERSON_FILES = ("report.html", "conditions.csv", "contrasts.csv", "conditions-ave.fif")
# MNE's log level and Matplotlib are shared by a process's threads.
_ONE_AT_A_TIME = threading.Lock()


def _fingerprint(entry: Entry, options: dict[str, Any]) -> str:
    """Hash all that the result depends on."""
    head: Any = options.get("head")
    model = None
    if hasattr(head, "src"):
        trans = head.trans and head.trans["trans"].tolist()
        model = [trans, head.src[0]["rr"].sum(), head.bem.get("sigma"), head.skull]
    runs = [(run.path.name, run.nerve, run.side) for run in entry.runs]
    facts = (__version__, entry.nerve, entry.side, runs, entry.corrections)
    planned = (entry.band, entry.average, entry.spelling, entry.traits)
    digest = hashlib.sha256(repr((*facts, *planned, sorted(options.items()), model)).encode())
    for path in entry.files():
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _spectra(analysis: Analysis, protocol: Protocol, alpha: float) -> list[dict[str, Any]]:
    """Run the papers' detectors on the derivations, named by their roles."""
    epochs, main = analysis.epochs, protocol.components[0]
    if epochs is None:
        return []
    part = epochs[: COUNTS[-1]]
    sweeps, side = get_sweeps(part, cap=False), analysis.peaks.side or "right"
    found = []
    for role in main.derivations:
        derivations = find_derivations(sweeps.channels, replace(main, derivations=(role,)), side)
        found += [replace(derivation, name=role) for derivation in derivations[:1]]
    if found := merge_derivations(found):
        # The sign matters to MCSM, which averages phases over the derivations.
        matrix = [derivation.sign * derivation.vector(sweeps.names) for derivation in found]
        info = mne.create_info([derivation.name for derivation in found], sweeps.sfreq, "eeg")
        data = np.array(matrix) @ sweeps.data
        part = mne.EpochsArray(data, info, part.events, part.tmin, raw_sfreq=event_rate(part))
    elif len(sweeps.names) > _MOST_SPECTRA:
        return []
    spectra, tmin = [], max(0, part.tmin)
    for count in [n for n in COUNTS if n <= len(part)]:
        for method in ("msc", "lord", "mcsm"):
            spectrum = compute_ord(part[:count], method, alpha=alpha, tmin=tmin, fmax=120)
            # Bins are harmonics only if the window is one period of the stimulus.
            if abs(spectrum.resolution * sweeps.period - 1) < _ONE_PERIOD:
                spectra.append(asdict(spectrum))
    return spectra


def as_spectrum(stored: dict[str, Any]) -> ORDSpectrum:
    """Rebuild a spectrum that went through JSON."""
    values = {name: value for name, value in stored.items() if name != "nerve"}
    for name in ("freqs", "statistic", "pvalue", "excluded"):
        values[name] = np.array(values[name])
    return ORDSpectrum(**values)


def rounded(row: dict[str, Any], digits: int = 5) -> dict[str, Any]:
    """Drop the last digits, which depend on how many threads did the sums."""
    return {k: float(f"{v:.{digits}g}") if isinstance(v, float) else v for k, v in row.items()}


@contextlib.contextmanager
def quietly() -> Iterator[list[str]]:
    """Gather the warnings and raise none, since a recording's notes hold them."""
    with collect_notes() as notes, mne.use_log_level("error"):
        with warnings.catch_warnings(action="ignore"):
            yield notes


def open_entry(entry: Entry, options: dict[str, Any], load: bool = True) -> Opened:
    """Read a recording and its markers. Without ``load``, BIDS data stays on the disk."""
    if entry.root is not None:
        opened = read_bids(entry.path, entry.root, load)
    else:
        opened = Opened(read_recording(entry.path, **{k: options.get(k) for k in TEXT_OPTIONS}), {})
    return opened._replace(inst=open_limbs(opened.inst, options.get("rate")))


def own_event(opened: Opened, event: Any) -> Any:
    """Give the labels that events.tsv has for the codes among some events."""
    names = [] if event is None else event_names(event)
    if not set(names) & set(opened.labels):
        return event
    labels = [label for name in names for label in opened.labels.get(name, [name])]
    return labels if labels[1:] else labels[0]


def limbs_of(
    entry: Entry, opened: Opened, options: dict[str, Any]
) -> list[tuple[Protocol, Any, Any]]:
    """List the protocol, side and event of each limb to analyse."""

    def one_event(event: Any) -> Any:
        if isinstance(own := own_event(opened, event), list | tuple):
            raise ChoiceError("Several events are joined only with by (--by); choose one event.")
        return own

    nerve, side, event = options.get("nerve"), options.get("side"), one_event(options.get("event"))
    if options.get("limbs"):
        found = find_limbs((), options["limbs"])
        return [(protocol, its_side, one_event(key)) for (protocol, its_side), key in found.items()]
    named = {key: read_label(str(key)) for key in labels_of(opened.inst) if event in (None, key)}
    named = {
        key: limb
        for key, limb in named.items()
        if limb[0]
        and (nerve is None or limb[0] == nerve_of(nerve))
        and side in (None, limb[1] or side)
    }
    if len(set(named.values())) == len(named) > (1 if nerve or entry.nerve else 0):
        return [
            (nerve or get_protocol(str(limb[0])), side or limb[1], key)
            for key, limb in named.items()
        ]
    if not (nerve or entry.nerve):
        raise ChoiceError(NO_NERVE)
    return [(nerve or get_protocol(str(entry.nerve)), side or entry.side, event)]


def peak_rows(peaks: Peaks) -> list[dict[str, Any]]:
    """Flatten the peaks, each with the unit of its amplitudes. One without a channel has none."""
    units = {name: si_unit(curve.kind) for name, curve in peaks.curves.items()}
    return [peak_row(peak) | {"unit": units.get(peak.ch_name)} for peak in peaks.values()]


def _rows(analysis: Analysis) -> list[dict[str, Any]]:
    detection, place = analysis.detection, analysis.localization
    shared: dict[str, Any] = {"side": analysis.peaks.side, "notes": " ".join(analysis.notes)}
    shared["n_epochs"] = detection.n_epochs
    # A later wave's source is not pooled with other people's first.
    is_first = place is not None and place.component == analysis.protocol.components[0].name
    if place is not None and place.mni is not None and is_first:
        shared |= dict(zip(("mni_x", "mni_y", "mni_z"), place.mni.round(1).tolist(), strict=True))
    shared["settings"] = analysis.settings
    rows = peak_rows(analysis.peaks)
    return [rounded(shared | verdict_of_peak(analysis, row["component"]) | row) for row in rows]


def analyze_entry(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Analyse and save each limb of a recording, and give what the study needs of them."""
    with collect_notes() as notes:
        opened = open_entry(entry, options)
    limbs, spectra = limbs_of(entry, opened, options), []
    rows: list[dict[str, Any]] = []
    settings = {"head": True} | {k: options[k] for k in ("delay", "alpha", "head") if k in options}
    for protocol, side, event in limbs:
        protocol = get_protocol(protocol, late=options["late"])
        name = "-".join(filter(None, (protocol.name, side))) if len(limbs) > 1 else ""
        limb = {"nerve": protocol.name, "side": side, "limb": name}
        try:
            analysis = analyze_limb(opened.inst, protocol, side, event=event, **settings)
            marks = own_marks(entry.corrections, analysis.protocol, analysis.peaks.side, not name)
            analysis = with_marks(analysis, marks, entry.name)
        except ValueError as error:
            if sum("error" in row for row in rows) == len(limbs) - 1:  # no limb is left
                raise
            rows.append(limb | failure(error, entry))
            continue
        analysis.notes[:0] = notes
        agrees = entry.nerve in (None, nerve_of(protocol)) and entry.side in (None, side)
        if not name and not agrees:
            stated = f"{entry.nerve} {entry.side or ''}"
            analysis.notes.append(f"The metadata says {stated}, unlike the options.")
        analysis.save(folder / name, negative_up=options.get("negative_up", False))
        rows += [limb | row for row in _rows(analysis)]
        found = _spectra(analysis, protocol, analysis.settings["alpha"])
        spectra += [derivation | {"nerve": protocol.name} for derivation in found]
    return {"rows": rows, "spectra": spectra}


def read_person(folder: Path) -> list[mne.Evoked]:
    """Read the averages that a study by conditions has saved for a person."""
    try:
        evokeds = mne.read_evokeds(folder / _PERSON_FILES[-1], proj=False, verbose="error")
    except Exception as error:  # a damaged file fails in every way
        raise ValueError(f"MNE cannot read {_PERSON_FILES[-1]} back; run again.") from error
    return [*map(from_fif, evokeds)]


def _stored(folder: Path, key: str) -> dict[str, Any] | None:
    """Give the stored result, if it is current and whole."""
    try:
        stored = json.loads((folder / "record.json").read_text("utf-8"))
        names = _PERSON_FILES if "person" in stored else _FILES
        names = _PATIENT_FILES if "patient" in stored else names
        names = _FILES[:2] if "operation" in stored else names
        files = [folder / row["limb"] / name for row in stored["rows"] for name in names]
        current = (stored["format_version"], stored["key"]) == (FORMAT_VERSION, key)
        if current and "person" in stored:
            read_person(folder)
    except (OSError, ValueError, KeyError, TypeError):
        return None  # never done, or damaged
    return stored if current and all(path.is_file() for path in files) else None


def run(
    entry: Entry, out: Path, options: dict[str, Any], work: Callable[..., dict]
) -> dict[str, Any]:
    """Give a recording's result: stored if still current, else fresh, else its error."""
    folder = out / "recordings" / entry.name
    try:
        key = _fingerprint(entry, options)
        if stored := _stored(folder, key):
            return stored
        with _ONE_AT_A_TIME, quietly(), replacing(folder, [entry.path]):
            result = plain(work(entry, folder, options) | {"key": key})
            write_json(folder / "record.json", result, None if "person" in result else 1)
    except Exception as error:  # one bad file must stop nothing
        if is_full_disk(error):
            raise  # no fault of this file, and the next would fare no better
        return failure(error, entry)
    return result


def finished(entry: Entry, out: Path, options: dict[str, Any]) -> dict[str, Any] | None:
    """Give the result that a recording's folder holds, if it is current."""
    try:
        return _stored(out / "recordings" / entry.name, _fingerprint(entry, options))
    except OSError:
        return None


def _unless_private(quoted: re.Match) -> str:
    """Withhold what a message quotes, unless it is a code, a common word or a reader's option."""
    is_option = re.fullmatch(r".(int\d\d|auto).", quoted[0])
    return quoted[0] if is_option or discreet(quoted[0]) == quoted[0] else "(text withheld)"


def failure(error: BaseException, entry: Entry) -> dict[str, Any]:
    """Say why a recording failed, without paths, link targets, or text from inside the file."""
    text = " ".join((error.discreet if isinstance(error, EventError) else str(error)).split())
    target = entry.path.resolve()
    for path in (entry.path, target):
        text = text.replace(str(path), entry.path.name)
    for path in (entry.path, target):
        text = re.sub(re.escape(f"{path.parent}/") + r"(.*?\.\w+|\S*)", "a file of it", text)
    text = text.replace(target.name, entry.path.name)
    # What a message quotes of a file could be anything. Our own advice follows the semicolon.
    cause, semicolon, remedy = text.rpartition("; ") if "; " in text else (text, "", "")
    cause = re.sub(r"""(?<!\w)b?('(?!#)[^']*'|"[^"]*")""", _unless_private, cause)
    text = (cause + semicolon + remedy)[:_LONGEST_ERROR]
    if isinstance(error, MemoryError):
        text = "Out of memory; crop the recording, or use fewer jobs (--jobs)."
    elif not (text and isinstance(error, ValueError | OSError | ImportError)):
        step = [frame.name for frame in traceback.extract_tb(error.__traceback__)] or ["its work"]
        said = f" ({text})" if isinstance(error, RuntimeError) else ""
        text = (
            f"{entry.path.name} has met a fault in the program, a {type(error).__name__} in "
            f"{step[-1]}{said}; mne_sep.analyze on that file shows more, for a bug report."
        )
    return {"error": text}
