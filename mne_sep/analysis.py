"""The steps in order, for one recording."""

from __future__ import annotations

import importlib.util
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ._extras import data_frame
from ._log import Verbose, collect_notes, verbose, warn
from ._version import __version__
from .channels import pick_names
from .detect._detection import MIN_EPOCHS, Detection, detect_response
from .detect._ord import ORDSpectrum, compute_ord
from .io._any import TEXT_OPTIONS, Recording, read_recording
from .peaks._find import find_sep_peaks
from .peaks._result import Peaks, peak_row
from .prepare._epochs import cut_epochs, delayed, load_epochs, nerve_hints, turn_to_side
from .prepare._reject import RUN, TOTAL, drop_in_place, drop_noisy
from .prepare._select import select_condition
from .prepare._stimuli import align_to_artifact, locate_stimuli
from .prepare._sweeps import check_epochs, check_sfreq, response_units, spread
from .protocols import Protocol, check_side, get_protocol, read_label
from .source._head import HeadModel
from .source._localize import localize
from .source._result import Localization
from .source._sensors import can_localize

#: The most values that the epochs for localization hold; further stimuli are left out.
_SOURCE_VALUES = 7e7
_REASONS = {
    RUN: "over 5% of samples in a row beyond 3 SD",
    TOTAL: "over 10% of samples beyond 3 SD",
    "NO_DATA": "at the edge of the recording",
    "TOO_SHORT": "at the edge of the recording",
    "BAD_nan": "NaN in the data",
}


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """All that :func:`analyze` found in a recording.

    Attributes
    ----------
    epochs : mne.Epochs | None
        The sweeps that were used. None for an average.
    evoked : mne.Evoked
        Their average.
    detection : Detection | None
        Whether there is a response. None for an average, which has no trials to test.
    spectrum : ORDSpectrum | None
        The MSC of the channels. None for an average.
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
    """

    epochs: mne.BaseEpochs | None
    evoked: mne.Evoked
    detection: Detection | None
    spectrum: ORDSpectrum | None
    peaks: Peaks
    localization: Localization | None
    rejected: dict[str, int]
    notes: list[str]
    settings: dict[str, Any]

    def __repr__(self) -> str:
        verdict = self.detection.verdict if self.detection else "an average"
        return f"<Analysis | {verdict}; {repr(self.peaks)[len('<Peaks | ') :]}"

    def to_data_frame(self) -> Any:
        """Tabulate the result.

        Returns
        -------
        pandas.DataFrame
            A row for each component, on its best derivation, with the verdict.
        """
        verdict = self.detection.verdict if self.detection else None
        return data_frame([{"verdict": verdict} | peak_row(peak) for peak in self.peaks.values()])

    def plot(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot the waveforms with their peaks, as :meth:`Peaks.plot` does.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self.peaks.plot(axes=axes, show=show)

    def report(self) -> mne.Report:
        """Make a self-contained report that leads with the answer.

        Returns
        -------
        mne.Report
            The report. It holds no name, date or file name.
        """
        from .report._recording import make_report

        return make_report(self)

    def save(self, folder: str | Path) -> None:
        """Write ``report.html``, ``results.json`` and ``peaks.csv``.

        Parameters
        ----------
        folder : path-like
            Where to write. Earlier files of these names are replaced.
        """
        from .report._recording import save_analysis

        save_analysis(self, Path(folder))


def _stimuli(
    raw: mne.io.BaseRaw, protocol: Protocol, settings: dict[str, Any], event: int | str | None
) -> np.ndarray:
    """Find the stimuli and correct their times. What is chosen goes into ``settings``."""
    hints = nerve_hints(protocol, settings["side"])
    events, source, label = locate_stimuli(raw, event, rate=settings["rate"], hints=hints)
    nerve, side = read_label(label)
    if nerve and nerve != protocol.name:
        warn(
            f"The stimuli are labelled {nerve}, but are analysed as {protocol.name}; "
            "check the nerve."
        )
    settings |= {"stimuli": source, "n_stimuli": len(events), "side": settings["side"] or side}
    if len(events) > 1:
        steps = np.diff(events[:, 0])
        settings["rate"] = round(
            raw.info["sfreq"] / steps[steps < 1.5 * np.median(steps)].mean(), 3
        )
    if source != "artifact" and settings["delay"] is None:
        events, note = align_to_artifact(raw, events)
        if note:
            settings["trigger"] = note
    return delayed(events, settings["delay"] or 0.0, raw.info["sfreq"])


def _units_fit(inst: mne.BaseEpochs | mne.Evoked) -> bool:
    """Warn if the amplitudes cannot be those of a head."""
    names = pick_names(inst.info)
    averaged = isinstance(inst, mne.Evoked)
    data = inst.get_data(names)[None] if averaged else inst.get_data(names, spread(len(inst), 20))
    data = data / response_units(inst.info, names)[:, None]
    size = np.median(np.subtract(*np.percentile(data, (84, 16), axis=2))) / 2
    if (0.005 < size < 150) if averaged else (0.1 < size < 1500):
        return True
    warn(
        f"The signal is about {size:.2g} µV (or its like in MEG), which is not what a head gives; "
        "the file's unit is probably wrong, and the amplitudes with it."
    )
    return False


def _rejected(epochs: mne.BaseEpochs) -> dict[str, int]:
    """Count the dropped sweeps. Users' labels may name a patient, so are not repeated."""
    reasons = [log[0] for log in epochs.drop_log if log and log[0] != "IGNORED"]
    other = ("dropped beforehand", "in a BAD annotation")
    return dict(Counter(_REASONS.get(r, other[r.lower().startswith("bad")]) for r in reasons))


def _peaks(
    inst: mne.BaseEpochs | mne.Evoked, protocol: Protocol, side: str | None, recorded: list[str]
) -> Peaks:
    """Find the peaks, and warn if the data speaks clearly for a side that was not given."""
    with collect_notes():  # apart, or its silenced warnings would count as already raised
        free = find_sep_peaks(inst, protocol, verbose="error")
    if isinstance(inst, mne.Epochs) and (known := side or free.side):
        turn_to_side(inst, protocol, known, recorded)
    peaks, name = find_sep_peaks(inst, protocol, side=side), protocol.components[0].name
    given = peaks[name].snr if name in peaks and peaks[name].found else 0
    if (
        free.side not in (None, peaks.side)
        and name in free
        and free[name].snr > max(5, 1.3 * given)
    ):
        warn(
            f"The response looks like that of the {free.side} side, not the {peaks.side}; "
            "check the side."
        )
    return peaks


def _source(
    inst: Any,
    events: np.ndarray | None,
    protocol: Protocol,
    side: str | None,
    head: HeadModel | None,
) -> Localization | None:
    """Localize if that is possible. A failure here must not cost the rest."""
    try:
        if events is not None:
            count = int(_SOURCE_VALUES / (inst.info["nchan"] * 200))
            epochs = cut_epochs(inst, protocol, side, events[:count], sensors=True)
            inst = load_epochs(epochs)
        if head is None and importlib.util.find_spec("nilearn") is None:
            warn('The template head needs the extra "full", so a sphere is used.')
            head = HeadModel.sphere(inst.info)
        return localize(inst, head, nerve=protocol, side=side)
    except (ValueError, OSError) as error:
        warn(f"No localization. {error}")
        return None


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
    head: HeadModel | bool = True,
    verbose: Verbose = None,
    **text_options: Any,
) -> Analysis:
    """Go from a recording to a verdict, its peaks and its source.

    Parameters
    ----------
    inst_or_path : mne.io.Raw | mne.Epochs | mne.Evoked | path-like
        The recording, or a file that MNE, :func:`read_sweeps` or :func:`read_inomed`
        reads.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"`` or your own protocol.
    side : str | None
        The stimulated side. None chooses it from the data.
    event : int | str | None
        The trigger code, annotation or condition, where there are several. In a series
        of averages, the number of one, from 1.
    rate : float | None
        The stimuli per second, to help find them from their artifact.
    delay : float | None
        How long after its trigger each stimulus came, in s. None moves triggers onto
        their artifacts, where those are clear; 0 leaves them.
    alpha : float
        How often, at most, noise is called "present".
    head : HeadModel | bool
        The head for localization. True takes the template, and False does not localize.
    verbose : bool | str | int | None
        The log level, as in MNE.
    **text_options : float | str
        ``sfreq``, ``unit``, ``tmin``, ``ch_name`` and ``sweeps``, for :func:`read_sweeps`.

    Returns
    -------
    Analysis
        The results, with :meth:`Analysis.report` to show them.
    """
    protocol = get_protocol(nerve)
    check_side(side)
    if unknown := sorted(set(text_options) - set(TEXT_OPTIONS)):
        raise TypeError(f"analyze() has no argument {unknown[0]!r}.")
    settings: dict[str, Any] = {"nerve": protocol.name, "side": side, "rate": rate, "delay": delay}
    with collect_notes() as notes:
        inst = inst_or_path
        if isinstance(inst, str | Path):
            inst = read_recording(inst, **text_options)
        inst = select_condition(inst, event, nerve_hints(protocol, side))
        check_sfreq(inst.info["sfreq"])
        events = epochs = detection = spectrum = source = None
        if isinstance(inst, mne.io.BaseRaw):
            events = _stimuli(inst, protocol, settings, event)
            # Both sides' derivations are kept, so that a wrong side shows.
            epochs = load_epochs(cut_epochs(inst, protocol, None, events, sensors=False))
            check_epochs(epochs, MIN_EPOCHS)
            epochs = drop_in_place(epochs)
        else:
            inst = inst.copy().shift_time(-delay) if delay else inst
            if not isinstance(inst, mne.Evoked):
                check_epochs(inst, MIN_EPOCHS)
                epochs = drop_noisy(inst)
        side, clean = settings["side"], inst if epochs is None else epochs
        trusted = _units_fit(clean)
        peaks = _peaks(clean, protocol, side, inst.ch_names)
        if epochs is not None:
            detection = detect_response(epochs, protocol, side=side, alpha=alpha)
            if detection.verdict == "absent" and not trusted:
                reason = "No response is seen, but in a wrong unit that cannot be called absent."
                detection = replace(detection, verdict="inconclusive", reason=reason)
            spectrum = compute_ord(epochs, alpha=alpha, tmin=max(0, epochs.tmin))
        main = peaks.get(protocol.components[0].name)
        if (
            head
            and main
            and main.found
            and (detection is None or detection.present)
            and can_localize(inst.info)
        ):
            model = head if isinstance(head, HeadModel) else None
            source = _source(clean if events is None else inst, events, protocol, side, model)
    notes += [settings.pop("trigger")] if "trigger" in settings else []
    if events is None and abs(artifact := peaks._waves.artifact or 0) > 0.002:
        notes.append(
            f"The artifact is at {1e3 * artifact:.1f} ms, so time zero may not be the stimulus; "
            "if so, give that time as delay (--delay)."
        )
    settings |= {
        "side": peaks.side,
        "side_inferred": peaks.side_inferred,
        "alpha": alpha,
        "sfreq": inst.info["sfreq"],
        "highpass": clean.info["highpass"],
        "lowpass": clean.info["lowpass"],
        "version": __version__,
    }
    evoked = inst.copy() if epochs is None else epochs.average(pick_names(epochs.info, body=True))
    rejected = {} if epochs is None else _rejected(epochs)
    return Analysis(epochs, evoked, detection, spectrum, peaks, source, rejected, notes, settings)
