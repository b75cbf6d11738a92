"""One model of the sweeps: noise, plus what is locked but no response, plus the response.

:func:`fit_response` gives the verdicts, the side and the peaks together, so that they
cannot contradict each other. Arrays only.
"""

from ._any_wave import any_wave
from ._average import Average, Stretch
from ._leads import Lead
from ._mains import MAINS, harmonics, locked_by_timing, prominent, sinusoids
from ._noise import (
    QUIETEST,
    Grid,
    bumps,
    mean_and_noise,
    mix,
    power_weights,
    smooth_basis,
    sweep_weights,
    thin_svd,
)
from ._nuisance import ringing_shapes, tail_shapes
from ._posterior import Estimate, crest
from ._response import (
    MOST_CLIPPED,
    OFF_ZERO,
    SMEARED,
    Finding,
    Response,
    amount,
    counted,
    fit_response,
    odds_text,
    why_spoiled,
)
from ._scan import Path, Scan, as_normal, unit_rows
from ._search import Reading, Search
from ._spatial import Survey, whitening_rows
from ._waves import USUAL_RANGE
