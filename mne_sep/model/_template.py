"""The fit of a known waveform to sweeps: its gain and its shift. Arrays only.

The template is matched, by generalized least squares, at each shift. The peak finder, the single
trials, the monitor and the conditions differ in the noise that they whiten and in how much of the
waveform may vary by itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from ..protocols import Component
from ..result import Z95, Value
from ._matched import RiceBound, as_normal
from ._noise import ENOUGH_RESIDUALS, centred, mix, smooth_basis
from ._spatial import SensorSpace
from ._window import Average, Window

#: A template runs from this many widths before its main peak to this many after.
_BEFORE, _AFTER = 4.5, 28
#: Its parts: width in that of the main peak, size, and the share of the window that has them.
#: The sharp waves come first, and the later ones are ever broader.
_PARTS = ((0.45, 0.3, 0.4), (0.9, 0.8, 0.6), (2.2, 1.3, 1.2))
#: Shifts are tried up to this share of the latency; usual ones are within the second of that.
_REACH, _USUAL_SHIFT = 0.3, 0.4
#: A sample shows a template's noise if the response leaves this share of it free.
_FREE = 0.3
_MEDIAN_SQUARE = NormalDist().inv_cdf(3 / 4) ** 2


@dataclass(frozen=True)
class TemplateFit:
    """How a response differs from its template."""

    shift: Value
    gain: Value
    score: float
    pvalue: float
    #: Whether the best shift lies at the end of those that were tried.
    at_edge: bool


def gain_filters(shapes: np.ndarray, free: np.ndarray, random: np.ndarray) -> np.ndarray:
    """Give the weights that take each shape's gain from whitened data, by least squares.

    All are whitened, and have a waveform in each row. The ``free`` ones are fitted beside the
    shapes, and the ``random`` ones too, with gains that have a prior SD of 1.
    """
    design = np.vstack([shapes, free, random])
    gram, n_fixed = design @ design.T, len(shapes) + len(free)
    # A trace of a prior keeps shapes that are alike from making the equations singular.
    precision = np.append(1e-9 * np.diag(gram)[:n_fixed] + 1e-30, np.ones(len(random)))
    return np.linalg.solve(gram + np.diag(precision), design)[: len(shapes)]


def shift_posterior(
    scores: np.ndarray, log_prior: np.ndarray | float = 0.0, sharpness: float = 1.0
) -> np.ndarray:
    """Give the probability of each shift from its match in standard errors, for a positive gain.

    ``sharpness`` is under 1 where the noise level is uncertain.
    """
    log_likelihood = sharpness * scores**2 / 2 + scipy.special.log_ndtr(scores)
    return scipy.special.softmax(log_likelihood + log_prior)


def _shift_and_gain(
    scores: np.ndarray, unit: np.ndarray, shifts: np.ndarray, sharpness: float = 1.0
) -> tuple[Value, Value]:
    """Give shift and gain from the filters' outputs."""
    if scores.max() > 12:  # the posterior is narrower than the grid
        top, step = shifts[scores.argmax()], shifts[1] - shifts[0]
        fine = np.linspace(max(top - 3 * step, shifts[0]), min(top + 3 * step, shifts[-1]), 301)
        scores, unit = scipy.interpolate.CubicSpline(shifts, [scores, unit], axis=1)(fine)
        prior, shifts = np.zeros(len(fine)), fine
    else:
        prior = -0.5 * (shifts / (_USUAL_SHIFT * shifts[-1])) ** 2
    weight = shift_posterior(scores, prior, sharpness)
    quantiles = scipy.special.ndtr([0, -Z95, Z95])
    shift, low, high = np.interp(quantiles, weight.cumsum() - weight / 2, shifts)
    # The best shift's gain is inflated by the search. Its mean over all shifts is not.
    gain = float(weight @ (scores / unit))
    error = np.sqrt(weight @ unit**-2.0 / sharpness)
    return Value.within(float(shift), (float(low), float(high))), Value(gain, error)


def _thin_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the leading part of an SVD, from the Gram matrix, which is quicker."""
    values, left = np.linalg.eigh(rows @ rows.T)
    keep = np.flatnonzero(values > 1e-9 * values[-1])[::-1]
    size, left = np.sqrt(values[keep]), left[:, keep]
    return left, size, left.T @ rows / size[:, None]


def _denoise(
    data: np.ndarray, average: Average, span: tuple[float, float], width: float, noise: float | None
) -> tuple[scipy.interpolate.CubicSpline, float]:
    """Smooth a template as far as its own noise demands.

    Give it as a function of time, and its whitened product with the true waveform.
    Noise in a template would otherwise pull every gain down. ``noise`` is its whitened
    variance, by default measured on what no response can be.
    """
    fine = np.arange(span[0] - 12 * width, span[1] + 18 * width, width / 4)
    start, length = span[0], span[1] - span[0]

    def basis(times: np.ndarray) -> np.ndarray:
        parts = [
            size * smooth_basis(times, (start, start + share * length), factor * width)
            for factor, size, share in _PARTS
        ]
        return np.vstack(parts)

    left, spectrum, axes = _thin_svd(average.white(basis(average.grid.times)))
    white = average.white(data)
    seen = axes @ white
    if noise is None:
        free = 1 - (axes**2).sum(axis=0)
        rest = (white - seen @ axes)[free > _FREE] ** 2 / free[free > _FREE]
        noise = float(np.median(rest)) / _MEDIAN_SQUARE if len(rest) > 5 else 0.0
    power = spectrum**2 * max((seen**2 - noise).sum(), 1e-3 * (seen**2).sum()) / (spectrum**2).sum()
    wiener = power / (power + noise + power[0] / 100_000 + 1e-300)
    wave = (left @ (wiener * seen / spectrum)) @ basis(fine)
    energy = max(wiener @ (seen**2 - noise), wiener @ seen**2 / 5)
    return scipy.interpolate.CubicSpline(fine, wave, extrapolate=False), float(energy)


def _shift_range(main: Component) -> np.ndarray:
    """List the shifts to try."""
    reach = _REACH * main.latency
    return np.linspace(-reach, reach, 2 * round(reach / (main.width / 7)) + 1)


class TemplateFilters:
    """Filters for a known response, one for each shift, over every channel that holds it.

    ``template`` is (channels, times) in SI units, with its main peak at ``latency``.
    ``vector`` is the derivation that shows it, which serves off the head or ``alone``. ``noise``
    is the template's whitened noise variance, known where it is the sweeps' own average. The
    filters are then for single sweeps.
    """

    def __init__(
        self,
        window: Window,
        template: np.ndarray,
        latency: float,
        vector: np.ndarray,
        noise: float | None = None,
        after: float = _AFTER,
        alone: bool = False,
    ) -> None:
        sweeps, main = window.sweeps, window.group[0]
        self.grid, self.shifts = window.grid, _shift_range(main)
        after = after if window.is_cortical else after / 3
        span = (latency - _BEFORE * main.width, latency + after * main.width)
        template = self.grid.take(template)
        picks = [pick for pick, channel in enumerate(sweeps.channels) if channel.on_head]
        mixing = vector[None]
        if window.is_cortical and len(picks) > 1 and not alone:
            mixing = SensorSpace(window, picks).patterns(template[picks], span)
        self.averages = [window.average(weights, False, bool(noise)) for weights in mixing]
        #: The weights that turn recorded sweeps into the independent mixes, in µV.
        self.mixing = mixing / sweeps.units
        self.waves, energy = [], 0.0
        for wave, average in zip(self.mixing @ template, self.averages, strict=True):
            smooth, part = _denoise(wave - wave.mean(), average, span, main.width, noise)
            self.waves.append(smooth)
            energy += part
        if len(mixing) < len(picks) - 1 and window.is_cortical and noise:
            # The mixes were fitted to the template's noise too, in every other direction.
            energy = max(energy - noise * len(mixing) * (len(picks) - len(mixing)), energy / 2)
        bank = self.shifted(np.append(0, self.shifts))
        norms = np.linalg.norm(bank, axis=1)
        if not norms[0] > 0:
            raise ValueError("The template is flat where the response lies; check its times.")
        norms = np.maximum(norms, 1e-6 * norms[0])
        #: The whitened unit filters, and their output at a gain of 1.
        self.bank, self.unit = bank[1:] / norms[1:, None], energy * norms[1:] / norms[0] ** 2

    def shifted(self, shifts: np.ndarray, until: float = np.inf) -> np.ndarray:
        """Give the whitened template at each shift, up to the time ``until`` in it."""
        times = self.grid.times - shifts[:, None]
        fade = scipy.special.expit((until - times) * self.grid.sfreq) if np.isfinite(until) else 1
        waves = [np.nan_to_num(wave(times)) * fade for wave in self.waves]
        return np.hstack(list(map(Average.white, self.averages, waves)))

    def white(self, sweeps: np.ndarray) -> np.ndarray:
        """Whiten (..., channels, times) of recorded data, as the filters are."""
        mixed = centred(self.grid.take(mix(self.mixing, sweeps)))
        parts = [average.white(mixed[..., row, :]) for row, average in enumerate(self.averages)]
        return np.concatenate(parts, axis=-1)

    def fit(self) -> TemplateFit:
        """Fit shift and gain to the sweeps' average, by generalized least squares."""
        white = np.concatenate([average.white(average.mean) for average in self.averages])
        scores, dof = self.bank @ white, self.averages[0].dof
        # The mixes are neither quite independent nor as quiet as on the sweeps they were fitted to.
        error = 1.0
        counts = [len(average.residuals) for average in self.averages]
        if len(counts) > 1 and min(counts) == max(counts) >= ENOUGH_RESIDUALS:
            noise = np.hstack([average.white(average.residuals) for average in self.averages])
            error = max(float(np.sqrt(np.mean((noise @ self.bank.T) ** 2))), 1.0)
        scores, unit = scores / error, self.unit / error
        level = np.full(len(scores), max(float(as_normal(scores.max(), dof)), 0))
        sharpness = (Z95 / scipy.special.stdtrit(dof, scipy.special.ndtr(Z95))) ** 2
        shift, gain = _shift_and_gain(scores, unit, self.shifts, sharpness)
        return TemplateFit(
            shift=shift,
            gain=gain,
            score=float(scores.max()),
            pvalue=RiceBound(self.bank[None]).chance(level),
            at_edge=bool(scores.argmax() in (0, len(scores) - 1) and scores.max() > 5),
        )
