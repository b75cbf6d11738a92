"""Tests within one person, whose trials are the sample."""

import math
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from ..protocols import Protocol
from ._contrast import (
    NO_RATIO,
    OF_TRIALS,
    Contrast,
    Difference,
    Planned,
    Slope,
    Tested,
    Units,
    as_difference,
    as_slope,
    corrected,
    planned_measures,
)
from ._factors import Term, as_pair, contrast_term, implied_effects, interaction_term
from ._measure import Measure
from ._trials import Means


def slope_weights(numbers: np.ndarray, counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give the weights of a line's slope through the known values, each counting as its trials."""
    used = counts * np.isfinite(values)
    used = used if np.count_nonzero(used) > 1 else counts
    centred = numbers - np.average(numbers, weights=used)
    return used * centred / (used @ centred**2)


def _test(means: Means, weights: np.ndarray, counts: np.ndarray, is_slope: bool = False) -> Tested:
    """Test a weighted sum of the conditions, which have ``counts`` trials."""
    value, n = means.estimate(weights, shared=False), int(counts[weights != 0].sum())
    if not value.error > 0:
        return Tested(value)
    # The standard error is the SD of single trials times this factor.
    factor = n**-0.5 if is_slope else math.sqrt(weights**2 @ (1 / counts))
    return Tested(value, n, value.value / value.error * factor)


def difference(measure: Measure, sides: np.ndarray, counts: np.ndarray) -> Difference:
    """Compare the two weighted sums of conditions that the rows of ``sides`` give."""
    weights = sides[0] - sides[1]
    size, shift = (_test(means, weights, counts) for means in (measure.amplitude, measure.latency))
    # A ratio of two differences would be misread as one of amplitudes.
    ratio = measure.amplitude.combined(sides).ratio(0, 1) if sides.min() >= 0 else NO_RATIO
    return as_difference(size, shift, ratio)


class Comparable:
    """What has measured one person's conditions, and can test them against each other."""

    evokeds: dict[str, mne.Evoked]
    numbers: dict[str, float]
    protocol: Protocol
    settings: dict[str, Any]
    _measures: dict[str, Measure]

    @property
    def units(self) -> Units:
        """For each measure, the factor from SI to the unit that people read, and its name."""
        raise NotImplementedError

    @property
    def _counts(self) -> np.ndarray:
        return np.array([evoked.nave for evoked in self.evokeds.values()])

    def _listing(self) -> str:
        """List the conditions, each with its number of trials."""
        return ", ".join(f"{name} ({evoked.nave})" for name, evoked in self.evokeds.items())

    def _corrected(self, title: str, effects: dict, ratios: Mapping, measures: Planned) -> Contrast:
        measures = self.settings.get("measures") if measures is None else measures
        return corrected(
            title,
            effects,
            ratios=ratios,
            test=OF_TRIALS,
            planned=planned_measures(measures, effects, self.protocol),
            protocol=self.protocol,
            units=self.units,
        )

    def _compare(self, term: Term, measures: Planned) -> Contrast[Difference]:
        both = term.first, term.second
        sides = np.array([[weights.get(name, 0.0) for name in self.evokeds] for weights in both])
        effects = {k: difference(own, sides, self._counts) for k, own in self._measures.items()}
        ratios = {name: effect.ratio_ci for name, effect in effects.items()}
        return self._corrected(term.title, effects, ratios, measures)

    @fill_doc
    def contrast(
        self, first: Any, second: Any, *, measures: Planned = None
    ) -> Contrast[Difference]:
        """Compare two conditions, with this person's trials as the sample.

        Parameters
        ----------
        first, second : str
            The conditions, or tags for a main effect: ``"attend"`` is the mean of ``"attend/weak"``
            and ``"attend/strong"``. Ratios are the first over the second.
        %(measures)s

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, and whether the input changed.
        """
        return self._compare(contrast_term(list(self.evokeds), as_pair((first, second))), measures)

    @fill_doc
    def interaction(
        self, first: Any, second: Any, *, measures: Planned = None
    ) -> Contrast[Difference]:
        """Test whether the effect of one factor depends on another.

        Parameters
        ----------
        first, second : tuple of str
            Two tags of each factor. ``(a, b), (c, d)`` gives a minus b in c, less a minus b in d.
        %(measures)s

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, without a ratio.
        """
        term = interaction_term(list(self.evokeds), as_pair(first), as_pair(second))
        return self._compare(term, measures)

    @fill_doc
    def slope(self, *, measures: Planned = None) -> Contrast[Slope]:
        """Fit a straight line over conditions that are numbers, as in an intensity series.

        Parameters
        ----------
        %(measures)s

        Returns
        -------
        Contrast
            A :class:`Slope` for each measure, and whether the input changed.
        """
        if len(self.numbers) < 2:
            raise ValueError("A slope needs two or more numbers; give by as a column of numbers.")
        numbers, counts = np.array(list(self.numbers.values())), self._counts

        def test(means: Means) -> Tested:
            return _test(means, slope_weights(numbers, counts, means.values), counts, is_slope=True)

        pairs = self._measures.items()
        effects = {name: as_slope(test(own.amplitude), test(own.latency)) for name, own in pairs}
        ratios = {name: own.amplitude.ratio(0, len(numbers) - 1)[1] for name, own in pairs}
        return self._corrected("slope", effects, ratios, measures)


def person_contrasts(person: Comparable) -> list[Contrast]:
    """Give the tests that a person's report shows: a slope, main effects and interactions."""
    effects, interactions = implied_effects(list(person.evokeds))
    found: list[Contrast] = [person.slope()] if len(person.numbers) > 1 else []
    found += [person.contrast(*pair) for pair in effects]
    return found + [person.interaction(*pairs) for pairs in interactions]
