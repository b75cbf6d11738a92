"""One verdict for a recording."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._extras import data_frame
from .._log import Verbose, logger, verbose, warn
from ..channels import (
    Derivation,
    derivation_matrix,
    display_unit,
    electrodes,
    find_derivations,
    merge_derivations,
    pick_names,
)
from ..prepare._sweeps import Sweeps, check_epochs, check_sfreq, get_sweeps
from ..protocols import Protocol, check_side, get_protocol, groups
from ._hotelling import window_test
from ._ord import check_alpha, check_window

MIN_EPOCHS = 10
_ANY_NERVE = replace(get_protocol("median").with_windows(N20=(0.012, 0.055)), window=(0.015, 0.085))


@dataclass(frozen=True, repr=False, eq=False)
class Detection:
    """Whether there is a response, from :func:`detect_response`.

    Attributes
    ----------
    verdict : str
        ``"present"``; ``"absent"``, where an ordinary response would have been seen;
        or ``"inconclusive"``.
    pvalue : float
        The p-value, corrected for all channels, and for all looks of a sequential test.
    n_epochs : int
        The number of epochs used.
    min_amplitude : float
        The smallest response, peak to peak, that would have been seen 9 times in 10,
        in V (T or T/m for MEG).
    reason : str
        The grounds for the verdict, in a sentence.
    alpha : float
        The false-alarm rate.
    window : tuple of float
        The part of the sweep that was tested, in s.
    channel_pvalues : dict
        The uncorrected p-value of each channel and derivation.
    mains : list of float
        The mains lines that were removed because they may be locked, in Hz.
    looks : ndarray, shape (n_looks, 2)
        The number of epochs and the corrected p-value at each look.
    """

    verdict: str
    pvalue: float
    n_epochs: int
    min_amplitude: float
    reason: str
    alpha: float
    window: tuple[float, float]
    channel_pvalues: dict[str, float]
    mains: list[float]
    looks: np.ndarray

    @property
    def present(self) -> bool:
        """Whether the verdict is "present"."""
        return self.verdict == "present"

    def __repr__(self) -> str:
        return f"<Detection | {self.verdict}: {self.reason}>"

    def to_data_frame(self) -> Any:
        """Tabulate the verdict.

        Returns
        -------
        pandas.DataFrame
            One row.
        """
        names = ("verdict", "pvalue", "n_epochs", "min_amplitude", "alpha", "reason")
        return data_frame([{name: getattr(self, name) for name in names}])

    def plot(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot the evidence: by sweep count if sequential, else by channel.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ._plot import plot_detection

        return plot_detection(self, axes, show)


def _rows(
    sweeps: Sweeps, by_side: list[list[Derivation]]
) -> tuple[Sweeps, np.ndarray, list[list[int]]]:
    """Add the derivations to the channels; give shares of alpha, and each side's rows."""
    chosen = merge_derivations([one for side in by_side for one in side])
    rows = merge_derivations(chosen + [Derivation(name, name) for name in sweeps.names])
    shares = np.full(len(rows), 1 / len(rows))
    if chosen:  # half of alpha goes to where the response is expected
        shares /= 2
        shares[: len(chosen)] += 0.5 / len(chosen)
    pairs = [{one.plus, one.minus} for one in rows]
    sides = [[pairs.index({one.plus, one.minus}) for one in side] for side in by_side]
    if [one.name for one in rows] != sweeps.names:
        matrix = derivation_matrix(rows, sweeps.names)
        sweeps = sweeps.combine(matrix, [one.name for one in rows])
    return sweeps, shares, [side for side in sides if side]


def _spans(
    sweeps: Sweeps, protocol: Protocol, tmin: float | None, tmax: float | None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Give the samples to use, and within them the window to test."""
    start = protocol.window[0] if tmin is None else tmin
    stop = min(protocol.window[1], sweeps.times[-1]) if tmax is None else tmax
    if tmin is None:
        start = max(start, sweeps.times[0])
    check_window(sweeps, start, stop)
    if tmax is None and stop < min(protocol.components[0].latency + 0.008, sweeps.limit):
        raise ValueError(
            f"The epochs end at {1e3 * stop:.0f} ms, before the response does; cut "
            f"them to at least {1e3 * protocol.window[1]:.0f} ms."
        )
    first = max(sweeps.pulse.stop + 0.001, min(start - 0.002, 0.008), 0.003)
    last = min(sweeps.limit, max(stop + 0.01, 0.2), sweeps.times[-1])
    if last < stop - 0.01 and tmin is None:
        start = first + 0.003  # the late waves fall at the start of the next sweep
    window = (max(start, first), min(stop, last))
    if window[1] - window[0] < 0.004 or (last - first) * min(sweeps.sfreq, 1200) < 10:
        raise ValueError(
            "Too little of the window lies between one stimulus artifact and the next; "
            "widen tmin and tmax, or stimulate more slowly."
        )
    return (first, last), window


def _rings(sweeps: Sweeps, protocol: Protocol, shares: np.ndarray, excess: float) -> bool:
    """Tell whether the "response" also comes before the stimulus, as filter ringing."""
    first = max(sweeps.times[0], 0.1 - sweeps.period, sweeps.pulse.before + 0.1, -0.2)
    last = min(sweeps.pulse.start - 0.001, -0.008)
    if sweeps.pulse.peak is None or last - first < 0.02:
        return False
    window = (max(first, -protocol.window[1]), last)
    mirror = window_test(sweeps, (first, last), window, groups(protocol)[0], shares, 0.05)
    return mirror.pvalue < 0.02 and mirror.excess > 0.2 * excess


def _amount(value: float, unit: float) -> str:
    """Write an amplitude in the unit that people use."""
    factor, name = display_unit(unit)
    return f"{value * factor:.1f} {name}"


def _look(
    sweeps: Sweeps,
    protocol: Protocol,
    shares: np.ndarray,
    sides: list[list[int]],
    limits: tuple[float | None, float | None],
    alpha: float,
    spent: float,
) -> Detection:
    """Test once, with the fraction ``spent`` of alpha."""
    span, window = _spans(sweeps, protocol, *limits)
    test = window_test(sweeps, span, window, groups(protocol)[0], shares, alpha * spent)
    pvalue, count = min(test.pvalue / spent, 1.0), len(sweeps.data)
    # An absence must hold for whichever side was stimulated.
    size = test.least / sweeps.units
    best = [min(side, key=size.__getitem__) for side in sides]
    row = max(best, key=size.__getitem__) if best else np.argsort(size)[len(size) // 2]
    least = _amount(test.least[row], sweeps.units[row])
    odds = f"p = {pvalue:.2g}" if pvalue >= 1e-12 else "p < 1e-12"
    verdict = "inconclusive"
    if pvalue <= alpha and _rings(sweeps, protocol, shares, test.excess):
        pvalue = 1.0
        reason = (
            "The stimulus artifact was filtered before it was repaired, and rings "
            "through the response window; start from unfiltered data."
        )
        warn(reason)
    elif pvalue <= alpha:
        verdict = "present"
        reason = f"A response is locked to the stimulus ({odds}, {count} epochs)."
    elif size[row] <= protocol.amplitude / 1e-6 and test.pvalue > alpha:
        verdict = "absent"
        reason = f"No response in {count} epochs ({odds}); {least} would have been seen."
    else:
        reason = (
            f"Too noisy to say from {count} epochs ({odds}): a response under {least} "
            "could be missed, so record more."
        )
    by_name = dict(zip(sweeps.names, test.channel_pvalues.tolist(), strict=True))
    looks = np.array([[count, pvalue]])
    return Detection(
        verdict,
        pvalue,
        count,
        float(test.least[row]),
        reason,
        alpha,
        window,
        by_name,
        test.lines,
        looks,
    )


def _schedule() -> Iterator[tuple[int, float]]:
    """Give the sweep count and the share of alpha of each look; the shares sum to 1."""
    for look in itertools.count():
        yield round(12 * 1.2**look), 12 / ((look + 12) * (look + 13))


@verbose
def detect_response(
    epochs: mne.BaseEpochs,
    nerve: str | Protocol | None = None,
    *,
    side: str | None = None,
    picks: Any = None,
    alpha: float = 0.05,
    tmin: float | None = None,
    tmax: float | None = None,
    sequential: bool = False,
    verbose: Verbose = None,
) -> Detection:
    """Decide whether there is a response, over all channels at once.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps, at least 10.
    nerve : str | Protocol | None
        The nerve, which sets the window and the derivations. None tests 15-85 ms.
    side : str | None
        The stimulated side. With None, "absent" must hold for both.
    picks : str | list | None
        The channels, as in MNE. None takes the good channels of the head: a response
        at Erb's point or in a muscle says nothing about the cortex.
    alpha : float
        How often, at most, noise is called "present".
    tmin, tmax : float | None
        The window to test, in s, if not the nerve's.
    sequential : bool
        Whether to go through the epochs in order and stop at the first verdict.
        Alpha holds however often this is called on a growing recording.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Detection
        The verdict, its p-value, and the smallest response that would have been seen.

    Notes
    -----
    Sweeps are weighted by their noise and whitened. Offset, drift, the artifact's tail
    and locked mains are projected out. Hotelling's T² then tests the ten shapes in
    which a response stands out most from this noise, for each channel and for all
    together, with Bonferroni's correction.
    """
    check_alpha(alpha)
    check_epochs(epochs)
    check_sfreq(epochs.info["sfreq"])
    protocol = _ANY_NERVE if nerve is None else get_protocol(nerve)
    sweeps = get_sweeps(epochs, pick_names(epochs.info, picks), least=MIN_EPOCHS)
    ends = electrodes(epochs.info, sweeps.names) if nerve is not None else {}
    by_side = [find_derivations(ends, protocol.components[0], s) for s in check_side(side)]
    sweeps, shares, sides = _rows(sweeps, by_side)
    settings = (protocol, shares, sides, (tmin, tmax), alpha)
    total = len(sweeps.data)
    if not sequential:
        result = _look(sweeps, *settings, 1.0)
    else:
        plan = [*itertools.takewhile(lambda look: look[0] <= total, _schedule())]
        check_epochs(epochs, next(_schedule())[0])
        looks = []
        for count, spent in plan:
            result = _look(sweeps.first(count), *settings, spent)
            looks.append(result.looks[0])
            if result.verdict != "inconclusive":
                break
        result = replace(result, looks=np.array(looks))
    if result.mains:
        logger.info("Removed mains that may be locked: %s Hz", result.mains)
    logger.info("Response %s. %s", result.verdict, result.reason)
    return result
