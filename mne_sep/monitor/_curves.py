"""The curves that a monitor shows: the present beside the baseline's, and the waterfall."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..model import FILTER_NAMES, bumps
from ..peaks import low_pass
from ..recording import display_unit
from ..result import BLUE, GREY, RED, get_axes, literal
from ._baseline import Baseline
from ._filters import noise_covariance, whitener
from ._gain import GainEstimator

#: A named derivation is shown unless its SNR is below this share of the best curve's.
_GOOD_ENOUGH = 0.6
#: The curves keep waves down to this share of the main peak's width.
_SHARPEST = 0.8
#: They run from this share of the latency on, to so many of the peak's widths after it.
_FROM, _UNTIL = 0.55, 18
#: The most blocks of a waterfall, and the share of a clean block's weight that one needs to show.
_BLOCKS, _READABLE = 48, 1 / 12


@dataclass(frozen=True, repr=False, eq=False)
class AlarmCurves:
    """The baseline's curve, and the present one in the same derivation.

    Attributes
    ----------
    times : ndarray
        The time after the stimulus, in s.
    baseline, present : ndarray
        The curves, in SI units. Both are cleaned by the same linear filter.
    ch_name : str
        The derivation: the baseline's, or a quieter one if an electrode has failed.
    n_epochs : int
        How many of the last usable sweeps or averages the present curve holds.
    """

    times: np.ndarray
    baseline: np.ndarray
    present: np.ndarray
    ch_name: str
    n_epochs: int

    def __repr__(self) -> str:
        return f"<AlarmCurves | {self.ch_name}, baseline and last {self.n_epochs}>"


def compare(estimator: GainEstimator, length: int) -> AlarmCurves:
    """Average the last sweeps in the derivation that shows them best."""
    template, length = estimator.template, min(length, len(estimator.kept))
    mean, count, noise, filters = estimator.average(length)
    times, clear, mains = template.grid.times, filters.clear, filters.mains
    mixes = {name: mix for name, mix in template.named.items() if not mix[~filters.good].any()}
    # The spatial filter gets the usual derivation's sign, and as much weight as that has.
    best = filters.mixes[0]
    usual = next(iter(template.named.values()), best)
    sign = np.sign(best @ template.patterns @ (usual @ template.patterns)) or 1
    best = best * sign * np.abs(usual).sum() / np.abs(best).sum()
    mixes[FILTER_NAMES[template.channels[0].site == "meg"]] = best
    wave = template.patterns @ template.waves[estimator.here]
    snr = {
        name: np.linalg.norm(
            whitener(template, weights[None] @ noise, clear, mains) @ (weights @ wave)
        )
        for name, weights in mixes.items()
    }
    name = next(name for name in mixes if snr[name] >= _GOOD_ENOUGH * max(snr.values()))

    # Keep what any smooth wave of the response's size could be, and not what the noise explains.
    first, last = _FROM * template.latency, template.latency + _UNTIL * template.width
    shown, centres = (times > first) & (times < last) & clear, times[times > first]
    shapes = bumps(times, centres, _SHARPEST * template.width) * clear
    prior = shapes.T @ shapes
    prior *= (np.ptp(mixes[name] @ wave) / 2) ** 2 / prior.max()
    covariance = noise_covariance(template, mixes[name][None] @ noise, clear, mains)
    smoother = np.linalg.solve(prior + covariance / count, prior[:, shown]).T
    curves = template.unit * mixes[name] @ np.array([template.mean, mean])
    baseline, present = (curves - np.median(curves[:, clear], axis=1, keepdims=True)) @ smoother.T
    return AlarmCurves(times[shown], baseline, present, name, length)


def plain_comparison(known: Baseline, mean: np.ndarray, count: int) -> AlarmCurves:
    """Set an average of the baseline's derivation beside it, as the published rules see them."""
    shown = known.shown & (known.times > _FROM * known.peak.latency)
    curves = np.array([known.curve, mean])[:, shown]
    curves = scipy.signal.detrend(low_pass(curves, 1 / (known.times[1] - known.times[0])))
    return AlarmCurves(known.times[shown], curves[0], curves[1], known.peak.ch_name, count)


def plot_curves(
    curves: AlarmCurves, title: str, kind: str, item: str, axes: Any, negative_up: bool
) -> Any:
    """Plot the present curve over the baseline's. ``item`` is "sweep" or "average"."""
    figure, (ax,) = get_axes(axes)
    (factor, unit), times = display_unit(kind), 1e3 * curves.times
    last = f"last {curves.n_epochs} {item}s" if curves.n_epochs > 1 else f"last {item}"
    ax.axhline(0, color=GREY, lw=0.9)
    ax.plot(times, factor * curves.baseline, color=BLUE, label="baseline")
    ax.plot(times, factor * curves.present, color=RED, label=last)
    ax.set(xlabel="Time after stimulus (ms)", ylabel=f"{literal(curves.ch_name)} ({unit})")
    ax.set_title(title)
    ax.yaxis.set_inverted(negative_up)
    ax.legend(fontsize="small")
    return figure


class Waterfall:
    """Averages of successive sweeps. The blocks grow, so their number stays bounded."""

    def __init__(self, times: np.ndarray, kind: str, size: int) -> None:
        self.times, self.kind, self.size = times, kind, size
        self.sums: list[np.ndarray] = []
        #: Each block's weight, to which a sweep as quiet as the baseline's adds 1.
        self.counts: list[float] = []

    def add(self, index: int, wave: np.ndarray, weight: float) -> None:
        """Add a usable sweep."""
        while index // self.size >= _BLOCKS:
            self.sums = [sum(self.sums[i : i + 2], 0 * wave) for i in range(0, len(self.sums), 2)]
            self.counts = [sum(self.counts[i : i + 2]) for i in range(0, len(self.counts), 2)]
            self.size *= 2
        while len(self.sums) <= index // self.size:
            self.sums.append(0 * wave)
            self.counts.append(0)
        self.sums[-1] = self.sums[-1] + weight * wave
        self.counts[-1] += weight

    def waves(self, latency: float) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Give the blocks that are full enough, the times after the tail, and the waves."""
        rows = [row for row, count in enumerate(self.counts) if count > _READABLE * self.size]
        means = [self.sums[row] / self.counts[row] for row in rows]
        waves = np.reshape(means, (-1, len(self.times)))
        keep = self.times > latency / 2  # the tail would dwarf the response
        waves = low_pass(waves, 1 / (self.times[1] - self.times[0]))[:, keep]
        return rows, self.times[keep], scipy.signal.detrend(waves) if len(rows) else waves
