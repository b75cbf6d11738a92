"""Measure the conditions of one person's experiment."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from .._log import Verbose, collect_notes, logger, verbose, warn
from ..model import Response, fit_response
from ..peaks import (
    Peak,
    Peaks,
    as_peaks,
    check_coverage,
    readers_verdict,
    remeasured,
    warn_of_guesses,
)
from ..protocols import Protocol, check_side, for_meg, get_protocol, groups, labelled, labels_of
from ..recording import Sweeps, display_unit, get_sweeps, make_alike, update_derivations
from ..result import NO_CHANNEL, Keyed, Records, Result, Value, with_bounds
from ._contrast import Planned, Units, planned_measures
from ._design import FEWEST_TRIALS, By, Design, Trialset, check_names, find_design, name_of
from ._events import Event
from ._labels import cut_trials, label_trials
from ._measure import MEAN, Measure, Measured, measure
from ._people import Person
from ._plot import plot_maps
from ._trials import Cell, Layout
from ._within import Comparable

COLUMNS = (
    "condition component ch_name n_trials found latency latency_low latency_high amplitude "
    "amplitude_low amplitude_high standard_error amplitude_odd amplitude_even corrected"
).split()
_SIGNED = ("amplitude", "amplitude_odd", "amplitude_even")
Corrections = Mapping[str, float | None] | None


@dataclass(frozen=True, repr=False, eq=False)
class Conditions(Result, Comparable, Keyed[str, Peaks]):
    """The result of :func:`measure_conditions`: ``conditions["attend"]`` is a :class:`Peaks`.

    A condition's amplitude is measured even where its response is too small to have a latency.

    Its plot shows the conditions over each other, each with a band of one standard error; it takes
    axes for each derivation, or for the first alone. Its table has a row for each condition and
    measure: each peak, the size from peak to peak (``"N20-P25"``), and each broad wave's mean
    (``"N140 mean"``). Where the conditions are numbers, it has a column ``number``. Its report
    has the main effects and interactions that the conditions' tags imply, each level against the
    first. It saves ``conditions.csv`` and ``contrasts.csv``.

    Attributes
    ----------
    peaks : dict
        The :class:`Peaks` of each condition.
    pooled : Peaks
        Those of all trials together, which set how the conditions are measured.
    evokeds : dict
        Each condition's plain average, as an :class:`mne.Evoked`.
    numbers : dict
        The number that each condition stands for, where ``by`` is a column of numbers.
    rows : list of dict
        The table of :meth:`to_data_frame`.
    protocol : Protocol
        What was measured.
    notes : list of str
        The warnings, and what limits the comparison.
    settings : dict
        What was chosen.
    """

    peaks: dict[str, Peaks]
    pooled: Peaks
    evokeds: dict[str, mne.Evoked]
    numbers: dict[str, float]
    rows: list[dict[str, Any]]
    protocol: Protocol
    notes: list[str]
    settings: dict[str, Any]
    _measures: dict[str, Measure]

    def _parts(self) -> dict[str, Peaks]:
        return self.peaks

    def __getitem__(self, condition: Any) -> Peaks:
        return super().__getitem__(name_of(condition))

    def _summary(self) -> str:
        found = ", ".join(peak.called for peak in self.pooled.values() if peak.found)
        return f"{self._listing()}; {found or 'no peak'}"

    @property
    def units(self) -> Units:
        """For each measure, the factor from SI to the unit that people read, and its name."""
        kinds = {name: curve.kind for name, curve in self.pooled.curves.items()}
        return {k: display_unit(kinds.get(own.ch_name, "eeg")) for k, own in self._measures.items()}

    def _table(self) -> Records:
        return self.rows

    @fill_doc
    def plot_topomap(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot each condition's scalp map at each cortical peak.

        Parameters
        ----------
        %(map axes)s
        %(show)s

        %(returns figure)s
        """
        return plot_maps(self.evokeds, self.rows, self.protocol, axes, show)


def measure_names(protocol: Protocol) -> list[str]:
    """List the measures that a protocol can have, in EEG or in MEG, by name and by label."""
    names = []
    for own in (protocol, for_meg(protocol, alone=True)):
        keys = [wave.name for wave in own.components]
        keys += [f"{group[0].name}-{group[1].name}" for group in groups(own) if group[1:]]
        keys += [wave.name + MEAN for wave in own.components if wave.mean_window]
        names += keys + [labelled(key, labels_of(own)) for key in keys]
    return list(dict.fromkeys(names))


def _peak(pooled: Peak, measures: dict[str, Measure], index: int) -> Peak:
    measure = measures[pooled.name]
    size, time = measure.amplitude.of(index), measure.latency.of(index)
    peak = replace(
        pooled,
        found=math.isfinite(time.value),
        latency=time.value,
        latency_ci=time.interval,
        amplitude=size.value,
        amplitude_ci=size.interval,
        snr=abs(size.value) / size.error if size.error > 0 else 0.0,
        standard_error=size.error,
    )
    if (mean := measures.get(pooled.name + MEAN)) is None:
        return peak
    size = mean.amplitude.of(index)
    return replace(peak, mean_amplitude=size.value, mean_amplitude_ci=size.interval)


def peaks_of(measured: Measured, pooled: Peaks, index: int, nave: int) -> Peaks:
    """Give one condition's peaks."""
    measures = measured.measures
    best = {name: _peak(peak, measures, index) for name, peak in pooled.items() if name in measures}
    size = measures["-".join(pooled.pair)].amplitude.of(index) if pooled.pair else Value()
    curves = {name: curves[index] for name, curves in measured.curves.items()}
    return remeasured(pooled, best, curves, size, nave)


def _condition_rows(
    measured: Measured, halves: list[dict[str, Measure]], pooled: Peaks, index: int
) -> Iterator[dict[str, Any]]:
    """Tabulate one condition's measures. ``halves`` are the odd and the even trials'."""
    for name, own in measured.measures.items():
        size, time = own.amplitude.of(index), own.latency.of(index)
        odd, even = [half[name].amplitude.values[index] for half in halves] or [math.nan] * 2
        parts = pooled.pair if name == "-".join(pooled.pair or ()) else [name]
        yield {
            "component": name,
            "ch_name": own.ch_name,
            "found": math.isfinite(size.value if name.endswith(MEAN) else time.value),
            "latency": time.value,
            "latency_ci": time.interval,
            "amplitude": size.value,
            "amplitude_ci": size.interval,
            "standard_error": size.error,
            "amplitude_odd": float(odd),
            "amplitude_even": float(even),
            "corrected": any(pooled[part].corrected for part in parts or () if part in pooled),
        }


def as_person(conditions: Conditions) -> Person:
    """Reduce a person's result to what a group needs."""
    curves, rows, pair = {}, [], "-".join(conditions.pooled.pair or ())
    pooled = conditions.pooled.curves
    names = {k: k if curve.sign > 0 else f"{k} reversed" for k, curve in pooled.items()}
    for row in conditions.rows:
        row = row | {"ch_name": names.get(row["ch_name"], row["ch_name"])}
        if row["ch_name"] not in (*pooled, NO_CHANNEL) and row["component"] != pair:
            row |= {key: -row[key] for key in _SIGNED}
            low, high = row["amplitude_low"], row["amplitude_high"]
            row |= {"amplitude_low": -high, "amplitude_high": -low}
        rows.append(row)
    for name, curve in next(iter(conditions.values())).curves.items():
        waves = {k: curve.sign * peaks.curves[name].cleaned for k, peaks in conditions.items()}
        curves[names[name]] = {"times": curve.times, "waves": waves}
    return Person(rows, curves, conditions.settings, conditions.evokeds)


def fit_pooled(
    sweeps: Sweeps, protocol: Protocol, side: str | None, corrections: Corrections
) -> tuple[Response, Peaks]:
    """Find the response from which derivations, latencies and waveform are taken."""
    check_coverage(sweeps, protocol.components[0])
    response = fit_response(sweeps, protocol, side, as_template=True)
    warn_of_guesses(response)
    peaks, main = as_peaks(response).correct(**corrections or {}), response.protocol.components[0]
    # A late wave has its mean, with or without a peak.
    if not (peaks[main.name].found or peaks[main.name].corrected or main.late):
        warn(f"The {main} is not measured. {response.findings[0].reason}")
    elif main.late and not response.cortex.present:
        warn(f"Only the means over the windows are measured. {response.cortex.reason}")
    return response, peaks


def settings_of(response: Response, pooled: Peaks, measured: Measured) -> dict[str, Any]:
    """Give what a methods paragraph needs to know."""
    cortex = response.cortex
    waves = [wave.name for wave in response.protocol.components if wave.sensors]
    own = [measure.ch_name for name, measure in measured.measures.items() if name in waves]
    fields = [curves[0].kind for name, curves in measured.curves.items() if name in own]
    late = [wave.name for wave in response.protocol.components if wave.late]
    names = [wave.name for wave in response.protocol.components if not wave.late]
    early = [own.amplitude.values[0] for k, own in measured.measures.items() if k in names]
    return response.settings | {
        "field_kind": next(iter(fields), None),
        "verdict": readers_verdict(pooled, response.protocol, cortex.level, cortex.verdict),
        "kind": next((curves[0].kind for curves in measured.curves.values()), "eeg"),
        "tmin": float(response.sweeps.times[0]),
        "tmax": float(response.sweeps.times[-1]),
        "filtered": any(measure.filtered for measure in measured.measures.values()),
        "waveform_fitted": any(math.isfinite(size) for size in early),
        "shifted": measured.shifted,
        "shape_shared": any(name not in late for name in measured.fitted),
        "peakless": any(
            math.isfinite(own.amplitude.values[0]) and not pooled[name].found
            for name, own in measured.measures.items()
            if name in late
        ),
        "bump_fitted": any(name in late for name in measured.fitted),
    }


def block_remarks(layout: Layout) -> list[str]:
    """Say so if each condition was recorded in one block."""
    places = [layout.places[cell.trials] for cell in layout.cells]
    spans = sorted((own.min(), own.max()) for own in places)
    if len(spans) > 1 and all(a[1] < b[0] for a, b in zip(spans, spans[1:], strict=False)):
        return [
            "Each condition is one block, so whatever else changed between the blocks passes for "
            "an effect; the intervals allow only for drift that shows within them."
        ]
    return []


def sweeps_of_epochs(
    epochs: mne.BaseEpochs, design: Design, protocol: Protocol | None, picks: Any
) -> tuple[Sweeps, Layout, dict[str, mne.Evoked]]:
    """Give the trials that are in a condition, which is whose, and each condition's average."""
    used = np.sort(np.concatenate(list(design.members.values())))
    epochs = update_derivations(epochs if len(used) == len(epochs) else epochs[used])[0]
    sweeps = get_sweeps(epochs, picks, body=protocol is not None, protocol=protocol)
    places = np.argsort(np.argsort(epochs.events[:, 0], kind="stable"))
    cells = [Cell(np.searchsorted(used, trials)) for trials in design.members.values()]
    blank, data, evokeds = epochs[:1].average("all"), epochs.get_data(copy=False), {}
    triggers = np.array(epochs.ch_names)[mne.pick_types(epochs.info, stim=True, exclude=())]
    for name, cell in zip(design.members, cells, strict=True):
        # Indexing the Epochs would copy all the condition's sweeps first.
        shares = np.bincount(cell.trials, minlength=len(data)) / len(cell.trials)
        evoked = evokeds[name] = blank.copy()
        evoked.data = np.tensordot(shares, data, 1)
        evoked.nave, evoked.comment = len(cell.trials), name
        evoked.drop_channels(triggers.tolist())
    return sweeps, Layout(cells, np.eye(len(cells)), places), evokeds


def _of_averages(
    averages: list[mne.Evoked], design: Design, protocol: Protocol, picks: Any
) -> tuple[Sweeps, Layout | list[Sweeps], dict[str, mne.Evoked]]:
    used = {f"number {k + 1}": averages[k] for own in design.members.values() for k in own}
    alike = iter(make_alike(used, "averages", protocol))
    parts = {name: [next(alike) for _ in own] for name, own in design.members.items()}
    every = get_sweeps(sum(parts.values(), []), picks, body=True, protocol=protocol)
    evokeds = {name: mne.combine_evoked(part, "nave") for name, part in parts.items()}
    for name, evoked in evokeds.items():
        evoked.comment, evoked.nave = name, round(evoked.nave)
    counts = [*map(len, parts.values())]
    if min(counts) >= FEWEST_TRIALS:  # so many averages show their own noise, as trials do
        cells = [*map(Cell, np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))]
        places = np.argsort(np.argsort(np.concatenate(list(design.members.values()))))
        return every, Layout(cells, np.eye(len(cells)), places), evokeds
    own = [get_sweeps(part, every.names, protocol=protocol) for part in parts.values()]
    if any(part.names != every.names for part in own):
        raise ValueError("A channel is flat in some averages only; mark it as bad in all.")
    # The conditions' differences are no noise, so the model gets them as one average.
    mean = np.average([part.mean for part in own], axis=0, weights=[part.nave or 1 for part in own])
    return replace(every, data=mean[None]), own, evokeds


def measure_trials(
    trials: Trialset,
    protocol: Protocol,
    side: str | None,
    by: By,
    picks: Any = None,
    corrections: Corrections = None,
    lenient: bool = False,
    measures: Planned = None,
) -> Conditions:
    """Measure trials whose labels are read already. ``lenient`` is as for :func:`find_design`."""
    design = find_design(trials, by, protocol, side, lenient)
    conditions: Layout | list[Sweeps]
    with mne.use_log_level(max(logger.level, 30)):
        if isinstance(trials.inst, list):
            sweeps, conditions, evokeds = _of_averages(trials.inst, design, protocol, picks)
        else:
            sweeps, conditions, evokeds = sweeps_of_epochs(trials.inst, design, protocol, picks)
    response, pooled = fit_pooled(sweeps, protocol, side, corrections)
    notes, halves = [*pooled.notes], []
    if isinstance(conditions, Layout):
        notes += block_remarks(conditions)
        halves = [measure(response, pooled, sweeps, conditions.half(k)).measures for k in (0, 1)]
    else:
        notes.append(
            "Averages have no trials to show their noise, so the intervals rest on a cautious "
            "model of it; Epochs give tighter ones."
        )
    measured = measure(response, pooled, sweeps, conditions)
    peaks, rows = {}, []
    for index, (name, evoked) in enumerate(evokeds.items()):
        peaks[name] = peaks_of(measured, pooled, index, evoked.nave)
        for row in _condition_rows(measured, halves, pooled, index):
            row = with_bounds(row) | {"condition": name, "n_trials": evoked.nave}
            rows.append({column: row[column] for column in COLUMNS} | design.number_of(name))
    how: dict[str, Any] = {"rejected": trials.uncleaned, "modelled": not halves}
    how["measures"] = (
        tuple(planned_measures(measures, measured.measures, response.protocol)) or None
    )
    return Conditions(
        peaks=peaks,
        pooled=pooled,
        evokeds=evokeds,
        numbers=design.numbers,
        rows=rows,
        protocol=response.protocol,
        notes=notes,
        settings=settings_of(response, pooled, measured) | how,
        _measures=measured.measures,
    )


@verbose
def measure_conditions(
    inst: mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked],
    nerve: str | Protocol,
    *,
    side: str | None = None,
    by: By = None,
    event: Event = None,
    measures: Planned = None,
    picks: Any = None,
    corrections: Corrections = None,
    verbose: Verbose = None,
) -> Conditions:
    """Measure each component in each condition of an experiment, in the same way for all.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | list of mne.Evoked
        One person's recording. A Raw is cleaned as by :func:`make_epochs` and :func:`drop_noisy`.
        Of Epochs none is dropped, but noisy ones count less. Averages are named by their comments.
    nerve : str | Protocol
        The nerve, or a protocol such as ``get_protocol("median", late=True)``.
    %(side)s
    by : list of str | str | None
        None makes a condition of each event name. A list gives names, or tags such as
        ``"attend"`` for ``"attend/strong"``. A text names a column of the Epochs' metadata, or
        of a Raw's ``annotations.extras``. In a Raw, annotations that span blocks are names too.
    %(stimulus events)s
    %(planned measures)s
    %(picks)s
    corrections : dict | None
        Your own latencies for the pooled response, as for :meth:`Peaks.correct`.
    %(verbose)s

    Returns
    -------
    Conditions
        ``conditions["attend"]`` has that condition's peaks, and :meth:`Conditions.contrast`
        compares two.

    Notes
    -----
    Derivation, spatial filter, latencies and waveform come from all trials together, without
    their labels. An amplitude is then a weighted sum of samples, and so does not depend on the
    number of trials. See :doc:`/methods/experiments`.

    References
    ----------
    %(Luck and Gaspelin 2017)s

    %(Luck et al. 2021)s

    Examples
    --------
    >>> import mne, mne_sep
    >>> raw, truth = mne_sep.simulate_sep(n_stimuli=200, amplitude=3e-5, gain=[1, 0.5] * 100)
    >>> truth.events[1::2, 2] = 2
    >>> epochs = mne.Epochs(raw, truth.events, {"rest": 1, "move": 2}, -0.05, 0.1)
    >>> conditions = epochs.measure_conditions("median")
    >>> round(conditions.contrast("move", "rest")["N20-P25"].ratio, 1)
    0.5
    """
    protocol = get_protocol(nerve)
    check_side(side)
    planned_measures(measures, measure_names(protocol), protocol)
    with collect_notes() as notes:
        trials = label_trials(inst, protocol, side, by, event)
        check_names(by, trials.declared)
        trials = cut_trials(trials, protocol, side, by)
        conditions = measure_trials(
            trials, protocol, side, by, picks, corrections, measures=measures
        )
    conditions.notes[:0] = notes
    logger.info("%s", conditions)
    return conditions
