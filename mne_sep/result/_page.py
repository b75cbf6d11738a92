"""The parts that all figures and reports share. Every piece of text is escaped here."""

from __future__ import annotations

import base64
import contextlib
import html
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ._output import DISCLAIMER, whole

BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#C1272D", "#777777"
_OFFSCREEN = ContextVar("offscreen", default=False)
_COLOURS = {"good": "#1b7f4d", "bad": "#b3261e", "unsure": "#9a6700", "plain": "#333333"}
_TAGS = ("sep",)
#: Without this, which MNE's report lacks, a tablet shrinks the page of a desktop.
_VIEWPORT = '<meta name="viewport" content="width=device-width, initial-scale=1">'
_NAME = '<div class="sep-name"><span>Name</span><span>Date</span><span>Read by</span></div>'


@contextlib.contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot does not know of, so that a report opens no window."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def new_figure(size: tuple[float, float]) -> Any:
    """Make a figure."""
    import matplotlib.pyplot as plt

    return (plt.Figure if _OFFSCREEN.get() else plt.figure)(figsize=size, layout="constrained")


def get_axes(
    axes: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 3.4)
) -> tuple[Any, list[Any]]:
    """Give the figure and a flat list of the user's axes, or of new ones."""
    if axes is None:
        axes = new_figure(size).subplots(rows, columns)
    flat = list(np.ravel(axes))
    if len(flat) != rows * columns:
        raise ValueError(f"This plot needs {rows * columns} axes, got {len(flat)}.")
    return flat[0].figure, flat


def is_single(axes: Any) -> bool:
    """Tell whether the user has given one axes alone."""
    return axes is not None and np.size(axes) == 1


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it."""
    return text.replace("$", r"\$").lstrip("_")


def finish(figure: Any, show: bool) -> Any:
    """Show a figure, where there is a screen to show it on."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() not in ("agg", "pdf", "svg"):
        plt.show()
    return figure


def number(value: float | None, factor: float = 1.0, digits: int = 1) -> str:
    """Write a number, or a dash where there is none."""
    return "–" if value is None or not math.isfinite(value) else f"{value * factor:z.{digits}f}"


def significant(factor: float, *values: float) -> list[str]:
    """Write some numbers alike: with two decimals, or more if their range needs them."""
    spread = factor * (max(values) - min(values))
    digits = max(2, 1 - math.floor(math.log10(spread))) if 0 < spread < math.inf else 2
    return [number(value, factor, digits) for value in values]


def with_interval(
    value: float, interval: Sequence[float], factor: float = 1.0, digits: int = 1, unit: str = ""
) -> str:
    """Write a value, its unit, and in brackets its interval if it has one."""
    text = f"{number(value, factor, digits)} {unit}".strip()
    if not math.isfinite(interval[0]):
        return text
    low, high = (number(bound, factor, digits) for bound in interval)
    return f"{text} ({low} to {high})"


def listed(items: Iterable[str], word: str = "and") -> str:
    """Write a list as in "a, b and c", with each item once."""
    *most, last = list(dict.fromkeys(items)) or [""]
    return f"{', '.join(most)} {word} {last}" if most else last


def capitalized(text: str) -> str:
    """Start a text with a capital, and leave the rest, which may be a user's name for something."""
    return text[:1].upper() + text[1:]


def table(
    heads: Sequence[str], rows: Iterable[Sequence[Any]], links: Sequence[str | None] = ()
) -> str:
    """Make a table. ``links`` are addresses for the first cell of each row."""
    body = []
    for index, row in enumerate(rows):
        cells = [html.escape(str(cell)) for cell in row]
        if links and (link := links[index]):
            cells[0] = f'<a href="{html.escape(link)}">{cells[0]}</a>'
        body.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
    head = "".join(f"<th>{html.escape(text)}</th>" for text in heads)
    return (
        '<div class="table-responsive"><table class="table table-sm">'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table></div>"
    )


def asset(folder: str, name: str) -> str:
    """Read a style sheet or a script that lies in a folder of the package."""
    return resources.files("mne_sep").joinpath(folder).joinpath(name).read_text("utf-8")


def paragraph(text: str) -> str:
    """Make a paragraph."""
    return f"<p>{html.escape(text)}</p>"


def caption(text: str) -> str:
    """Make the small print under a figure."""
    return f'<p class="text-muted small">{html.escape(text)}</p>'


def picture(figure: Any, title: str, dpi: int = 100) -> str:
    """Draw a figure into the page. MNE's own way draws it three times."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi)
    source = "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
    return f'<img class="img-fluid d-block mx-auto" alt="{html.escape(title)}" src="{source}">'


@dataclass
class Page:
    """The sections of a report, each with a title of our own and its HTML."""

    title: str
    sections: list[tuple[str, str]] = field(default_factory=list)
    #: Whether it is about one person, whose name can then be written on the printed page.
    personal: bool = False

    @classmethod
    def answering(
        cls, title: str, headline: str, mood: str, lines: Iterable[str], notes: Iterable[str] = ()
    ) -> Page:
        """Start a page with its answer, in the colour that ``_COLOURS`` has for ``mood``."""
        colour, amber = _COLOURS[mood], _COLOURS["unsure"]
        parts = [f'<h3 style="color:{colour}">{html.escape(headline)}</h3>']
        parts += [f'<div style="white-space:pre-wrap">{html.escape(line)}</div>' for line in lines]
        parts += [f'<div style="color:{amber}">Note: {html.escape(note)}</div>' for note in notes]
        parts.append(f'<div class="text-muted small mt-2">{DISCLAIMER}</div>')
        style = f"border-left:6px solid {colour};padding-left:1em"
        box = f'<div class="sep-answer" style="{style}">{"".join(parts)}</div>'
        return cls(title, [("Answer", box)])

    def add(self, title: str, content: str) -> None:
        """Add a section of HTML. MNE does not escape the title, so it must be our own."""
        self.sections.append((title, content))

    def add_figure(self, title: str, figure: Any, text: str) -> None:
        """Add a picture over its caption."""
        self.add(title, picture(figure, title) + caption(text))

    def save(self, folder: Path) -> None:
        """Write ``report.html``."""
        with whole(folder / "report.html") as draft:
            self.as_report().save(draft, open_browser=False, verbose="error")

    def as_report(self) -> mne.Report:
        """Make a report of its own."""
        report = mne.Report(title=self.title, image_format="png", verbose="error")
        report.add_custom_css(asset("result", "page.css"))
        top = _VIEWPORT + (_NAME if self.personal else "")
        for index, (title, content) in enumerate(self.sections):
            report.add_html(content if index else top + content, title, tags=_TAGS)
        return report

    def add_to(self, report: mne.Report, title: str | None) -> None:
        """Add all sections to a user's report as one entry, which ``Report.remove`` takes out."""
        if not isinstance(report, mne.Report):
            raise TypeError(f"Expected an mne.Report, got {type(report).__name__}.")
        (_, first), *rest = self.sections
        parts = [first, *(f'<h5 class="mt-4">{name}</h5>{content}' for name, content in rest)]
        # MNE does not escape the title.
        report.add_html("".join(parts), html.escape(title or self.title), tags=_TAGS)
