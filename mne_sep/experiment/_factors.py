"""The factors of a design, read from MNE's tags, and what each condition counts in an effect."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..protocols import plain_name
from ._design import name_of
from ._events import matches

#: What each condition counts in a value.
Weights = dict[str, float]
Pair = tuple[str, str]


class Term(NamedTuple):
    """Two weighted sums of conditions, whose difference is an effect."""

    title: str
    first: Weights
    second: Weights


def as_pair(names: Any) -> Pair:
    """Check that two different conditions, tags or groups are named."""
    if not isinstance(names, tuple | list) or len(names) != 2:
        raise ValueError(f"Give a pair of names, as in ('attend', 'ignore'); got {names!r}.")
    first, second = map(name_of, names)
    if first == second:
        raise ValueError(f"Both are {first!r}; name two different conditions or groups.")
    return first, second


def _tags(*names: str) -> frozenset[str]:
    return frozenset(tag for name in names for tag in plain_name(name).split("/"))


def _select(conditions: Sequence[str], name: str) -> list[str]:
    """Give the condition of that name, or else those that have it as a tag."""
    tagged = [k for k in conditions if _tags(name) <= _tags(k)]
    found = [name] if name in conditions else tagged or [k for k in conditions if matches(k, name)]
    if not found:
        raise ValueError(f"No condition {name!r}; choose from {list(conditions)}.")
    return found


def cell_means(
    conditions: Sequence[str], levels: Sequence[Sequence[str]], usual: Collection[str] | None = None
) -> tuple[list[Weights], str]:
    """Give, for each level, the mean over the conditions that have all its tags.

    Only the cells of the other factors that every level has are used, or else a gap in the design
    would pass for an effect. Conditions that are not ``usual`` count only where no others do. Also
    give words for the conditions that are left out.
    """
    named, cells = [], []
    for tags in levels:
        found = [_select(conditions, tag) for tag in tags]
        own = [name for name in conditions if all(name in selected for selected in found)]
        if not own:
            raise ValueError(
                f"No condition is both {' and '.join(tags)}; an interaction needs all four, with "
                "names such as 'attend/weak'."
            )
        named += own
        own = [name for name in own if usual is None or name in usual] or own
        cells.append({name: _tags(name) - _tags(*tags) for name in own})
    if shared := [name for name in named if named.count(name) > 1]:
        raise ValueError(f"{shared[0]!r} is on both sides; name two levels of one factor.")
    # Where the levels share no cell, the other tags are no crossed factor.
    common = set.intersection(*({*own.values()} for own in cells))
    kept = [[name for name in own if own[name] in common or not common] for own in cells]
    lost = [name for name in named if not any(name in own for own in kept)]
    remark = f" (without {', '.join(lost)})" if lost else ""
    return [dict.fromkeys(own, 1 / len(own)) for own in kept], remark


def minus(first: Weights, second: Weights) -> Weights:
    """Subtract the weights of other conditions."""
    return first | {name: -weight for name, weight in second.items()}


def contrast_term(
    conditions: Sequence[str], pair: Pair, usual: Collection[str] | None = None
) -> Term:
    """Describe the difference between two conditions, or a main effect."""
    (first, second), remark = cell_means(conditions, [[name] for name in pair], usual)
    return Term(" against ".join(pair) + remark, first, second)


def interaction_title(effect: str, between: Pair) -> str:
    """Name the difference of an effect between two levels or groups."""
    return f"interaction: {effect}, in {' against '.join(between)}"


def interaction_term(
    conditions: Sequence[str], effect: Pair, between: Pair, usual: Collection[str] | None = None
) -> Term:
    """Describe an effect at one level of another factor, less that at the other."""
    levels = [(name, level) for level in between for name in effect]
    means, remark = cell_means(conditions, levels, usual)
    title = interaction_title(" minus ".join(effect), between) + remark
    return Term(title, minus(*means[:2]), minus(*means[2:]))


def _is_crossed(tags: list[list[str]], first: Pair, second: Pair) -> bool:
    cells = itertools.product(first, second)
    return all(any({*cell} <= {*own} for own in tags) for cell in cells)


def _pairs(factor: list[str]) -> list[Pair]:
    return [(level, factor[0]) for level in factor[1:]]


def find_factors(conditions: Sequence[str]) -> list[list[str]]:
    """Give the levels of each factor. Without crossed tags, the conditions are those of one."""
    tags = [name.split("/") for name in conditions]
    # A tag that is also a condition's whole name would select that condition alone.
    if any(tag in conditions for own in tags if own[1:] for tag in own):
        return [list(conditions)]
    factors: list[list[str]] = []
    # A condition outside the crossing, such as a rest, must not be the level to compare with.
    for tag in dict.fromkeys(tag for own in sorted(tags, key=len, reverse=True) for tag in own):
        # The levels of one factor never come together.
        partners = {other for own in tags if tag in own for other in own}
        if factor := next((own for own in factors if partners.isdisjoint(own)), None):
            factor.append(tag)
        else:
            factors.append([tag])
    factors = [factor for factor in factors if len(factor) > 1]
    return factors if crossed_pairs(conditions, factors) else [list(conditions)]


def crossed_pairs(conditions: Sequence[str], factors: list[list[str]]) -> list[tuple[Pair, Pair]]:
    """List the interactions of two factors for which all four cells are there."""
    tags = [name.split("/") for name in conditions]
    return [
        pairs
        for first, second in itertools.combinations(factors, 2)
        for pairs in itertools.product(_pairs(first), _pairs(second))
        if _is_crossed(tags, *pairs)
    ]


def implied_effects(conditions: Sequence[str]) -> tuple[list[Pair], list[tuple[Pair, Pair]]]:
    """List a design's main effects, each level against the first, and their interactions."""
    factors = find_factors(conditions)
    return [pair for own in factors for pair in _pairs(own)], crossed_pairs(conditions, factors)
