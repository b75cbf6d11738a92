"""What all plots share: their axes, colours and ending."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#C1272D", "#777777"
_OFFSCREEN = ContextVar("offscreen", default=False)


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
