"""What a group of components can look like, at each latency. Arrays only."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..protocols import Component, model_wave
from ._average import Stretch
from ._noise import bumps

#: The (stretch, spacing, ratio) of ``model_wave`` that cover how people differ, from narrow
#: to broad. A following peak may be missing, or larger than the first.
SHAPES = (
    (0.75, 0.65, 0.9),
    (0.9, 1.0, 0.15),
    (1.0, 1.05, 0.7),
    (1.05, 1.8, 0.7),
    (1.1, 1.4, 2.0),
    (1.5, 1.5, 0.7),
)
#: Among them, the first peak nearly alone, and the most usual.
ALONE, TYPICAL = 1, 2
#: In a giant response, all that follows the first peak is this many times larger, and the
#: log odds of one.
_GIANT, _GIANT_ODDS = 6.0, -2.0
#: The first peak of a giant response is of this many µV at least. Otherwise any positive wave
#: could be the second of a giant whose first is too small to see.
_GIANT_FIRST = 0.5
#: Departures from a shape, in widths of the first peak from it: start, stop, width, and
#: size. The later waves are the larger and the broader. Before the first wave there is
#: next to nothing, which is what makes it the first.
_LADDER = (
    (-2.6, -2.6, 0.9, 0.16),
    (-6.0, 0.0, 5.0, 0.12),
    (0.0, 1.2, 1.0, 0.2),
    (2.2, 5.5, 1.0, 0.28),
    (5.5, 10.0, 1.5, 0.45),
    (8.0, 26.0, 2.2, 0.7),
    (24.0, 56.0, 4.5, 0.35),
)
#: The first peak is over after this many widths.
_FIRST_OVER = 2.0
#: For measuring, finer ones, and whatever the derivation shows before the first wave.
_FINE_LADDER = ((-1.6, 6.5, 0.45, 0.11), (-5.0, -1.5, 0.9, 0.15), (-2.0, 2.5, 2.2, 0.6))
#: Most people's latency is near this multiple of the typical one, within this share of it.
_USUAL_CENTRE, _USUAL_SPREAD = 1.05, 0.14
#: The share of patients whose latency may be anywhere in the window.
_UNUSUAL = 0.25
#: Outside these multiples of the typical latency, a peak is called unusual.
USUAL_RANGE = (0.8, 1.3)
#: Below these edges, in Hz, a filter leaves the first wave as it is.
_HARMLESS_BAND = (10.0, 300.0)


class Family(NamedTuple):
    """Shapes as (shapes, latencies, times), and departures as (latencies, departures, times)."""

    shapes: np.ndarray
    departures: np.ndarray
    #: Each shape's landmarks: the height of its first peak, and the swing to the next.
    heights: np.ndarray
    #: What each departure adds to those, as (landmarks, shapes, departures).
    changes: np.ndarray
    log_odds: float
    #: The least height of the first peak, in µV.
    least: float


class Waves:
    """The hypotheses about a group of components in a stretch of the sweeps."""

    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.group, self.times = stretch, stretch.group, stretch.grid.times
        main: Component = self.group[0]
        start = max(main.window[0], stretch.clear[0] + main.width)
        stop = min(main.window[1], stretch.clear[-1] - main.width)
        self.latencies = np.arange(start, stop + 1e-9, main.width / 3)
        self.log_prior = self.prior(min(stretch.delays, key=abs))

    def prior(self, delay: float) -> np.ndarray:
        """Give the log probability of each latency, if all so far came ``delay`` late."""
        main = self.group[0]
        usual = bumps(
            self.latencies, _USUAL_CENTRE * main.latency + delay, _USUAL_SPREAD * main.latency
        )
        usual = usual / max(usual.sum(), 1)
        return np.log((1 - _UNUSUAL) * usual + _UNUSUAL / max(len(usual), 1))

    @property
    def usual(self) -> np.ndarray:
        """Which latencies are usual."""
        share = self.latencies / self.group[0].latency
        return (share > USUAL_RANGE[0]) & (share < USUAL_RANGE[1])

    def _slowing(self, latencies: np.ndarray) -> np.ndarray:
        """Give the usual width: a slow volley is also spread out, and a child's is brief."""
        return np.sqrt(latencies / self.group[0].latency)[:, None]

    def shapes(self, times: np.ndarray, latencies: np.ndarray, giant: float = 1.0) -> np.ndarray:
        """Give (shapes, latencies, times), each with a first peak of height 1."""
        slow, at = self._slowing(latencies), latencies[:, None]
        kinds = SHAPES if len(self.group) > 1 else (*SHAPES[:4:2], SHAPES[-1])
        return np.array(
            [
                model_wave(self.group, times, at, s * slow, gap * slow, r * giant)
                for s, gap, r in kinds
            ]
        )

    def _departures(
        self, times: np.ndarray, latencies: np.ndarray, fine: bool, giant: float
    ) -> np.ndarray:
        """Give (latencies, departures, times), whose random sum departs from a shape."""
        centres, widths, sizes = np.transpose(
            [
                (centre, width, size * (giant if centre > _FIRST_OVER else 1))
                for start, stop, width, size in _LADDER + (_FINE_LADDER if fine else ())
                for centre in np.linspace(start, stop, round((stop - start) / width) + 1)
            ]
        )
        width = self.group[0].width * self._slowing(latencies)
        return sizes[:, None] * bumps(times, latencies[:, None] + width * centres, width * widths)

    def family(self, times: np.ndarray, latencies: np.ndarray, fine: bool, giant: bool) -> Family:
        """Give all that an ordinary response, or a giant one, can be at these latencies."""
        main, factor = self.group[0], _GIANT if giant else 1.0
        # The landmarks are the same at every latency.
        at, after = np.array([main.latency]), main.latency + main.width * np.linspace(0, 8, 49)
        shapes = main.polarity * self.shapes(after, at, factor)[:, 0]
        moves = main.polarity * self._departures(after, at, fine, factor)[0]
        heights, changes = [shapes[:, 0]], [np.tile(moves[:, 0], (len(shapes), 1))]
        if len(self.group) > 1:
            heights.append(shapes[:, 0] - shapes.min(axis=1))
            changes.append(moves[:, 0] - moves[:, shapes.argmin(axis=1)].T)
        return Family(
            shapes=self.shapes(times, latencies, factor),
            departures=self._departures(times, latencies, fine, factor),
            heights=np.array(heights),
            changes=np.array(changes),
            log_odds=_GIANT_ODDS if giant else 0.0,
            least=_GIANT_FIRST if giant else 0.0,
        )

    @cached_property
    def _passband(self) -> np.ndarray | None:
        """The matrix that filters a wave on the grid as the data were filtered."""
        (low, high), grid = self.stretch.sweeps.real_band, self.stretch.grid
        if low < _HARMLESS_BAND[0] and high > _HARMLESS_BAND[1]:
            return None
        freqs = np.fft.rfftfreq(2048, 1 / grid.sfreq) + 1e-9
        gain = 1 / (1 + (low / freqs) ** 4) / (1 + (freqs / high) ** 8)
        return np.fft.irfft(gain)[np.abs(grid.bins[:, None] - grid.bins)]

    def filtered(self, waves: np.ndarray) -> np.ndarray:
        """Keep of waves on the grid what the data's band has."""
        return waves if self._passband is None else waves @ self._passband

    @cached_property
    def bank(self) -> np.ndarray:
        """The shapes to test for, on the grid."""
        return self.filtered(self.shapes(self.times, self.latencies))

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """The typical shape turned about the stimulus, where the baseline holds it."""
        room = self.latencies[self.latencies < -self.times[0] - 3 * self.group[0].width][::2]
        if not len(room) or self.stretch.sweeps.pulse.peak is None:
            return None
        return self.filtered(model_wave(self.group, -self.times, room[:, None]))

    @cached_property
    def families(self) -> list[Family]:
        """What the response can be, on the grid: ordinary, and for the cortex giant too."""
        found = [
            self.family(self.times, self.latencies, False, giant)
            for giant in (False, True)[: len(self.group)]
        ]
        return [
            one._replace(shapes=self.filtered(one.shapes), departures=self.filtered(one.departures))
            for one in found
        ]

    @cached_property
    def peak_to_peak(self) -> np.ndarray:
        """The size of each shape of the bank, before any filter."""
        main = self.group[0]
        times = main.latency + main.width * np.linspace(-5, 25, 300)
        return np.ptp(self.shapes(times, np.array([main.latency])), axis=2)
