"""Measure the conditions of an experiment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._log import Verbose, collect_notes, logger, verbose, warn
from ..model import Response, fit_response
from ..peaks import Peaks, as_peaks, check_coverage, warn_of_guesses
from ..protocols import Protocol, check_side, get_protocol
from ..recording import Sweeps, get_sweeps, update_derivations
from ._design import FEWEST_TRIALS, By, Design, Trialset, find_design, read_trials
from ._measure import Measured, measure
from ._result import Conditions, make_conditions
from ._trials import Cell, Layout

Corrections = Mapping[str, float | None] | None


def fit_pooled(
    sweeps: Sweeps, protocol: Protocol, side: str | None, corrections: Corrections
) -> tuple[Response, Peaks]:
    """Find the response from which derivations, latencies and waveform are taken."""
    check_coverage(sweeps, protocol.components[0])
    response = fit_response(sweeps, protocol, side)
    warn_of_guesses(response)
    peaks, main = as_peaks(response).correct(**corrections or {}), protocol.components[0].name
    if not peaks[main].found and not peaks[main].corrected:
        warn(f"The {main} is not measured. {response.findings[0].reason}")
    return response, peaks


def settings_of(response: Response, measured: Measured) -> dict[str, Any]:
    """Give what a methods paragraph needs to know."""
    return response.settings | {
        "verdict": response.findings[0].verdict,
        "kind": next((curves[0].kind for curves in measured.curves.values()), "eeg"),
        "tmin": float(response.sweeps.times[0]),
        "tmax": float(response.sweeps.times[-1]),
        "filtered": any(measure.filtered for measure in measured.measures.values()),
    }


def _remarks(layout: Layout) -> list[str]:
    places = [layout.places[cell.trials] for cell in layout.cells]
    spans = sorted((own.min(), own.max()) for own in places)
    if len(spans) > 1 and all(a[1] < b[0] for a, b in zip(spans, spans[1:], strict=False)):
        return [
            "Each condition is one block, so whatever else changed between the blocks passes for "
            "an effect; the intervals allow only for drift that shows within them."
        ]
    return []


def _of_epochs(
    epochs: mne.BaseEpochs, design: Design, protocol: Protocol, picks: Any
) -> tuple[Sweeps, Layout, dict[str, mne.Evoked]]:
    used = np.sort(np.concatenate(list(design.members.values())))
    epochs = update_derivations(epochs if len(used) == len(epochs) else epochs[used])[0]
    sweeps = get_sweeps(epochs, picks, body=True, protocol=protocol)
    places = np.argsort(np.argsort(epochs.events[:, 0], kind="stable"))
    cells = [Cell(np.searchsorted(used, trials)) for trials in design.members.values()]
    blank, data, evokeds = epochs[:1].average("all"), epochs.get_data(copy=False), {}
    triggers = [
        epochs.ch_names[pick] for pick in mne.pick_types(epochs.info, stim=True, exclude=())
    ]
    for name, cell in zip(design.members, cells, strict=True):
        # Indexing the Epochs would copy all the condition's sweeps first.
        shares = np.bincount(cell.trials, minlength=len(data)) / len(cell.trials)
        evoked = evokeds[name] = blank.copy()
        evoked.data = np.tensordot(shares, data, 1)
        evoked.nave, evoked.comment = len(cell.trials), name
        evoked.drop_channels(triggers)
    return sweeps, Layout(cells, np.eye(len(cells)), places), evokeds


def _of_averages(
    averages: list[mne.Evoked], design: Design, protocol: Protocol, picks: Any
) -> tuple[Sweeps, Layout | list[Sweeps], dict[str, mne.Evoked]]:
    parts = {
        name: [averages[index] for index in members] for name, members in design.members.items()
    }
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
) -> Conditions:
    """Measure trials whose labels are read already."""
    design = find_design(trials, by)
    conditions: Layout | list[Sweeps]
    with mne.use_log_level(max(logger.level, 30)):
        if isinstance(trials.inst, list):
            sweeps, conditions, evokeds = _of_averages(trials.inst, design, protocol, picks)
        else:
            sweeps, conditions, evokeds = _of_epochs(trials.inst, design, protocol, picks)
    response, pooled = fit_pooled(sweeps, protocol, side, corrections)
    notes, halves = [*pooled.notes], []
    if isinstance(conditions, Layout):
        notes += _remarks(conditions)
        halves = [measure(response, pooled, sweeps, conditions.half(k)).measures for k in (0, 1)]
    else:
        notes.append(
            "Averages have no trials to show their noise, so the intervals rest on a cautious "
            "model of it; Epochs give tighter ones."
        )
    measured = measure(response, pooled, sweeps, conditions)
    how = {"rejected": trials.uncleaned, "modelled": not halves}
    return make_conditions(
        measured,
        halves,
        pooled=pooled,
        protocol=protocol,
        evokeds=evokeds,
        numbers=design.numbers,
        notes=notes,
        settings=settings_of(response, measured) | how,
    )


@verbose
def measure_conditions(
    inst: mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked],
    nerve: str | Protocol,
    *,
    side: str | None = None,
    by: By = None,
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
    picks : str | list | None
        The channels to use, as in MNE.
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
    with collect_notes() as notes:
        trials = read_trials(inst, protocol, side, by)
        conditions = measure_trials(trials, protocol, side, by, picks, corrections)
    conditions.notes[:0] = notes
    logger.info("%s", conditions)
    return conditions
