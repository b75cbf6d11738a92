"""Charts in SVG, which is far quicker to redraw than Matplotlib's pictures."""

import html
from collections.abc import Iterable

import numpy as np

from ._clock import multiples

#: The lines are drawn in a square of this size, which is then stretched. Text is not.
_SIZE = 1000


def round_step(span: float, count: float) -> float:
    """Give the step of 1, 2 or 5 times a power of ten that cuts a span into at most so many."""
    power = 10 ** np.floor(np.log10(span / count or 1))
    return float(next(power * digit for digit in (1, 2, 5, 10) if power * digit * count >= span))


def number_ticks(low: float, high: float, count: int) -> list[tuple[float, str]]:
    """Give round numbers between two values, in up to so many steps, with their text."""
    return [(tick, f"{tick:g}") for tick in multiples(low, high, round_step(high - low, count))]


class Chart:
    """Axes with limits ``x`` and ``y``, each as (left or bottom, right or top)."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.x, self.y = x, y
        self.lines: list[str] = []
        self.texts: list[str] = []
        self.line([x[0], x[0], x[1]], [y[1], y[0], y[0]], "#57606a")

    def _place(self, x: object, y: object) -> np.ndarray:
        """Give points as shares of the box, from its top left."""
        (left, right), (bottom, top) = self.x, self.y
        across = (np.asarray(x, float) - left) / (right - left or 1)
        return np.array([across, (top - np.asarray(y, float)) / (top - bottom or 1)])

    def line(self, x: object, y: object, colour: str, dashed: bool = False) -> None:
        """Draw a line, with gaps at NaN. What lies outside is drawn along the edge."""
        points = self._place(x, y)
        drawn = np.isfinite(points).all(axis=0)
        moves = np.where(np.append(False, drawn[:-1]), "L", "M")[drawn].tolist()
        across, down = (_SIZE * points[:, drawn].clip(0, 1)).astype(int).tolist()
        path = map("{}{} {}".format, moves, across, down)
        dashes = ' stroke-dasharray="5"' if dashed else ""
        self.lines.append(f'<path stroke="{colour}"{dashes} d="{"".join(path)}"/>')

    def shade(self, start: float, stop: float, colour: str) -> None:
        """Colour the background between two places on the x axis."""
        left, right = _SIZE * self._place([start, stop], self.y)[0]
        self.lines.append(
            f'<rect x="{left:.0f}" width="{max(right - left, 4):.0f}" height="{_SIZE}" '
            f'fill="{colour}" opacity=".35"/>'
        )

    def text(self, x: float, y: float, text: str, attributes: str) -> None:
        """Write at a point."""
        across, down = self._place(x, y)
        place = f'x="{across:.1%}" y="{down:.1%}" {attributes}'
        self.texts.append(f"<text {place}>{html.escape(text)}</text>")

    def x_ticks(self, ticks: Iterable[tuple[float, str]]) -> None:
        """Label places on the x axis."""
        for x, label in ticks:
            self.line([x, x], self.y, "#21262d")
            self.text(x, self.y[0], label, 'dy="1.1em" text-anchor="middle"')

    def y_ticks(self, ticks: Iterable[tuple[float, str]]) -> None:
        """Label places on the y axis."""
        for y, label in ticks:
            self.text(self.x[0], y, label, 'dx="-.3em" dy=".35em" text-anchor="end"')

    def figure(self, caption: str) -> str:
        """Give the chart under a caption, which is HTML."""
        square = f'viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none"'
        content = f"<svg {square}>{''.join(self.lines)}</svg>{''.join(self.texts)}"
        return f"<figure><figcaption>{caption}</figcaption><div><svg>{content}</svg></div></figure>"
