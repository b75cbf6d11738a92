"""One component in one derivation."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ..result import NO_CHANNEL, with_bounds


@dataclass(frozen=True, repr=False)
class Peak:
    """One component in one derivation.

    Attributes
    ----------
    name : str
        The component, such as ``"N20"``.
    ch_name : str
        The derivation, or ``"spatial filter"`` where only that shows the response.
    found : bool
        Whether there is such a peak, beyond what noise explains.
    latency : float
        Its time, in s. NaN if it is not found.
    latency_ci : tuple of float
        A 95% interval.
    amplitude : float
        The value of the drawn curve at ``latency``, with the sign that it has in ``ch_name``,
        in V (T or T/m for MEG). NaN if it is not found, unless a template gives it: a loss is
        measured even where no peak is left.
    amplitude_ci : tuple of float
        A 95% interval, as for the latency.
    snr : float
        Its size in standard deviations of the average's noise.
    standard_error : float
        That of the amplitude: a measure of the data's quality.
    mean_amplitude : float
        For a broad late wave, the mean over its fixed window, whether or not it has a peak.
        Otherwise NaN.
    mean_amplitude_ci : tuple of float
        A 95% interval.
    corrected : bool
        Whether a person has moved or removed the mark, with :meth:`Peaks.correct`.
    """

    name: str
    ch_name: str
    found: bool
    latency: float
    latency_ci: tuple[float, float]
    amplitude: float
    amplitude_ci: tuple[float, float]
    snr: float
    standard_error: float = math.nan
    mean_amplitude: float = math.nan
    mean_amplitude_ci: tuple[float, float] = (math.nan, math.nan)
    corrected: bool = False

    def __repr__(self) -> str:
        return f"<Peak | {peak_text(self)}>"


def peak_text(peak: Peak) -> str:
    """Say where a peak is."""
    if peak.ch_name == NO_CHANNEL:
        return f"{peak.name} not found, for lack of a channel"
    where = f"at {1e3 * peak.latency:.1f} ms" if peak.found else "not found"
    return f"{peak.name} {where} in {peak.ch_name}{' (corrected)' if peak.corrected else ''}"


def peak_row(peak: Peak) -> dict[str, Any]:
    """Flatten a peak for a table, in SI units."""
    row = {"component": peak.name, **asdict(peak)}
    del row["name"]
    # The bounds come last, so that the columns keep the order of format version 1.
    return with_bounds(dict(sorted(row.items(), key=lambda item: item[0].endswith("_ci"))))
