"""A test for a wave of any shape, in a window that the user chose. Arrays only."""

import numpy as np

from ..model import Response, Window, any_wave_filter
from ..protocols import check_side
from ..recording import spread

#: The most channels that are searched by themselves, besides the nerve's derivations.
_MOST_CHANNELS = 64


def any_wave(
    response: Response, span: tuple[float, float], alpha: float
) -> tuple[float, tuple[float, float], float]:
    """Give the p-value, the span that was tested, and the least height that would be seen.

    The first wave's own test takes part where the span holds its latency.
    """
    sweeps, first = response.sweeps, response.findings[0]
    main, window = first.group[0], Window(sweeps, response.protocol, first.group, end=span[1])
    times = window.grid.times if span[1] <= 0 else window.clear
    if len(times) >= 8:
        span = (float(max(span[0], times[0])), float(min(span[1], times[-1])))
    if len(times) < 8 or span[1] - span[0] < 2 * main.width:
        raise ValueError(
            "Too little of the window lies between one stimulus artifact and the next; "
            "widen tmin and tmax, or stimulate more slowly."
        )
    picks = np.flatnonzero([channel.on_head for channel in sweeps.channels])
    picks = picks if len(picks) else np.arange(len(sweeps.names))
    singles = np.eye(len(sweeps.names))[picks[spread(len(picks), _MOST_CHANNELS)]]
    tested = {vector.tobytes(): (vector, 1.0) for vector in singles}
    for candidate in response.search.of(check_side(response.side)):
        if candidate.n_tried == 1:
            tested[candidate.key] = candidate.vector, candidate.inflation
    filters = [
        any_wave_filter(window.average(vector), span, main.width, inflation)
        for vector, inflation in tested.values()
    ]
    share = 1 / (2 * len(filters))
    pvalue = min(matched.pvalue(sign) for matched in filters for sign in (1, -1)) / share
    if span[0] <= main.latency <= span[1]:
        found = first.latency is not None and span[0] <= first.latency <= span[1]
        pvalue, share = 2 * min(pvalue, first.pvalue if found else 1), share / 2
    # The broadest wave is the hardest to see.
    heights = [matched.errors * matched.needed(alpha * share) for matched in filters]
    least = np.median([np.median(height, axis=1).max() for height in heights])
    return min(pvalue, 1.0), span, float(least * sweeps.units[0])
