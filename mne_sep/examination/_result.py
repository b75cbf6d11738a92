"""The result of an examination."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._docs import fill_doc
from ..analysis import Analysis
from ..protocols import Protocol
from ..result import Records, Result
from ._plot import plot_limbs

COLUMNS = "nerve side measure value low high z flagged".split()


@dataclass(frozen=True, repr=False, eq=False)
class Examination(Result, Mapping[tuple[str, str], Analysis]):
    """The result of :func:`examine`: ``exam["median", "left"]`` is that limb's analysis.

    Its table has a row for each limb and measure. The side of a difference is ``"both"``, and ``z``
    is NaN without a norm. It saves ``results.json`` and ``measures.csv``; its report prints on A4.

    Attributes
    ----------
    limbs : dict
        The :class:`Analysis` of each (nerve, side).
    differences : dict
        For each nerve with both sides, left minus right of each latency (``"N20"``) and
        interval (``"N13-N20"``), in s. NaN where a side lacks the peak.
    rows : list of dict
        Every measure of every limb, with its 95% interval, z-score and flag, in SI units.
    affected : dict
        For each limb whose response is absent, unseen and under half of the other side's, or
        later than that, the first level at which this shows.
        A limb is left out where the level is not certain.
    summary : str
        What was found, in plain words. It diagnoses nothing.
    notes : list of str
        The warnings of all limbs, and what was corrected.
    """

    limbs: dict[tuple[str, str], Analysis]
    differences: dict[str, dict[str, float]]
    rows: list[dict[str, Any]]
    affected: dict[tuple[str, str], str]
    summary: str
    notes: list[str]

    def __getitem__(self, limb: tuple[str, str]) -> Analysis:
        if limb not in self.limbs:
            raise KeyError(f"{limb} was not examined; the limbs are {list(self.limbs)}.")
        return self.limbs[limb]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self.limbs)

    def __len__(self) -> int:
        return len(self.limbs)

    def _summary(self) -> str:
        return self.summary

    @property
    def nerves(self) -> list[str]:
        """The nerves that were examined."""
        return list(dict.fromkeys(nerve for nerve, _ in self.limbs))

    def _table(self) -> Records:
        return [{name: row.get(name, math.nan) for name in COLUMNS} for row in self.rows]

    @fill_doc
    def plot(
        self,
        nerve: str | Protocol | None = None,
        *,
        axes: Any = None,
        negative_up: bool = False,
        show: bool = True,
    ) -> Any:
        """Plot left beside right, with the levels stacked and the replications overlaid.

        Parameters
        ----------
        nerve : str | Protocol | None
            The nerve to draw. None draws all, side by side.
        axes : array of matplotlib.axes.Axes | None
            Where to draw: a row for each level and two columns for each nerve. None makes
            a new figure.
        %(negative_up)s
        %(show)s

        Returns
        -------
        %(figure)s
        """
        nerve = nerve.name if isinstance(nerve, Protocol) else nerve
        if nerve not in (None, *self.nerves):
            raise ValueError(f"The {nerve} nerve was not examined; choose from {self.nerves}.")
        return plot_limbs(self.limbs, [nerve] if nerve else self.nerves, axes, negative_up, show)
