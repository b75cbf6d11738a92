"""The one clock of a run, which its text, its marks and its axes all show."""

from datetime import datetime

import mne
import numpy as np

from ._state import Alarm, Mark, MonitorBaseline

#: The steps of a time axis, in s.
_STEPS = (10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 86400)


def seconds_of_day(date: datetime) -> float:
    """Give a time of day in s after midnight."""
    return float(3600 * date.hour + 60 * date.minute + date.second)


def seconds_since(start: datetime | None, averages: list[mne.Evoked]) -> np.ndarray:
    """Give the time of each average after a moment, or NaN."""
    dates = [evoked.info["meas_date"] for evoked in averages]
    return np.array(
        [(date - start).total_seconds() if date and start else np.nan for date in dates]
    )


def are_dated(averages: list[mne.Evoked]) -> bool:
    """Tell whether each average has its own time. The same date in all is that of one file."""
    dates = [evoked.info["meas_date"] for evoked in averages]
    return all(dates) and len(set(dates)) > 1


def known_time(time: float) -> float | None:
    """Give a time as an event holds it: None where arrays have NaN."""
    return float(time) if np.isfinite(time) else None


def time_of_day(time: float, clock: float | None) -> str:
    """Write a time as on the clock, or without one as the time since the start."""
    minutes, seconds = divmod(round(time + (clock or 0)), 60)
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}:{seconds:02d}"


def item_of(averaged: bool) -> str:
    """Name what a monitor takes."""
    return "average" if averaged else "sweep"


def moment_text(index: int, time: float | None, clock: float | None, averaged: bool) -> str:
    """Name a sweep or an average with its time, counting from 1 as people do."""
    text = f"{item_of(averaged)} {index + 1}"
    return text if time is None else f"{text} ({time_of_day(time, clock)})"


def describe(event: Alarm | Mark | MonitorBaseline, clock: float | None, averaged: bool) -> str:
    """Say when an event came."""
    return moment_text(event.index, event.time, clock, averaged)


def multiples(low: float, high: float, step: float) -> np.ndarray:
    """List the multiples of a step between two values."""
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0


def clock_ticks(
    start: float, stop: float, clock: float | None, most: int
) -> list[tuple[float, str]]:
    """Give round times of the clock between two times, in up to so many steps, with their text."""
    step = next((step for step in _STEPS if most * step >= stop - start), _STEPS[-1])
    offset = clock or 0.0
    times = multiples(start + offset, stop + offset, step) - offset
    length = len("00:00:00" if step < 60 else "00:00")
    return [(time, time_of_day(time, clock)[:length]) for time in times.tolist()]
