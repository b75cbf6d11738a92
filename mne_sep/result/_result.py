"""What every result has: values with their errors, a table, a plot, a report and files."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path
from typing import Any, TypeVar

import mne
import scipy

from .._docs import fill_doc
from .._extras import require
from ._output import together, write_csv
from ._page import Page, finish, offscreen

#: The coverage of every interval, and how many standard errors it reaches to each side.
LEVEL, Z95 = 0.95, 1.959963984540054
#: A table, as its rows or as its columns by name.
Records = Iterable[Mapping[str, Any]] | Mapping[str, Any]
_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Value:
    """A value with its standard error, which has ``dof`` degrees of freedom. NaN is unknown."""

    value: float = math.nan
    error: float = math.nan
    dof: float = math.inf
    #: The 95% interval, where it does not follow from the error, as that of a posterior.
    bounds: tuple[float, float] | None = None

    @classmethod
    def within(cls, value: float, interval: tuple[float, float]) -> Value:
        """Describe a value by its 95% interval, which may be longer on one side."""
        low, high = interval
        return cls(value, (high - low) / 2 / Z95, bounds=(low, high))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval."""
        if self.bounds is not None:
            return self.bounds
        reach = float(scipy.special.stdtrit(self.dof, (1 + LEVEL) / 2)) * self.error
        return self.value - reach, self.value + reach

    @property
    def pvalue(self) -> float:
        """The chance of a value so far from zero, on either side."""
        return float(2 * scipy.special.stdtr(self.dof, -abs(self.value) / max(self.error, 1e-300)))

    def times(self, factor: float) -> Value:
        """Multiply by a constant."""
        bounds = None
        if self.bounds is not None:
            low, high = sorted(factor * bound for bound in self.bounds)
            bounds = low, high
        return Value(factor * self.value, abs(factor) * self.error, self.dof, bounds)

    def minus(self, other: Value) -> Value:
        """Subtract a value whose error is independent, by each side of the intervals."""
        (low, high), (other_low, other_high) = self.interval, other.interval
        below = math.hypot(self.value - low, other_high - other.value)
        above = math.hypot(high - self.value, other.value - other_low)
        difference = self.value - other.value
        return Value.within(difference, (difference - below, difference + above))


def with_bounds(values: Mapping[str, Any]) -> dict[str, Any]:
    """Give each interval of a row, such as ``latency_ci``, a low and a high column."""
    row = {}
    for key, value in values.items():
        if key.endswith("_ci"):
            name = key.removesuffix("_ci")
            row[f"{name}_low"], row[f"{name}_high"] = value
        else:
            row[key] = value
    return row


def write_table(path: Path, table: Records) -> None:
    """Write a table with all its columns."""
    if isinstance(table, Mapping):
        names = list(table)
        table = [dict(zip(names, row, strict=True)) for row in zip(*table.values(), strict=True)]
    rows = list(table)
    write_csv(path, rows, list(rows[0]) if rows else [])


class Tabular:
    """What sums itself up in a line, and can be a table."""

    def _summary(self) -> str:
        raise NotImplementedError

    def _table(self) -> Records:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._summary()}>"

    def to_data_frame(self) -> Any:
        """Tabulate the result, in SI units.

        Returns
        -------
        pandas.DataFrame
            The table that the description of the result's class names.
        """
        return require("pandas", "to_data_frame()").DataFrame(self._table())


class Keyed(Mapping[_Key, _Item]):
    """A result whose parts are read by their keys, as from a dict."""

    def _parts(self) -> Mapping[_Key, _Item]:
        raise NotImplementedError

    def __getitem__(self, key: _Key) -> _Item:
        if key not in self._parts():
            raise KeyError(f"This {type(self).__name__} has no {key!r}; choose from {list(self)}.")
        return self._parts()[key]

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._parts())

    def __len__(self) -> int:
        return len(self._parts())


class Result(Tabular):
    """An answer with its table, its plot, its report and its files.

    A subclass defines ``_summary`` and ``_table``, and its folder registers a function with
    :func:`make_figure`. One with :func:`make_page` or :func:`write_files` replaces their default.
    """

    @fill_doc
    def plot(self, *, axes: Any = None, negative_up: bool = False, show: bool = True) -> Any:
        """Plot the result, as the description of its class says.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw. None makes a new figure.
        %(negative_up)s
        %(show)s

        %(returns figure)s
        """
        return finish(make_figure(self, axes, negative_up), show)

    @offscreen()
    @fill_doc
    def report(self, *, negative_up: bool = False) -> mne.Report:
        """Make a self-contained report that leads with the answer.

        Parameters
        ----------
        %(negative_up)s

        Returns
        -------
        mne.Report
            The report. It holds no patient's name and no date of a recording.
        """
        return make_page(self, negative_up).as_report()

    @offscreen()
    @fill_doc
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
        %(negative_up)s
        """
        make_page(self, negative_up).add_to(report, title)

    @together()
    @offscreen()
    @fill_doc
    def save(self, folder: str | Path, *, negative_up: bool = False) -> None:
        """Write ``report.html``, and ``table.csv`` or the files that the result's class names.

        Parameters
        ----------
        folder : path-like
            Where to write. Earlier files of these names are replaced.
        %(negative_up)s
        """
        make_page(self, negative_up).save(Path(folder))
        write_files(self, Path(folder))


@singledispatch
def make_figure(result: Result, axes: Any, negative_up: bool, *options: Any) -> Any:
    """Draw a result in some axes or a new figure. ``options`` are those of its own ``plot``."""
    raise NotImplementedError


@singledispatch
def make_page(result: Result, negative_up: bool) -> Page:
    """Make a result's page: by default its summary and its plot."""
    name = type(result).__name__
    page = Page.answering(name, name, "plain", [result._summary()])
    page.add_figure("Figure", result.plot(negative_up=negative_up, show=False), "")
    return page


@singledispatch
def write_files(result: Result, folder: Path) -> None:
    """Write what is saved beside a result's page: by default its table."""
    write_table(folder / "table.csv", result._table())
