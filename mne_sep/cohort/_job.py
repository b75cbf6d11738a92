"""The work on one recording of a study, which may run on another machine."""

from __future__ import annotations

import hashlib
import json
import threading
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._extras import require
from .._output import FORMAT_VERSION, plain, write_json
from .._version import __version__
from ..analysis import Analysis, analyze
from ..channels import (
    derivation_matrix,
    electrodes,
    find_derivations,
    merge_derivations,
    pick_names,
)
from ..detect._ord import ORDSpectrum, compute_ord
from ..peaks._result import peak_row
from ..prepare._sweeps import event_rate, event_times, stimulus_period
from ..protocols import Protocol, get_protocol
from ._inputs import Entry

#: The numbers of epochs in Infantosi et al. (2006) and Melges et al. (2006).
COUNTS = (100, 400, 500, 800)
_FILES = ("report.html", "results.json", "peaks.csv")
# MNE's log level and Matplotlib are shared by a process's threads.
_ONE_AT_A_TIME = threading.Lock()


def _fingerprint(entry: Entry, options: dict[str, Any]) -> str:
    """Hash all that the result depends on."""
    head: Any = options.get("head")
    model = (
        [
            head.trans and head.trans["trans"].tolist(),
            head.src[0]["rr"].sum(),
            head.bem.get("sigma"),
        ]
        if hasattr(head, "src")
        else None
    )
    digest = hashlib.sha256(
        repr((__version__, entry.nerve, entry.side, sorted(options.items()), model)).encode()
    )
    for path in entry.files():
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _spectra(analysis: Analysis, protocol: Protocol, alpha: float) -> list[dict[str, Any]]:
    """Run the papers' detectors on the derivations, named by their roles."""
    epochs, main = analysis.epochs, protocol.components[0]
    if epochs is None:
        return []
    names = pick_names(epochs.info)
    ends, side = electrodes(epochs.info, names), analysis.peaks.side or "right"
    found = [
        replace(one, name=role)
        for role in main.derivations
        for one in find_derivations(ends, replace(main, derivations=(role,)), side)[:1]
    ]
    part = epochs[: COUNTS[-1]]
    if found := merge_derivations(found):
        # The sign matters to MCSM, which averages phases over the derivations.
        matrix = derivation_matrix(found, names) * [[one.sign] for one in found]
        info = mne.create_info([one.name for one in found], epochs.info["sfreq"], "eeg")
        rate = event_rate(part)
        part = mne.EpochsArray(
            matrix @ part.get_data(names), info, part.events, part.tmin, raw_sfreq=rate
        )
    spectra = []
    for count in [n for n in COUNTS if n <= len(part)]:
        for method in ("msc", "lord", "mcsm"):
            one = compute_ord(part[:count], method, alpha=alpha, tmin=max(0, part.tmin), fmax=120)
            # Bins are harmonics only if the window is one period of the stimulus.
            if len(one.ch_names) <= 8 and abs(one.resolution * _period(part) - 1) < 0.02:
                spectra.append({field.name: getattr(one, field.name) for field in fields(one)})
    return spectra


def _period(epochs: mne.BaseEpochs) -> float:
    onsets = event_times(epochs)
    return np.inf if onsets is None else stimulus_period(onsets)


def as_spectrum(stored: dict[str, Any]) -> ORDSpectrum:
    """Rebuild a spectrum that went through JSON."""
    arrays: dict[str, Any] = {
        name: np.array(stored[name]) for name in ("freqs", "statistic", "pvalue", "excluded")
    }
    return ORDSpectrum(**(stored | arrays))


def _rounded(value: Any) -> Any:
    """Drop the last digits, which depend on how many threads did the sums."""
    return float(f"{value:.5g}") if isinstance(value, float) else value


def _analyze(entry: Entry, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Analyse and save one recording, and give what the study needs of it."""
    nerve, side = options["nerve"] or entry.nerve, options["side"] or entry.side
    if nerve is None:
        raise ValueError("Its metadata names no nerve; give nerve (--nerve).")
    protocol, source = get_protocol(nerve), entry.path
    if entry.root is not None:
        bids = require("mne_bids", "A BIDS study")
        source = bids.read_raw_bids(
            bids.get_bids_path_from_fname(entry.path).update(root=entry.root), verbose="error"
        )
    options = options | {"nerve": protocol, "side": side}
    analysis = analyze(source, **options)
    if entry.nerve not in (None, protocol.name) or entry.side not in (None, side):
        analysis.notes.append(
            f"The metadata says {entry.nerve} {entry.side or ''}, unlike the options."
        )
    analysis.save(folder)
    detection, place = analysis.detection, analysis.localization
    shared: dict[str, Any] = {
        "nerve": protocol.name,
        "side": analysis.peaks.side,
        "notes": " ".join(analysis.notes),
    }
    shared |= {
        name: detection and getattr(detection, name) for name in ("verdict", "pvalue", "n_epochs")
    }
    if place is not None and place.mni is not None:
        shared |= dict(zip(("mni_x", "mni_y", "mni_z"), place.mni.round(1).tolist(), strict=True))
    rows = [
        {k: _rounded(v) for k, v in (shared | peak_row(peak)).items()}
        for peak in analysis.peaks.values()
    ]
    return {"rows": rows, "spectra": _spectra(analysis, protocol, analysis.settings["alpha"])}


def run(entry: Entry, out: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Give a recording's result: stored if still current, else fresh, else its error."""
    folder = out / "recordings" / entry.name
    record = folder / "record.json"
    try:
        key = _fingerprint(entry, options)
        try:
            stored = json.loads(record.read_text("utf-8"))
            if (stored["format_version"], stored["key"]) == (FORMAT_VERSION, key):
                if all((folder / name).is_file() for name in _FILES):
                    return stored
        except (OSError, ValueError, KeyError, TypeError):
            pass  # never done, or damaged: do it now
        # The record goes first and comes back last, so it never vouches for a mixture.
        record.unlink(missing_ok=True)
        with _ONE_AT_A_TIME, mne.use_log_level("error"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are in the recording's notes
            result = plain(_analyze(entry, folder, options) | {"key": key})
        write_json(record, result)
    except Exception as error:  # one bad file must stop nothing
        return failure(error, entry)
    return result


def failure(error: BaseException, entry: Entry) -> dict[str, Any]:
    """Describe why a recording failed, without the folders that lead to it."""
    text = " ".join(str(error).split()).replace(f"{entry.path.parent}/", "")
    expected = isinstance(error, ValueError | OSError | ImportError)
    return {"error": text[:400] if expected and text else f"{type(error).__name__}: {text[:400]}"}
