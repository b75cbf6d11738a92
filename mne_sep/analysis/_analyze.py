"""The steps in order for one recording, and their result."""

from __future__ import annotations

import importlib.util
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import detect, recording
from .._docs import fill_doc
from .._log import Verbose, collect_notes, verbose, warn
from .._threads import one_core
from ..io import Recording, check_options, read_recording
from ..model import Response, fit_response
from ..peaks import Peaks, as_peaks, check_coverage, peak_row, peaks_text, warn_of_guesses
from ..prepare import (
    RUN,
    TOTAL,
    check_size,
    cut_epochs,
    turn_to_side,
    warn_of_history,
    without_noisy,
)
from ..protocols import LEVELS, PROTOCOLS, Protocol, check_side, get_protocol, read_label
from ..result import Records, Result, finish
from ..source import HeadModel, Localization, as_head, check_head, first_seen, locate
from ._plot import plot_fields

#: A source is expected from this many electrodes on, and from any MEG.
_CAP = 16
_REASONS = {
    RUN: "over 5% of samples in a row beyond 3 SD",
    TOTAL: "over 10% of samples beyond 3 SD",
    "NO_DATA": "at the edge of the recording",
    "TOO_SHORT": "at the edge of the recording",
    "BAD_nan": "NaN in the data",
}


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """All that :func:`analyze` found in a recording.

    Its plot shows the waveforms with their peaks, as that of :class:`Peaks` does. Its table has a
    row for each component, on its best derivation, with the verdict. It saves ``results.json`` and
    ``peaks.csv``.

    Attributes
    ----------
    epochs : mne.Epochs | None
        The sweeps that were used. None for averages.
    evoked : mne.Evoked
        Their average.
    detection : Detection
        Whether the cortex responds.
    spectrum : ORDSpectrum | None
        The MSC of the derivations. None for averages.
    peaks : Peaks
        The latencies and amplitudes.
    localization : Localization | None
        The source, where there is a response and there are enough sensors.
    rejected : dict
        How many sweeps were dropped, by reason.
    notes : list of str
        The warnings, and what was corrected.
    settings : dict
        What was asked for and what was chosen.
    protocol : Protocol
        What was sought.
    levels : dict
        The verdict of each level that was recorded: ``"peripheral"``, ``"spinal"``,
        ``"subcortical"`` and ``"cortical"``.
    reasons : dict
        The reason for each of those verdicts, in a sentence.
    ceilings : dict
        For each level at which no response is seen, the largest that the data leave room
        for, peak to peak in V. Infinite for the others, and where the data cannot say.
    """

    epochs: mne.BaseEpochs | None
    evoked: mne.Evoked
    detection: detect.Detection
    spectrum: detect.ORDSpectrum | None
    peaks: Peaks
    localization: Localization | None
    rejected: dict[str, int]
    notes: list[str]
    settings: dict[str, Any]
    protocol: Protocol = field(kw_only=True)
    levels: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)

    def _summary(self) -> str:
        return f"{self.detection.verdict}; {peaks_text(self.peaks)}"

    @fill_doc
    def plot_fields(self, *, show: bool = True) -> Any:
        """Plot the average of a cap or a helmet as a butterfly, under its map at each peak.

        Parameters
        ----------
        %(show)s

        %(returns figure)s
        """
        return finish(plot_fields(self.evoked, self.peaks, self.protocol), show)

    def _table(self) -> Records:
        verdict = self.detection.verdict
        return [{"verdict": verdict} | peak_row(peak) for peak in self.peaks.values()]


def _rejected(epochs: mne.BaseEpochs) -> dict[str, int]:
    """Count the dropped sweeps. Users' labels may name a patient, so are not repeated."""

    def discreet(reason: str) -> str:
        other = "in a BAD annotation" if reason.lower().startswith("bad") else "dropped beforehand"
        return _REASONS.get(reason, other)

    return dict(Counter(discreet(log[0]) for log in epochs.drop_log if log and log[0] != "IGNORED"))


def _warn_of_nerve(labelled: str | None, protocol: Protocol) -> None:
    if labelled not in (None, protocol.name) and protocol.name in PROTOCOLS:
        warn(f"The stimuli are labelled {labelled}, but analysed as {protocol.name}; check that.")


def _from_raw(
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


def _remarks(response: Response) -> list[str]:
    """List what is worth knowing about the latencies, but is no fault."""
    sweeps, notes = response.sweeps, response.remarks
    if sweeps.nave == 1:
        notes.append(
            "The average does not say how many sweeps it has, so its noise is judged cautiously; "
            "set its nave, or add a replication."
        )
    return notes


def _source(
    inst: Any, response: Response, head: HeadModel | None, notes: list[str]
) -> Localization | None:
    """Localize if that is possible, and else say why. A failure must not cost the rest."""
    sweeps, sites = response.sweeps, [channel.site for channel in response.sweeps.channels]
    if (sites.count("scalp") < _CAP and "meg" not in sites) or response.protocol.species != "human":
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
        if not isinstance(inst, recording.Stimulation):
            inst = recording.select_condition(inst, event, protocol, side)
        if isinstance(inst, mne.io.BaseRaw):
            recording.check_sfreq(inst.info["sfreq"])
            inst = recording.Stimulation(inst, rate)
        clean: Any
        if isinstance(inst, recording.Stimulation):
            clean, chosen, corrected = _from_raw(inst, protocol, side, event, delay)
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
        detection = detect.as_detection(response, alpha)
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
        peaks = as_peaks(response)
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
        notes=notes + corrected + _remarks(response),
        settings=settings,
        protocol=response.protocol,
        levels={finding.level: finding.verdict for finding in upward},
        reasons={finding.level: finding.reason for finding in upward},
        ceilings={finding.level: finding.most for finding in upward},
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
    inst = inst_or_path
    with collect_notes() as notes:
        if isinstance(inst, str | Path):
            inst = read_recording(inst, **text_options)
    options: dict[str, Any] = dict(event=event, rate=rate, delay=delay, alpha=alpha, head=head)
    analysis = analyze_limb(inst, protocol, side, **options)
    analysis.notes[:0] = notes
    return analysis
