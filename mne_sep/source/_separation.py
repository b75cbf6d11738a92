"""The distance between the sources of two fingers or nerves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._log import warn
from ..result import LEVEL, Records, Result
from ._region import covariance_of
from ._result import Localization

#: Errors of the head and of the coregistration move two neighbours alike. What they leave of the
#: distance is this share of it, as an SD, by modality.
_STRETCH = {"eeg": 0.1, "meg": 0.05, "eeg+meg": 0.05}
#: The draws of noise, and the distances tried, from which the interval is read.
_DRAWS, _STEPS = 4000, 200


@dataclass(frozen=True, repr=False, eq=False)
class Separation(Result):
    """How far apart two sources are, from :func:`compare_localizations`.

    Its plot shows the two dipoles on three slices, each with the region that noise gives it; it
    takes three axes. Its table has one row.

    Attributes
    ----------
    results : dict
        The two :class:`Localization`, by name.
    distance : float
        The distance between them, in m. Noise alone makes it larger than zero.
    distance_ci : tuple of float
        Its 95% interval. It starts at zero if the two cannot be told apart.
    offset : ndarray, shape (3,)
        The second place less the first, in the head frame, in m.
    pvalue : float
        The chance that noise alone puts one source so far from itself.
    warnings : list of str
        Why the answer may be wrong.
    """

    results: dict[str, Localization]
    distance: float
    distance_ci: tuple[float, float]
    offset: np.ndarray
    pvalue: float
    warnings: list[str]

    def _summary(self) -> str:
        doubt = "; implausible" if self.warnings else ""
        return f"{' and '.join(self.results)}: {distance_text(self)}{doubt}"

    def _table(self) -> Records:
        row: dict[str, Any] = dict(zip(("first", "second"), self.results, strict=True))
        row |= {"distance": self.distance, "pvalue": self.pvalue}
        row |= dict(zip(("distance_low", "distance_high"), self.distance_ci, strict=True))
        row |= dict(zip(("offset_x", "offset_y", "offset_z"), self.offset, strict=True))
        return [row | {"warnings": " ".join(self.warnings)}]


def distance_text(found: Separation) -> str:
    """Say how far apart two sources are."""
    low, high = (1e3 * bound for bound in found.distance_ci)
    verdict = "" if low else ", not told apart"
    return f"{1e3 * found.distance:.1f} mm apart (95%: {low:.1f} to {high:.1f}){verdict}"


def _interval(offset: np.ndarray, covariance: np.ndarray, pvalue: float) -> tuple[float, float]:
    """Give the true distances at which noise makes the measured one a usual outcome."""
    distance, tail = float(np.linalg.norm(offset)), (1 - LEVEL) / 2
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, _DRAWS)
    tried = np.linspace(0, distance + np.linalg.norm(noise, axis=1).max(), _STEPS)
    direction = offset / distance if distance else np.linalg.eigh(covariance)[1][:, -1]
    outcomes = np.linalg.norm(tried[:, None, None] * direction + noise, axis=2)
    low = tried[(outcomes >= distance).mean(axis=1) > tail][0]
    # Two places may agree better than noise allows, which is no proof that they are one.
    least = np.median(np.linalg.norm(noise, axis=1))
    high = tried[(outcomes <= max(distance, least)).mean(axis=1) > tail][-1]
    return 0.0 if pvalue > 1 - LEVEL else float(low), float(max(high, distance))


def separation(results: dict[str, Localization]) -> Separation:
    """Measure the distance between two sources of one person, from independent sweeps."""
    first, second = results.values()
    if first.method != "music" or second.method != "music":
        raise ValueError("A map's maximum has no interval; localize both with method='music'.")
    offset = second.pos - first.pos
    covariance = covariance_of(first.noise_confidence) + covariance_of(second.noise_confidence)
    if first.modality != second.modality:  # then the head's errors move them differently
        covariance = covariance_of(first.confidence) + covariance_of(second.confidence)
    pvalue = float(scipy.stats.chi2.sf(offset @ np.linalg.solve(covariance, offset), 3))
    stretch = max(_STRETCH[source.modality] for source in (first, second))
    doubts = [f"{name}: {text}" for name, source in results.items() for text in source.warnings]
    for text in doubts:
        warn(text)
    return Separation(
        results=results,
        distance=float(np.linalg.norm(offset)),
        distance_ci=_interval(offset, covariance + stretch**2 * np.outer(offset, offset), pvalue),
        offset=offset,
        pvalue=pvalue,
        warnings=doubts,
    )
