"""The result of an examination."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._extras import data_frame
from ..analysis import Analysis
from ._plot import plot_limbs

COLUMNS = "nerve side measure value low high z flagged".split()


@dataclass(frozen=True, repr=False, eq=False)
class Examination(Mapping[tuple[str, str], Analysis]):
    """The result of :func:`examine`: ``exam["median", "left"]`` is that limb's analysis.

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

    def __repr__(self) -> str:
        return f"<Examination | {self.summary}>"

    @property
    def nerves(self) -> list[str]:
        """The nerves that were examined."""
        return list(dict.fromkeys(nerve for nerve, _ in self.limbs))

    def to_data_frame(self) -> Any:
        """Tabulate the measures.

        Returns
        -------
        pandas.DataFrame
            A row for each limb and measure, in SI units. The side of a difference is
            ``"both"``, and ``z`` is NaN without a norm.
        """
        return data_frame(
            [{name: row.get(name, math.nan) for name in COLUMNS} for row in self.rows]
        )

    def plot(
        self,
        nerve: str | None = None,
        *,
        axes: Any = None,
        negative_up: bool = False,
        show: bool = True,
    ) -> Any:
        """Plot left beside right, with the levels stacked and the replications overlaid.

        Parameters
        ----------
        nerve : str | None
            The nerve to draw. None draws all, side by side.
        axes : array of matplotlib.axes.Axes | None
            Where to draw: a row for each level and two columns for each nerve. None makes
            a new figure.
        negative_up : bool
            Whether to draw negative values upward, as clinics do.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if nerve not in (None, *self.nerves):
            raise ValueError(f"The {nerve} nerve was not examined; choose from {self.nerves}.")
        return plot_limbs(self.limbs, [nerve] if nerve else self.nerves, axes, negative_up, show)

    def report(self, *, negative_up: bool = False) -> mne.Report:
        """Make the page of the examination, which prints on A4.

        Parameters
        ----------
        negative_up : bool
            Whether to draw negative values upward, as clinics do.

        Returns
        -------
        mne.Report
            The report. It holds no name, date or file name.
        """
        from ..report import examination_report

        return examination_report(self, negative_up).as_report()

    def add_to_report(
        self, report: mne.Report, *, title: str | None = None, negative_up: bool = False
    ) -> None:
        """Add all that :meth:`report` shows to your own report.

        Parameters
        ----------
        report : mne.Report
            The report. It gets one entry, with the tag ``"sep"``.
        title : str | None
            The entry's title. None names the kind of result.
        negative_up : bool
            Whether to draw negative values upward, as clinics do.
        """
        from ..report import examination_report

        examination_report(self, negative_up).add_to(report, title)

    def save(self, folder: str | Path, *, negative_up: bool = False) -> None:
        """Write ``report.html``, ``results.json`` and ``measures.csv``.

        Parameters
        ----------
        folder : path-like
            Where to write. Earlier files of these names are replaced.
        negative_up : bool
            Whether to draw negative values upward, as clinics do.
        """
        from ..report import save_examination

        save_examination(self, Path(folder), negative_up)
