"""Steady-state responses, as to vibration: amplitude, phase and verdict by condition."""

import math
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import mne
import numpy as np

from .. import recording
from .._log import Verbose, collect_notes, logger, verbose, warn
from .._version import __version__
from ..detect import check_alpha, choose_window
from ..model import MAINS
from ..prepare import check_bytes
from ..protocols import Protocol, get_protocol
from ..result import Records, Result, with_bounds
from ._conditions import COLUMNS, block_remarks, sweeps_of_epochs
from ._contrast import Units
from ._design import FEWEST_TRIALS, By, Trialset, find_design, frequency_name
from ._events import ANY_LIMB, Event
from ._labels import label_trials
from ._measure import Measure
from ._people import Person
from ._sinusoids import Reading, fit_sinusoids, read_frequency
from ._trials import Means
from ._within import Comparable

STEADY_COLUMNS = (
    "condition component freq ch_name n_trials verdict found msc pvalue amplitude amplitude_low "
    "amplitude_high standard_error phase phase_low phase_high amplitude_odd amplitude_even"
).split()
#: The most frequencies, and the fewest cycles of each in the window.
_MOST_FREQS, _FEWEST_CYCLES = 100, 2
#: The kinds of sensor, of which the first that a recording has is measured.
_KINDS = ("grad", "mag")


@dataclass(frozen=True, repr=False, eq=False)
class SteadyState(Result, Comparable):
    """The result of :func:`measure_steady_state`.

    Each frequency is a measure, named as ``"23 Hz"``. :meth:`contrast`, :meth:`interaction` and
    :meth:`slope` test the amplitudes, and :func:`summarize_group` joins people.

    Its plot shows the spectrum of each condition's average, with the amplitudes and their 95%
    intervals; it takes axes for each channel that was chosen, or for the first alone. Its table has
    a row for each condition and frequency. It saves ``steady_state.csv`` and ``contrasts.csv``.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The frequencies, in Hz.
    amplitude : dict
        For each condition, the sinusoid's height above its mean in V, of shape (n_freqs,). It is
        free of the bias that noise adds, and so is as often below zero as above where nothing
        responds.
    amplitude_ci : dict
        The 95% intervals, of shape (n_freqs, 2).
    phase : dict
        The phase of a cosine at time zero, in radians. NaN where no response is detected.
    verdict : dict
        ``"present"`` or ``"inconclusive"`` at each frequency, by magnitude-squared coherence.
    evokeds : dict
        Each condition's plain average, as an :class:`mne.Evoked`.
    numbers : dict
        The number that each condition stands for, where ``by`` is a column of numbers.
    rows : list of dict
        The table of :meth:`to_data_frame`.
    notes : list of str
        The warnings, and what limits the comparison.
    settings : dict
        What was chosen.
    """

    freqs: np.ndarray
    amplitude: dict[str, np.ndarray]
    amplitude_ci: dict[str, np.ndarray]
    phase: dict[str, np.ndarray]
    verdict: dict[str, list[str]]
    evokeds: dict[str, mne.Evoked]
    numbers: dict[str, float]
    rows: list[dict[str, Any]]
    #: That of touch, whose rules choose the events and join people's averages.
    protocol: Protocol
    notes: list[str]
    settings: dict[str, Any]
    _measures: dict[str, Measure]

    @property
    def units(self) -> Units:
        """For each measure, the factor from SI to the unit that people read, and its name."""
        return dict.fromkeys(self._measures, recording.display_unit(self.settings["kind"]))

    def _summary(self) -> str:
        found = ", ".join(dict.fromkeys(row["component"] for row in self.rows if row["found"]))
        return f"{self._listing()}; {f'present at {found}' if found else 'no response detected'}"

    def _table(self) -> Records:
        return self.rows


def steady_person(steady: SteadyState) -> Person:
    """Reduce a person's result to what a group needs."""
    blank = dict.fromkeys(COLUMNS, math.nan) | {"corrected": False}
    return Person([blank | row for row in steady.rows], {}, steady.settings, steady.evokeds)


def _cut(trials: Trialset, tmin: float | None, tmax: float | None) -> Trialset:
    """Cut a recording's trials, each as long as its annotation or else until the next."""
    assert trials.samples is not None
    raw, sfreq = trials.inst.raw, trials.inst.sfreq
    if tmax is None:
        notes = raw.annotations
        onsets = np.round(notes.onset * sfreq)
        own = np.abs(onsets - recording.nearest(trials.samples, onsets)) <= 1
        tmax = float(np.median(notes.duration[own])) if own.any() else 0.0
    if tmax * sfreq <= 1:  # a marker may last one sample
        tmax = recording.stimulus_period(trials.samples / sfreq)
        warn(
            f"The events have no duration, so each trial lasts until the next, {tmax:.3g} s. If "
            "the stimulus ends sooner, the amplitudes are too small; give tmax."
        )
    check_bytes(8 * len(trials.samples) * len(raw.ch_names) * tmax * sfreq)
    span = {"tmin": min(tmin or 0, 0), "tmax": tmax - 1 / sfreq, "baseline": None}
    events = recording.as_events(trials.samples)
    epochs = mne.Epochs(raw, events, **span, preload=True, verbose="error")
    labels = [trials.labels[index] for index in epochs.selection]
    return replace(trials, inst=epochs, labels=labels, samples=None)


def _checked_freqs(freqs: Any) -> np.ndarray:
    try:
        values = np.array(freqs, float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if not 0 < len(values) <= _MOST_FREQS or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"freqs must be 1 to {_MOST_FREQS} frequencies in Hz, as in [23, 46].")
    return values


def _check_resolution(freqs: np.ndarray, duration: float, sfreq: float) -> None:
    """Refuse frequencies that a window of this many s cannot tell apart."""
    if freqs.max() >= sfreq / 2:
        raise ValueError(f"At {sfreq:g} samples a second, give frequencies below {sfreq / 2:g} Hz.")
    gap = np.diff(np.sort(freqs)).min(initial=np.inf)
    if round(gap * duration, 2) < 1 or round(freqs.min() * duration, 2) < _FEWEST_CYCLES:
        raise ValueError(
            f"A window of {duration:.3g} s needs frequencies of {_FEWEST_CYCLES / duration:.3g} Hz "
            f"or more, and {1 / duration:.3g} Hz apart; use longer epochs, or check freqs."
        )


def _at_mains(freqs: np.ndarray, duration: float, line: float | None) -> np.ndarray:
    """Tell which frequencies cannot be told from the mains. An unknown one may be either."""
    lines = np.array([line] if line else MAINS)
    nearest = lines * np.maximum(np.round(freqs[:, None] / lines), 1)
    close = (np.abs(freqs[:, None] - nearest) * duration <= 1 / 2).any(axis=1)
    if close.any():
        remedy = "" if line else "; set info['line_freq'] if yours is another"
        names = ", ".join(map(frequency_name, freqs[close]))
        warn(f"{names} could be the mains or its harmonic, and so gets no verdict{remedy}.")
    return close


def _row(reading: Reading, index: int, is_found: bool) -> dict[str, Any]:
    """Tabulate one condition at one frequency."""
    size, phase = reading.amplitude.of(index), reading.phases[index]
    low, high = size.interval
    return {
        "verdict": "present" if is_found else "inconclusive",
        "found": is_found,
        "msc": float(reading.msc[index]),
        "pvalue": float(reading.pvalues[index]),
        "amplitude": size.value,
        # A weak response may have another phase than the one at which it was read.
        "amplitude_ci": (low, high + max(float(reading.magnitudes[index]) - size.value, 0)),
        "standard_error": size.error,
        "phase": float(phase.value) if is_found else math.nan,
        "phase_ci": phase.interval if is_found else (math.nan, math.nan),
        "amplitude_odd": float(reading.halves[index, 0]),
        "amplitude_even": float(reading.halves[index, 1]),
    }


@verbose
def measure_steady_state(
    inst: mne.BaseEpochs | mne.io.BaseRaw,
    freqs: Any,
    *,
    by: By = None,
    event: Event = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    alpha: float = 0.05,
    verbose: Verbose = None,
) -> SteadyState:
    """Measure the response to a periodic stimulus at each of its frequencies, by condition.

    Parameters
    ----------
    inst : mne.Epochs | mne.io.Raw
        Trials in which the stimulus always has the same phase, or a recording with an event at the
        start of each. None is rejected, but noisy ones count less.
    freqs : float | array-like
        The frequencies of the stimulus, and any of their harmonics, in Hz.
    by : list of str | str | None
        The conditions, as for :func:`measure_conditions`.
    event : int | str | list | None
        The codes, names or tags of the events that start a trial.
    picks : str | list | None
        The channels, as in MNE and with the reference that they have. Of several, each frequency
        is measured in the one that responds most. None takes those of the head, in MEG the
        gradiometers.
    tmin, tmax : float | None
        The time during which the response is steady, in s. None takes the epochs from time zero;
        in a Raw, the annotations' duration or else the time to the next event.
    alpha : float
        The false-alarm rate of each verdict. It is corrected for the search over channels, but not
        over frequencies or conditions.
    %(verbose)s

    Returns
    -------
    SteadyState
        The amplitudes, phases and verdicts. :meth:`SteadyState.contrast` compares two conditions.

    See Also
    --------
    compute_ord : The detectors at every frequency.

    Notes
    -----
    A stimulator's own field has the frequency of the response, and no analysis can tell them apart.
    Record once with the stimulator running but off the skin. See :ref:`steady-states`.

    References
    ----------
    %(Infantosi et al. 2006)s

    Examples
    --------
    >>> import mne, numpy as np, mne_sep
    >>> noise = np.random.default_rng(0).normal(0, 5e-6, (100, 1, 500))
    >>> wave = 1e-6 * np.cos(2 * np.pi * 23 * np.arange(500) / 500)
    >>> epochs = mne.EpochsArray(noise + wave, mne.create_info(["C3"], 500, "eeg"), verbose=False)
    >>> (1e6 * epochs.measure_steady_state([23]).amplitude["1"]).round(1)
    array([1.])
    """
    if not isinstance(inst, mne.BaseEpochs | mne.io.BaseRaw):
        raise TypeError(
            f"A steady state needs its trials as Epochs or Raw, not {type(inst).__name__}."
        )
    if isinstance(inst, mne.io.BaseRaw):
        inst = recording.Stimulation(inst)
        if not any(
            len(own) >= FEWEST_TRIALS for found in inst.markers.values() for own in found.values()
        ):
            raise ValueError(
                f"No event comes {FEWEST_TRIALS} times or more; cut the stimulation into epochs of "
                "whole cycles, as with mne.make_fixed_length_epochs."
            )
    freqs, protocol = _checked_freqs(freqs), get_protocol("tactile")
    check_alpha(alpha)
    with collect_notes() as notes:
        trials = label_trials(inst, protocol, ANY_LIMB, by, event)
        trials = trials if trials.samples is None else _cut(trials, tmin, tmax)
        design = find_design(trials, by, protocol, None)
        with mne.use_log_level(max(logger.level, 30)):
            sweeps, layout, evokeds = sweeps_of_epochs(trials.inst, design, None, picks)
        span = choose_window(sweeps, max(sweeps.times[0], 0) if tmin is None else tmin, tmax, True)
        times = sweeps.times[span]
        duration = len(times) / sweeps.sfreq
        _check_resolution(freqs, duration, sweeps.sfreq)
        at_mains = _at_mains(freqs, duration, sweeps.info["line_freq"])
    kinds = [channel.kind for channel in sweeps.channels]
    kind = next((kind for kind in _KINDS if kind in kinds), kinds[0])
    used = np.flatnonzero(np.array(kinds) == kind)
    spectra = fit_sinusoids(sweeps.data[:, used, span], times, freqs)
    readings = [
        read_frequency(own, spectra.weights, layout) for own in spectra.values.transpose(2, 0, 1)
    ]
    measures, rows = {}, []
    for freq, reading in zip(freqs, readings, strict=True):
        ch_name, untimed = sweeps.names[used[reading.channel]], Means.unknown(len(evokeds))
        measures[frequency_name(freq)] = Measure(ch_name, reading.amplitude, untimed)
    for index, (condition, evoked) in enumerate(evokeds.items()):
        for freq, name, reading, is_mains in zip(freqs, measures, readings, at_mains, strict=True):
            row = with_bounds(
                _row(reading, index, bool(reading.pvalues[index] <= alpha and not is_mains))
            )
            row |= {"condition": condition, "component": name, "freq": float(freq)}
            row |= {"ch_name": measures[name].ch_name, "n_trials": evoked.nave}
            rows.append({key: row[key] for key in STEADY_COLUMNS} | design.number_of(condition))

    def column(*keys: str) -> dict[str, Any]:
        pick = itemgetter(*keys)
        return {k: [pick(row) for row in rows if row["condition"] == k] for k in evokeds}

    def arrays(*keys: str) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in column(*keys).items()}

    settings = {"steady": True, "kind": kind, "side": None, "n_channels": len(used), "alpha": alpha}
    settings |= {"tmin": float(times[0]), "tmax": float(times[0] + duration)}
    settings |= sweeps.record | {"version": __version__}
    steady = SteadyState(
        freqs=freqs,
        amplitude=arrays("amplitude"),
        amplitude_ci=arrays("amplitude_low", "amplitude_high"),
        phase=arrays("phase"),
        verdict=column("verdict"),
        evokeds=evokeds,
        numbers=design.numbers,
        rows=rows,
        protocol=protocol,
        notes=notes + block_remarks(layout),
        settings=settings,
        _measures=measures,
    )
    logger.info("%s", steady)
    return steady
