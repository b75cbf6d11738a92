"""The steps in order for one recording."""

from __future__ import annotations

import importlib.util
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import detect, recording
from .._log import Verbose, collect_notes, verbose, warn
from .._threads import one_core
from ..io import Recording, check_options, read_recording
from ..model import Response, fit_response, stimulus_time
from ..peaks import (
    as_peaks,
    check_coverage,
    warn_of_guesses,
    with_giant_wave,
)
from ..prepare import (
    RUN,
    TOTAL,
    check_size,
    cut_epochs,
    turn_to_side,
    warn_of_history,
    without_noisy,
)
from ..protocols import (
    LEVELS,
    PROTOCOLS,
    Protocol,
    check_side,
    get_protocol,
    is_of_adults,
    nerve_of,
    read_label,
)
from ..source import HeadModel, Localization, as_head, check_head, first_seen, locate
from ._correct import (
    as_corrections,
    data_code,
    file_names,
    own_marks,
    rows_for,
    warn_of_other_data,
    with_marks,
)
from ._result import Analysis
from ._unused import UNKNOWN, unused_channels, unused_text

#: A source is expected from this many electrodes on, and from any MEG.
_CAP = 16
_REASONS = {
    RUN: "over 5% of samples in a row beyond 3 SD",
    TOTAL: "over 10% of samples beyond 3 SD",
    "NO_DATA": "at the edge of the recording",
    "TOO_SHORT": "at the edge of the recording",
    "BAD_nan": "NaN in the data",
}


def _rejected(epochs: mne.BaseEpochs) -> dict[str, int]:
    """Count the dropped sweeps. Users' labels may name a patient, so are not repeated."""

    def discreet(reason: str) -> str:
        other = "in a BAD annotation" if reason.lower().startswith("bad") else "dropped beforehand"
        return _REASONS.get(reason, other)

    return dict(Counter(discreet(log[0]) for log in epochs.drop_log if log and log[0] != "IGNORED"))


def _warn_of_nerve(labelled: str | None, protocol: Protocol) -> None:
    if labelled not in (None, nerve_of(protocol)) and protocol.name in PROTOCOLS:
        warn(f"The stimuli are labelled {labelled}, but analysed as {protocol.name}; check that.")


def from_raw(
    stimulation: recording.Stimulation,
    protocol: Protocol,
    side: str | None,
    event: int | str | None,
    delay: float | None,
) -> tuple[mne.Epochs, dict[str, Any], list[str]]:
    """Give the clean epochs of a recording, what was chosen on the way, and what was corrected."""
    check_size(stimulation.raw, protocol, side, stimulation.expected(event, protocol, side))
    stimuli = stimulation.stimuli(protocol, side, event=event, delay=delay)
    nerve, named_side = read_label(stimuli.label)
    _warn_of_nerve(nerve, protocol)
    side = side or named_side
    epochs, note = cut_epochs(
        stimulation.raw, protocol, side, stimuli, move=delay is None, reject=True, both=True
    )
    recording.check_epochs(epochs, detect.MIN_EPOCHS)
    steps = np.diff(stimuli.events[:, 0]) / stimulation.sfreq
    period = recording.stimulus_period(np.cumsum(steps))
    usual = steps[steps < 2 * period] if len(steps) > 1 else steps
    chosen = {"stimuli": stimuli.source, "n_stimuli": len(stimuli.events), "side": side}
    return epochs, chosen | {"rate": round(1 / usual.mean(), 3)}, [note] if note else []


def _warn_of_history(response: Response) -> None:
    """Say what casts doubt on the amplitudes or the side."""
    if response.sweeps.stored is None:  # else make_epochs has said so
        warn_of_history(response.sweeps.history)
    if response.rival:
        warn(response.findings[0].reason)
    warn_of_guesses(response)


def _remarks(response: Response, unused: dict[str, str]) -> list[str]:
    """List what is worth knowing about the latencies, but is no fault."""
    sweeps, notes = response.sweeps, response.remarks
    if sweeps.nave == 1:
        notes.append(
            "The average does not say how many sweeps it has, so its noise is judged cautiously; "
            "set its nave, or add a replication."
        )
    # A level may be lost with a channel whose name is not understood.
    unknown = {name: reason for name, reason in unused.items() if reason == UNKNOWN}
    if unknown:
        notes.append(f"{unused_text(unknown)} Name a channel by its electrodes, as in Cv5-Fz.")
    return notes


def _source(
    inst: Any, response: Response, head: HeadModel | None, notes: list[str]
) -> Localization | None:
    """Localize if that is possible, and else say why. A failure must not cost the rest."""
    sweeps, sites = response.sweeps, [channel.site for channel in response.sweeps.channels]
    if (sites.count("scalp") < _CAP and "meg" not in sites) or not is_of_adults(response.protocol):
        return None
    main, wave = response.findings[0].group[0], first_seen(response)
    if wave is None:
        notes.append(f"No localization. No {main} was found.")
        return None
    if wave is not main:
        notes.append(f"The {main} has no latency, so it is the {wave} that is localized.")
    try:
        if head is None and importlib.util.find_spec("nilearn") is None:
            warn('The template head needs the extra "full", so a sphere is used.')
            head = HeadModel.sphere(sweeps.info)
        return locate(inst, head, response, wave)
    except (ValueError, OSError) as error:
        if head is None and isinstance(error, ValueError):  # nobody has asked for a source
            notes.append(f"No localization. {error}")
        else:
            warn(f"No localization. {error}")
    except Exception as error:  # MNE refuses sensors and heads in many other ways
        warn(f"No localization. It failed with a {type(error).__name__}; localize shows why.")
    return None


def _average(inst: Any, sweeps: recording.Sweeps) -> mne.Evoked:
    if isinstance(inst, list):
        return inst[0].copy() if len(inst) == 1 else mne.combine_evoked(inst, "nave")
    # Averaging a part of the channels would copy all their sweeps first.
    info = recording.subset(inst.info, sweeps.names)
    return mne.EvokedArray(sweeps.mean.copy(), info, inst.tmin, nave=len(inst), verbose="error")


def analyze_limb(
    inst: Recording | recording.Stimulation,
    protocol: Protocol,
    side: str | None,
    *,
    event: int | str | None = None,
    rate: float | None = None,
    delay: float | None = None,
    alpha: float = 0.05,
    head: Any = False,
) -> Analysis:
    """Run the steps on a recording that is open. Its stimuli may have been read already."""
    settings: dict[str, Any] = {"nerve": protocol.name, "side": side, "rate": rate, "delay": delay}
    corrected: list[str] = []
    with collect_notes() as notes, one_core():
        whole = inst
        if not isinstance(inst, recording.Stimulation):
            inst = recording.select_condition(inst, event, protocol, side)
        if isinstance(inst, mne.io.BaseRaw):
            recording.check_sfreq(inst.info["sfreq"])
            inst = recording.Stimulation(inst, rate)
        clean: Any
        if isinstance(inst, recording.Stimulation):
            clean, chosen, corrected = from_raw(inst, protocol, side, event, delay)
            settings |= chosen
        elif isinstance(inst, list):
            clean = [recording.shifted(evoked, delay) for evoked in inst] if delay else inst
            label = read_label(f"{inst[0].comment} {recording.own_text(inst[0].info) or ''}"[:80])
            _warn_of_nerve(label[0], protocol)
            settings["side"] = side or label[1]
        else:
            recording.check_epochs(inst, detect.MIN_EPOCHS)
            clean = without_noisy(recording.shifted(inst, delay) if delay else inst, protocol, side)
        sweeps = recording.get_sweeps(clean, body=True, protocol=protocol)
        check_coverage(sweeps, protocol.components[0])
        response = fit_response(sweeps, protocol, settings["side"], alpha)
        detection, is_readable = detect.as_detection(response, alpha), response.is_readable
        if isinstance(inst, recording.Stimulation) and response.side:
            if names := turn_to_side(clean, protocol, response.side, inst.raw.ch_names):
                sweeps = recording.get_sweeps(clean, body=True, protocol=protocol)
                response = response.turned(sweeps, names)
                pvalues = {names.get(k, k): p for k, p in detection.channel_pvalues.items()}
                reason = response.cortex.reason
                detection = replace(detection, reason=reason, channel_pvalues=pvalues)
        _warn_of_history(response)
        epochs = None if isinstance(clean, list) else clean
        spectrum = None
        if epochs is not None:
            derivations = recording.get_sweeps(epochs, cap=False, protocol=protocol)
            plan = detect.plan_transform(derivations, max(0, epochs.tmin))
            spectrum = detect.ord_spectrum(derivations, plan, "msc", alpha)
        peaks = with_giant_wave(as_peaks(response), response.protocol)
        given = inst.raw if isinstance(inst, recording.Stimulation) else inst
        unused = unused_channels((given[0] if isinstance(given, list) else given).info, response)
    with collect_notes(notes):  # a head's matrices are large enough for more cores
        source = _source(clean, response, as_head(head), corrected) if head else None
    settings |= response.settings | {"alpha": alpha}
    if isinstance(inst, recording.Stimulation):
        settings["sfreq"] = inst.sfreq  # before any thinning
    if epochs is None:
        settings["n_averages"] = len(sweeps.data)
    # Of several findings at a level the last stands: the main one, or else one that is present.
    main = response.cortex
    upward = sorted(
        [main, *response.findings[1:]], key=lambda f: (LEVELS.index(f.level), f is main, f.present)
    )
    return Analysis(
        epochs=epochs,
        evoked=_average(clean, sweeps),
        detection=detection,
        spectrum=spectrum,
        peaks=peaks,
        localization=source,
        rejected={} if epochs is None else _rejected(epochs),
        notes=notes + corrected + _remarks(response, unused),
        settings=settings,
        protocol=response.protocol,
        levels={finding.level: finding.verdict for finding in upward},
        reasons={finding.level: finding.reason for finding in upward},
        ceilings={finding.level: finding.most for finding in upward},
        unused=unused,
        _pvalues={finding.level: finding.pvalue for finding in upward}
        | {main.level: detection.pvalue},
        _origin=stimulus_time(sweeps),
        _is_readable=is_readable,
        _recording=data_code(whole, event),
    )


@verbose
def analyze(
    inst_or_path: Recording | str | Path,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    event: int | str | None = None,
    rate: float | None = None,
    delay: float | None = None,
    alpha: float = 0.05,
    head: HeadModel | mne.bem.ConductorModel | bool = True,
    corrections: Any = None,
    verbose: Verbose = None,
    **text_options: Any,
) -> Analysis:
    """Go from a recording to a verdict, its peaks and its source.

    Parameters
    ----------
    inst_or_path : mne.io.Raw | mne.Epochs | mne.Evoked | list | path-like
        The recording, replications of an average, or a file that MNE, :func:`read_sweeps`,
        :func:`read_averages` or :func:`read_inomed` reads.
    %(nerve)s
    %(side)s
    event : int | str | None
        The trigger code, annotation or condition, where there are several. In a series
        of averages, the number of one, from 1.
    rate : float | None
        The stimuli per second, to help find them from their artifact.
    %(delay)s
    alpha : float
        How often, at most, noise is called "present".
    head : HeadModel | mne.bem.ConductorModel | bool
        The head, as for :func:`localize`. True takes the template, and False does not localize.
    corrections : path-like | list of path-like | dict | None
        A reader's marks: the ``corrections.csv`` that the report saves, or times in s as in
        ``{"N20": 0.0212, "P25": None}``. The verdicts follow them; see :doc:`/how_to/correct`.
    %(verbose)s
    **text_options : float | str
        ``sfreq``, ``unit``, ``tmin``, ``ch_name`` and ``sweeps``, for text files.

    Returns
    -------
    Analysis
        The results, with :meth:`Analysis.report` to show them.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> analysis = mne_sep.analyze(raw, "median")
    >>> analysis.levels["cortical"], analysis.peaks.side
    ('present', 'right')
    """
    protocol = get_protocol(nerve)
    check_side(side)
    detect.check_alpha(alpha)
    recording.check_delay(delay)
    check_head(head)
    check_options("analyze", text_options)
    inst, table = inst_or_path, as_corrections(corrections)
    with collect_notes() as notes:
        if isinstance(inst, str | Path):
            inst = read_recording(inst, **text_options)
    options: dict[str, Any] = dict(event=event, rate=rate, delay=delay, alpha=alpha, head=head)
    analysis = analyze_limb(inst, protocol, side, **options)
    rows = rows_for(table, analysis, file_names(inst_or_path))
    if table and not rows:
        with collect_notes(notes):
            warn_of_other_data()
    analysis.notes[:0] = notes
    return with_marks(analysis, own_marks(rows, analysis.protocol, analysis.peaks.side, alone=True))
