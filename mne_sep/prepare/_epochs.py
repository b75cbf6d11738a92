"""From a continuous recording to clean epochs."""

from __future__ import annotations

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..channels import (
    Derivation,
    derivation_matrix,
    electrodes,
    find_derivations,
    is_body,
    merge_derivations,
    pick_names,
)
from ..protocols import Protocol, check_side, get_protocol, groups
from ._clean import Reader, clean, measure_artifact
from ._stimuli import check_raw, locate_stimuli
from ._sweeps import check_sfreq, response_units, spread, stimulus_period, usable_rows

#: The most memory that the cleaned recording may take, in bytes.
MAX_BYTES = 4e9


def nerve_hints(protocol: Protocol, side: str | None) -> tuple[str, ...]:
    """Give patterns for the annotation that belongs to a nerve and side."""
    nerve = rf"(?<![a-z]){protocol.name[:3]}" if protocol.name[:3].isalpha() else "$^"
    return (nerve, rf"(?<![a-z])({side}|{side[0]})(?![a-z0-9]|\s*\d)") if side else (nerve,)


def _live_channels(raw: mne.io.BaseRaw, names: list[str]) -> list[str]:
    """Leave out flat, duplicate and wholly NaN channels, judged on excerpts."""
    size = min(round(0.25 * raw.info["sfreq"]), raw.n_times)
    starts = spread(raw.n_times - size + 1, 24)
    data = np.array([raw.get_data(names, s, s + size, verbose="error") for s in starts])
    empty = ~np.isfinite(data).any(axis=(0, 2))
    if empty.any():
        raise ValueError(f"Channel {names[empty.argmax()]} is all NaN; mark it as bad.")
    return [names[row] for row in usable_rows(np.nan_to_num(data), names)]


def _derivations(
    info: mne.Info, names: list[str], protocol: Protocol, side: str | None
) -> list[Derivation]:
    """List the nerve's derivations, cortical ones first; none without a cortical one."""
    ends = electrodes(info, names)
    found = [
        [one for s in check_side(side) for one in find_derivations(ends, group[0], s)]
        for group in groups(protocol)
    ]
    return merge_derivations(sum(found, [])) if found[0] else []


def _bad_spans(raw: mne.io.BaseRaw, gaps: list[tuple[float, float]]) -> mne.Annotations:
    """Give the spans to leave out, in seconds from the first sample."""
    spans = [
        (note["onset"] - raw.first_time, note["duration"], note["description"])
        for note in raw.annotations
        if note["description"].lower().startswith("bad")
    ]
    if gaps:
        lost = sum(stop - start for start, stop in gaps)
        warn(f"The recording has {lost:.3g} s of NaN; the epochs there are dropped.")
    spans += [(start, stop - start, "BAD_nan") for start, stop in gaps]
    return mne.Annotations(*zip(*spans, strict=True)) if spans else mne.Annotations([], [], [])


def _new_info(
    raw: mne.io.BaseRaw,
    names: list[str],
    derivations: list[Derivation],
    band: tuple[float, float],
    decim: int,
) -> mne.Info:
    """Describe the cleaned data, through MNE's own methods, and without identifiers."""
    if derivations:
        info = mne.create_info([one.name for one in derivations], raw.info["sfreq"], "eeg")
    else:
        picks = [raw.ch_names.index(name) for name in names]
        info = mne.pick_info(raw.info, picks, verbose="error")
    dummy = mne.EvokedArray(np.zeros((info["nchan"], 64 * decim)), info, verbose="error")
    dummy.set_meas_date(None)
    dummy.anonymize(verbose="error")
    high = band[1] if band[1] < 0.45 * info["sfreq"] / decim else None
    if band[0] or high:
        dummy.filter(band[0] or None, high, picks="all", method="iir", verbose="error")
    return dummy.decimate(decim, verbose="error").info


def cut_epochs(
    raw: mne.io.BaseRaw, protocol: Protocol, side: str | None, events: np.ndarray, sensors: bool
) -> mne.Epochs:
    """Clean a recording, and give epochs that are not loaded yet."""
    sfreq = raw.info["sfreq"]
    names = pick_names(raw.info, body=not sensors)
    names = _live_channels(raw, names)
    derivations = [] if sensors else _derivations(raw.info, names, protocol, side)
    quiet = np.full(len(derivations or names), protocol.window[0] - 0.002)
    if derivations:
        used = {name for one in derivations for name in (one.plus, one.minus)}
        names = [name for name in names if name in used]
        matrix = derivation_matrix(derivations, names)
        reader = Reader(raw, names, matrix, np.full(len(matrix), 1e-6))
        quiet[[is_body(one.name) for one in derivations]] = 0.007
        logger.info("Derivations: %s", ", ".join(one.name for one in derivations))
    else:
        if not sensors:
            logger.info("No %s derivation can be made; keeping the channels", protocol.name)
        # CTF compensation cannot be modelled without the reference sensors.
        names += [raw.ch_names[i] for i in mne.pick_types(raw.info, ref_meg=True)]
        quiet = np.resize(quiet, len(names))
        reader = Reader(raw, names, None, response_units(raw.info, names))
    band, least_rate = protocol.band, 4 * protocol.band[1]
    if len(quiet) > 16:
        band = (band[0], min(band[1], 330.0))
        least_rate = 3 * band[1]
    decim = int(sfreq // least_rate) if sfreq > 2.1 * least_rate else 1
    if (size := 8 * len(quiet) * raw.n_times / decim) > MAX_BYTES:
        raise ValueError(
            f"The cleaned recording would take {size / 1e9:.0f} GB, past the limit of "
            f"{MAX_BYTES / 1e9:.0f} GB; crop it, or pick fewer channels."
        )

    samples = events[:, 0] - raw.first_samp
    artifact = measure_artifact(reader, samples, quiet)
    if artifact.first > 0.0015 * sfreq:
        warn(
            f"The artifact comes {1e3 * (artifact.first + 1) / sfreq:.1f} ms after the "
            "trigger, which makes every latency that much too long; pass it as delay."
        )
    if not artifact.length:  # more filters would only spread it further
        band = (0.0, np.inf)
    data, gaps = clean(reader, samples, artifact, band, protocol.window[1], decim)
    info = _new_info(raw, names, derivations, band, decim)
    cleaned = mne.io.RawArray(data, info, round(raw.first_samp / decim), verbose="error")
    cleaned.set_annotations(_bad_spans(raw, gaps), emit_warning=False, verbose="error")
    events = events.copy()
    events[:, 0] = np.round(samples / decim) + cleaned.first_samp
    # A whole period puts the detectors' bins on the harmonics of the rate.
    tmax = protocol.window[1] + 0.04
    if len(quiet) <= 16:
        tmax = max(tmax, min(stimulus_period(samples / sfreq) + 0.001, 0.4))
    return mne.Epochs(
        cleaned, events, None, -0.05, tmax, None, proj=False, event_repeated="drop", verbose="error"
    )


def load_epochs(epochs: mne.Epochs) -> mne.Epochs:
    """Load fresh epochs, and refuse them if none is left."""
    with mne.use_log_level("error"):
        epochs.load_data()
    if not len(epochs):
        raise ValueError(
            "Every epoch is in a BAD annotation, has NaN or passes the recording's end; "
            "check the annotations and the events."
        )
    return epochs


def turn_to_side(epochs: mne.Epochs, protocol: Protocol, side: str, recorded: list[str]) -> None:
    """Turn derivations that were built for both sides the usual way for one, in place."""
    ends = electrodes(epochs.info, epochs.ch_names)
    found = [one for group in groups(protocol) for one in find_derivations(ends, group[0], side)]
    names = {one.name for one in found if one.sign < 0 and one.name.count("-") == 1}
    names -= {*recorded, *(one.name for one in found if one.sign > 0)}
    if names:
        epochs.apply_function(lambda wave: -wave, sorted(names), verbose="error")
        epochs.rename_channels({name: "-".join(name.split("-")[::-1]) for name in names})


def delayed(events: np.ndarray, delay: float, sfreq: float) -> np.ndarray:
    """Check events, and give a sorted copy that is later by ``delay`` s."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or not len(events):
        raise ValueError(
            "No stimuli: events must have the shape (n_stimuli, 3), as find_stimuli gives "
            f"them; got {events.shape}."
        )
    if not abs(delay) < 0.1:
        raise ValueError(f"delay is in seconds, such as 0.005 for 5 ms; got {delay}.")
    events = events[np.argsort(events[:, 0])].astype(int)
    return events + [round(delay * sfreq), 0, 0]


@verbose
def make_epochs(
    raw: mne.io.BaseRaw,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    events: np.ndarray | None = None,
    delay: float = 0.0,
    sensors: bool = False,
    verbose: Verbose = None,
) -> mne.Epochs:
    """Repair the stimulus artifact, remove mains, filter, and cut epochs.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, unfiltered. It need not be loaded.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"`` or your own protocol.
    side : str | None
        The stimulated side. None keeps the derivations of both, so that later steps
        can choose from the data.
    events : ndarray, shape (n_stimuli, 3) | None
        The stimuli. None finds them as :func:`find_stimuli` does.
    delay : float
        How long after each event the stimulus really came, in s.
    sensors : bool
        Whether to keep the recorded EEG and MEG channels, as :func:`localize` needs
        them, in place of the nerve's derivations.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    mne.Epochs
        Sweeps from -50 ms to the next stimulus (at least 100 ms, at most 400 ms).

    Notes
    -----
    The pulse is bridged and its fitted tail subtracted before any filter. The mains
    lines are fitted second by second. The band is the protocol's, 5-600 Hz, without
    delay. Recordings above 5 kHz are decimated to about 2.5 kHz. More than 16 channels
    are kept at 5-330 Hz, about 1 kHz and the shortest length.
    """
    check_raw(raw)
    protocol = get_protocol(nerve)
    check_side(side)
    check_sfreq(raw.info["sfreq"])
    if events is None:
        events = locate_stimuli(raw, hints=nerve_hints(protocol, side))[0]
    events = delayed(events, delay, raw.info["sfreq"])
    return load_epochs(cut_epochs(raw, protocol, side, events, sensors))
