"""How well two readers agree on the same recordings."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import result
from .._log import Verbose, collect_notes, verbose, warn
from ..io import Correction, joined_corrections

#: One mark as the first and the second reader have it.
_Pair = tuple[Correction, Correction]


@dataclass(frozen=True, repr=False, eq=False)
class Agreement(result.Result):
    """The result of :func:`compare_readers`.

    Its plot is Bland and Altman's, of each latency's difference against its mean. Its table is
    ``rows``.

    Attributes
    ----------
    rows : list of dict
        For each ``component``, and last for ``"all"``: the number ``n`` of marks that both have
        judged, and how many of them either has ``changed``; the share ``agreed`` of those on
        whether there is a peak, with Cohen's ``kappa``; and for the ``n_timed`` peaks that both
        have, the mean ``difference``, first less second, and its 95% limits of agreement
        ``limit_low`` and ``limit_high``, in s. What is not defined is NaN.
    notes : list of str
        What could not be compared.
    """

    rows: list[dict[str, Any]]
    notes: list[str]
    _pairs: list[_Pair]

    def _summary(self) -> str:
        return _line(self.rows[-1])

    def _table(self) -> result.Records:
        return self.rows


def _latencies(pairs: list[_Pair]) -> np.ndarray:
    """Give a row of latencies for each reader, with NaN where there is no mark."""
    return np.array([[row.latency for row in pair] for pair in pairs], float).T


def _row(component: str, pairs: list[_Pair]) -> dict[str, Any]:
    latencies = _latencies(pairs)
    marked = np.isfinite(latencies)
    agreed, shares = float(np.mean(marked[0] == marked[1])), marked.mean(axis=1)
    by_chance = float(shares.prod() + (1 - shares).prod())
    differences = np.subtract(*latencies)[marked.all(axis=0)]
    mean = float(differences.mean()) if len(differences) else math.nan
    reach = result.Z95 * float(differences.std(ddof=1)) if len(differences) > 1 else math.nan
    return {
        "component": component,
        "n": len(pairs),
        "changed": sum(not (first.accepted and second.accepted) for first, second in pairs),
        "agreed": agreed,
        "kappa": (agreed - by_chance) / (1 - by_chance) if by_chance < 1 else math.nan,
        "n_timed": len(differences),
        "difference": mean,
        "limit_low": mean - reach,
        "limit_high": mean + reach,
    }


def _line(row: dict[str, Any]) -> str:
    marks = f"{row['n']} marks" if row["n"] > 1 else "1 mark"
    text = f"{row['component']}: agreed on {row['agreed']:.0%} of {marks}"
    text += f" (kappa {row['kappa']:.2f})" if math.isfinite(row["kappa"]) else ""
    if row["n_timed"]:
        text += f"; first less second {result.number(row['difference'], 1e3, 2)} ms"
    if row["n_timed"] > 1:
        low, high = (result.number(row[key], 1e3, 2) for key in ("limit_low", "limit_high"))
        text += f" (limits of agreement {low} to {high})"
    return result.capitalized(f"{text}; {row['changed']} changed by either reader")


def agreement_summary(agreement: Agreement) -> list[str]:
    """Give the agreement on all marks, and then on each peak."""
    return [f"{_line(row)}." for row in (agreement.rows[-1], *agreement.rows[:-1])]


@result.make_figure.register
def _figure(agreement: Agreement, axes: Any, negative_up: bool) -> Any:
    figure, (ax,) = result.get_axes(axes)
    for name in (row["component"] for row in agreement.rows[:-1]):
        own = 1e3 * _latencies([pair for pair in agreement._pairs if pair[0].mark[2] == name])
        ax.plot(own.mean(axis=0), own[0] - own[1], "o", alpha=0.7, label=result.literal(name))
    for key, style in (("difference", "-"), ("limit_low", "--"), ("limit_high", "--")):
        ax.axhline(1e3 * agreement.rows[-1][key], color=result.GREY, ls=style, lw=1)
    ax.set(xlabel="Mean latency (ms)", ylabel="First less second reader (ms)")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


@result.make_page.register
def _page(agreement: Agreement, negative_up: bool) -> result.Page:
    headline, *lines = agreement_summary(agreement)
    page = result.Page.answering("Two readers", headline, "plain", lines, agreement.notes)
    caption = (
        "Each dot is a peak that both readers have. The lines are the mean difference and its 95% "
        "limits of agreement. A mark that neither has changed is the program's, and agrees exactly."
    )
    page.add_figure("Latencies", agreement.plot(show=False), caption)
    return page


def _marks(given: Any) -> dict[tuple[str, str, str], Correction]:
    if isinstance(given, str | Path) and Path(given).is_dir():
        found = Path(given).rglob("corrections*")
        given = sorted(path for path in found if path.suffix.lower() in (".csv", ".xlsx"))
    return {row.mark: row for row in joined_corrections(given, named=False)}


@verbose
def compare_readers(first: Any, second: Any, *, verbose: Verbose = None) -> Agreement:
    """Give the agreement of two readers, from the corrections that their reports have saved.

    Parameters
    ----------
    first, second : path-like | list of path-like
        Each reader's table, several of them, or a folder with tables whose names start with
        ``corrections``.
    %(verbose)s

    Returns
    -------
    Agreement
        Whether the readers see the same peaks, and at the same times.

    References
    ----------
    %(Bland and Altman 1986)s

    %(Cohen 1960)s

    Examples
    --------
    >>> import mne_sep
    >>> mne_sep.compare_readers("reader A", "reader B").to_data_frame()  # doctest: +SKIP
    """
    one, other = _marks(first), _marks(second)
    pairs = [(row, other[mark]) for mark, row in one.items() if mark in other]
    if not pairs:
        raise ValueError("The readers have no mark in common; give tables of the same recordings.")
    with collect_notes() as notes:
        if alone := len(one.keys() ^ other.keys()):
            warn(f"{alone} marks are in one reader's tables alone, and are left out.")
    names = dict.fromkeys(pair[0].mark[2] for pair in pairs)
    rows = [_row(name, [pair for pair in pairs if pair[0].mark[2] == name]) for name in names]
    return Agreement([*rows, _row("all", pairs)], notes, pairs)
