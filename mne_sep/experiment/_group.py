"""Many people's conditions as one table, with contrasts over people."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from ..protocols import Protocol
from ..result import Records, Result
from . import _contrast, _factors
from ._between import Sample, as_table, compare
from ._conditions import COLUMNS
from ._contrast import ONE_SAMPLE, PAIRED, WELCH, Contrast, Difference, Planned, Slope
from ._design import name_of
from ._factors import Pair, Term, Weights, as_pair
from ._group_plot import group_units, plot_values
from ._people import Person
from ._plot import plot_maps

GROUP_COLUMNS = ["person", "group", "side", *COLUMNS]


@dataclass(frozen=True, repr=False, eq=False)
class Group(Result):
    """The result of :func:`summarize_group`.

    Its plot shows the conditions' grand averages, with bands of one standard error over people; it
    takes axes for each derivation, or for the first alone. Its table has a row for each person,
    condition and measure. Amplitudes have the protocol's polarity, also where a derivation was
    recorded the other way round. Where the conditions are numbers, it has a column ``number``. Its
    report has the main effects and interactions that the tags and the groups imply, each level
    against the first, and each group's own effects. It saves ``group.csv``, ``contrasts.csv`` and
    ``group-ave.fif``.

    Attributes
    ----------
    evokeds : dict
        The grand average of each condition, as an :class:`mne.Evoked`. Each person counts alike.
    individual : dict
        For each condition, the list of each person's :class:`mne.Evoked`, whose ``comment`` is
        the person. All have the channels, times and side of the grand averages.
    rows : list of dict
        The table of :meth:`to_data_frame`.
    reliability : dict
        For each measure, the split-half reliability of its amplitude: the correlation over
        people between odd and even trials, with the Spearman-Brown correction, averaged over
        conditions. NaN with fewer than three people who have trials.
    groups : dict
        Each person's group, if any were given.
    side : str | None
        The stimulated side that the averages show. Where people differ, left is mirrored to right.
    protocol : Protocol
        What was measured.
    notes : list of str
        The warnings.
    measures : list of str
        The measures that were planned, if any.
    """

    evokeds: dict[str, mne.Evoked]
    individual: dict[str, list[mne.Evoked]]
    rows: list[dict[str, Any]]
    reliability: dict[str, float]
    groups: dict[str, str]
    side: str | None
    protocol: Protocol
    notes: list[str]
    _people: dict[str, Person]
    measures: list[str] = field(default_factory=list, kw_only=True)

    @property
    def people(self) -> list[str]:
        """The people, in the order in which they were given."""
        return list(self._people)

    @property
    def conditions(self) -> list[str]:
        """The conditions that anybody has."""
        return list(dict.fromkeys(row["condition"] for row in self.rows))

    @property
    def settings(self) -> dict[str, list]:
        """For each setting, the values that it has among the people."""
        every = [person.settings for person in self._people.values()]
        keys = dict.fromkeys(key for own in every for key in own if key != "measures")
        return {key: list(dict.fromkeys(own.get(key) for own in every)) for key in keys}

    def _summary(self) -> str:
        groups = f"; groups {', '.join(dict.fromkeys(self.groups.values()))}" if self.groups else ""
        return f"{len(self.people)} people; {', '.join(self.conditions)}{groups}"

    def _is_group(self, name: str) -> bool:
        return name in self.groups.values()

    def _members(self, group: Any) -> list[str]:
        if group is not None and not self._is_group(name_of(group)):
            known = list(dict.fromkeys(self.groups.values()))
            raise ValueError(f"No group {name_of(group)!r}; choose from {known}.")
        return [k for k in self.people if group is None or self.groups[k] == name_of(group)]

    def _usual(self, *groups: Any) -> list[str]:
        """List the conditions that at least half of each group has."""
        have = [[self._people[person].evokeds for person in self._members(k)] for k in groups]
        return [
            name
            for name in self.conditions
            if all(2 * sum(name in own for own in people) >= len(people) for people in have)
        ]

    def _weights(self, condition: Any, usual: list[str]) -> tuple[Weights, str]:
        """Give what each condition counts in a person's value, and words for it."""
        if condition is None:
            used = usual or self.conditions
            lost = ", ".join(name for name in self.conditions if name not in used)
            return dict.fromkeys(used, 1 / len(used)), lost and f" (without {lost})"
        names = as_pair(condition) if isinstance(condition, tuple | list) else [name_of(condition)]
        means, remark = _factors.cell_means(self.conditions, [[name] for name in names], usual)
        weights = _factors.minus(*means) if means[1:] else means[0]
        return weights, f" in {' minus '.join(names)}{remark}"

    def _tested(self, title: str, samples: list[Sample], test: str, measures: Planned) -> Contrast:
        """Test each measure's amplitude and latency."""
        if min(len(sample.people) for sample in samples) < 2:
            raise ValueError("A contrast over people needs two or more on each side; add people.")
        table, weights = as_table(self.rows), samples[0].weights
        effects: dict[str, Any] = {}
        ratios = {}
        for name, people in table.items():
            size, ratio = compare(people, samples, test, "amplitude")
            shift = compare(people, samples, test, "latency")[0]
            # A ratio of differences or of slopes would be misread as one of amplitudes.
            ratio = ratio if weights and min(weights.values()) > 0 else _contrast.NO_RATIO
            ratios[name] = ratio[1]
            if weights is None:
                effects[name] = _contrast.as_slope(size, shift)
            else:
                effects[name] = _contrast.as_difference(size, shift, ratio)
        return _contrast.corrected(
            title,
            effects,
            ratios=ratios,
            test=test,
            planned=_contrast.planned_measures(measures, table, self.protocol) or self.measures,
            protocol=self.protocol,
            units=group_units(self.rows, self._people, self.protocol),
        )

    def _paired(self, term: Term, group: Any, measures: Planned) -> Contrast:
        samples = [Sample(self._members(group), own) for own in (term.first, term.second)]
        title = term.title if group is None else f"{name_of(group)} alone, {term.title}"
        return self._tested(title, samples, PAIRED, measures)

    def _between(self, title: str, groups: Pair, weights: Any, measures: Planned) -> Contrast:
        samples = [Sample(self._members(name), weights) for name in groups]
        return self._tested(title, samples, WELCH, measures)

    @fill_doc
    def contrast(
        self,
        first: Any,
        second: Any,
        *,
        measures: Planned = None,
        condition: Any = None,
        group: Any = None,
    ) -> Contrast[Difference]:
        """Compare two conditions by a paired t test, or two groups by Welch's.

        Parameters
        ----------
        first, second : str
            Two conditions, two groups, or two tags for a main effect: ``"attend"`` is the mean of
            ``"attend/weak"`` and ``"attend/strong"``. A ratio is that of the means, the first over
            the second.
        %(measures)s
        condition : str | tuple of str | None
            For groups: the condition or tag in which to compare them. Two compare the groups in the
            difference between those. None takes the mean of those that half of each group has.
        group : str | None
            For conditions: the group in which to compare them. None takes everybody.

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, from the people who have it.
        """
        pair = as_pair((first, second))
        if (group if self._is_group(pair[0]) else condition) is not None:
            raise ValueError("Give group to compare conditions, and condition to compare groups.")
        if not self._is_group(pair[0]):
            term = _factors.contrast_term(self.conditions, pair, self._usual(group))
            return self._paired(term, group, measures)
        weights, words = self._weights(condition, self._usual(*pair))
        return self._between(" against ".join(pair) + words, pair, weights, measures)

    @fill_doc
    def interaction(
        self, first: Any, second: Any, *, measures: Planned = None, group: Any = None
    ) -> Contrast[Difference]:
        """Test whether an effect depends on another factor, or on the group.

        Parameters
        ----------
        first, second : tuple of str
            Two tags of each factor. ``(a, b), (c, d)`` gives a minus b in c, less a minus b in d,
            by a paired t test. If one pair is of groups, the other may be of conditions too, and
            the test is Welch's.
        %(measures)s
        group : str | tuple of str | None
            For two factors: the group in which to test them, or two groups to compare in their
            interaction. None takes everybody.

        Returns
        -------
        Contrast
            A :class:`Difference` for each measure, without a ratio.
        """
        effect, between = as_pair(first), as_pair(second)
        if self._is_group(effect[0]):  # the order of the two differences does not matter
            effect, between = between, effect
        if self._is_group(between[0]):
            if group is not None:
                raise ValueError("The groups are compared already; leave group out.")
            weights, words = self._weights(effect, self._usual(*between))
            title = _factors.interaction_title(words.removeprefix(" in "), between)
            return self._between(title, between, weights, measures)
        if not isinstance(group, tuple | list):
            term = _factors.interaction_term(self.conditions, effect, between, self._usual(group))
            return self._paired(term, group, measures)
        groups = as_pair(group)
        term = _factors.interaction_term(self.conditions, effect, between, self._usual(*groups))
        title, weights = f"{term.title}, in {' against '.join(groups)}", _factors.minus(*term[1:])
        return self._between(title, groups, weights, measures)

    @fill_doc
    def slope(self, *, measures: Planned = None, group: Any = None) -> Contrast[Slope]:
        """Test the people's slopes over conditions that are numbers, by a one-sample t test.

        Each person's slope is that of :meth:`Conditions.slope`, over their own numbers.

        Parameters
        ----------
        %(measures)s
        group : str | tuple of str | None
            The group, or two whose slopes to compare by Welch's test. None takes everybody.

        Returns
        -------
        Contrast
            A :class:`Slope` for each measure: the people's mean, or the first group's minus the
            second's.
        """
        if not has_numbers(self):
            raise ValueError("A slope needs two or more numbers; give by as a column of numbers.")
        if isinstance(group, tuple | list):
            groups = as_pair(group)
            return self._between(
                _factors.interaction_title("slope", groups), groups, None, measures
            )
        title = "slope" if group is None else f"{name_of(group)} alone, slope"
        return self._tested(title, [Sample(self._members(group), None)], ONE_SAMPLE, measures)

    def get_data(self, first: Any, second: Any = None, *, group: Any = None) -> np.ndarray:
        """Give the people's averages as MNE's cluster tests take them.

        Parameters
        ----------
        first : str
            The condition, or a tag for the mean of those that have it.
        second : str | None
            A condition or tag to subtract from it, for the people who have both.
        group : str | None
            The group. None takes everybody.

        Returns
        -------
        ndarray, shape (n_people, n_times, n_channels)
            The data, at the times and channels of ``evokeds``.
        """
        weights, _ = self._weights(first if second is None else (first, second), self._usual(group))
        if not self.individual:
            raise ValueError("The people share no channel; name their electrodes alike.")
        data: dict[str, list[np.ndarray]] = {person: [] for person in self._members(group)}
        for condition, weight in weights.items():
            for evoked in self.individual[condition]:
                data.get(evoked.comment, []).append(weight * evoked.data.T)
        return np.array([sum(terms) for terms in data.values() if len(terms) == len(weights)])

    def _table(self) -> Records:
        return self.rows

    @fill_doc
    def plot_values(
        self, component: str | None = None, *, axes: Any = None, show: bool = True
    ) -> Any:
        """Plot each person's amplitude and latency in each condition, and their means.

        With two or more factors this is an interaction plot: the first lies along the axis, and
        the others have a colour each.

        Parameters
        ----------
        component : str | None
            The measure, such as ``"N30"``. None takes the first that was planned, or else the size
            from peak to peak and the latency of the first peak.
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw: two, or one for the amplitudes alone. None makes a new figure.
        %(show)s

        %(returns figure)s
        """
        component = component or next(iter(self.measures), None)
        return plot_values(self.rows, self._people, self.protocol, component, axes, show)

    @fill_doc
    def plot_topomap(self, *, axes: Any = None, show: bool = True) -> Any:
        """Plot each grand average's scalp map at each cortical peak.

        Parameters
        ----------
        %(map axes)s
        %(show)s

        %(returns figure)s
        """
        return plot_maps(self.evokeds, self.rows, self.protocol, axes, show)


def has_numbers(group: Group) -> bool:
    """Tell whether a group's conditions are two or more numbers."""
    return len({row["condition"] for row in group.rows if "number" in row}) > 1


def group_contrasts(group: Group) -> list[Contrast]:
    """Give the tests that a group's report shows: over everybody, between groups, and in each."""
    members = list(group.groups.values())
    names = [name for name in dict.fromkeys(members) if members.count(name) > 1]
    effects, interactions = _factors.implied_effects(group.conditions)
    cells = [] if interactions or len(group.conditions) < 2 else group.conditions
    if any(group.settings.get("ranked", ())):  # ranks are for the figure
        effects, cells = [], []

    def within(name: str | None) -> list[Contrast]:
        found: list[Contrast] = [group.slope(group=name)] if has_numbers(group) else []
        found += [group.contrast(*pair, group=name) for pair in effects]
        return found + [group.interaction(*pairs, group=name) for pairs in interactions]

    contrasts = within(None) if len(group.people) > 1 else []
    for groups in ((name, names[0]) for name in names[1:]):
        contrasts += [group.contrast(*groups, condition=name) for name in (None, *cells)]
        contrasts += [group.slope(group=groups)] if has_numbers(group) else []
        contrasts += [group.interaction(pair, groups) for pair in effects]
        contrasts += [group.interaction(*pairs, group=groups) for pairs in interactions]
    for name in names if len(set(members)) > 1 else ():
        contrasts += within(name)
    return contrasts
