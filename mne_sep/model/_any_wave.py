"""A test for a wave of any shape, in a window that the user chose. Arrays only."""

from __future__ import annotations

import numpy as np

from ..protocols import check_side
from ..recording import spread
from ._average import Stretch
from ._leads import Lead
from ._response import Response
from ._search import any_wave_scan

#: The most channels that are searched by themselves, besides the nerve's leads.
_MOST_CHANNELS = 64


def any_wave(
    response: Response, window: tuple[float, float], alpha: float
) -> tuple[float, tuple[float, float], float]:
    """Give the p-value, the window that was tested, and the least height that would be seen.

    The first wave's own test takes part where the window holds its latency.
    """
    sweeps, main = response.sweeps, response.protocol.components[0]
    stretch = Stretch(sweeps, response.protocol, response.findings[0].group, end=window[1])
    times = stretch.grid.times if window[1] <= 0 else stretch.clear
    if (
        len(times) < 8
        or (window := (max(window[0], times[0]), min(window[1], times[-1])))
        and np.diff(window) < 2 * main.width
    ):
        raise ValueError(
            "Too little of the window lies between one stimulus artifact and the next; "
            "widen tmin and tmax, or stimulate more slowly."
        )
    leads = {
        one.key: one
        for one in response.search.of(check_side(response.side))
        if one.n_tried == one.freedom == 1
    }
    rows = np.flatnonzero([one.on_head for one in sweeps.channels])
    rows = rows if len(rows) else np.arange(len(sweeps.names))
    singles = [
        Lead(np.eye(len(sweeps.names))[row], 1.0, None)
        for row in rows[spread(len(rows), _MOST_CHANNELS)]
    ]
    leads = {one.key: one for one in singles} | leads
    scans = [
        any_wave_scan(stretch, stretch.average(one.vector), one, window) for one in leads.values()
    ]
    share = 1 / (2 * len(scans))
    pvalue = min(scan.pvalue(sign) for scan in scans for sign in (1, -1)) / share
    first = response.findings[0]
    if window[0] <= main.latency <= window[1]:
        found = first.present and window[0] <= first.readings[0].peaks[0].latency <= window[1]
        pvalue, share = 2 * min(pvalue, first.pvalue if found else 1), share / 2
    # The broadest wave is the hardest to see.
    least = np.median(
        [np.median(scan.errors * scan.needed(alpha * share), axis=1).max() for scan in scans]
    )
    return min(pvalue, 1.0), (float(window[0]), float(window[1])), float(least * sweeps.units[0])
