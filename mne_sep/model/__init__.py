"""One model of the sweeps: noise, plus nuisance that is locked to the stimulus, plus the response.

:func:`fit_response` gives the verdicts, the side and the peaks together, so that they
cannot contradict each other. Arrays only.
"""

from ._candidates import FILTER_NAMES
from ._fit import Estimate, crest
from ._late import LateWave, LateWindow, find_late
from ._matched import POWER, RiceBound, any_wave_filter, as_normal, unit_rows
from ._noise import (
    Grid,
    bumps,
    mean_and_noise,
    measured_spectrum,
    mix,
    power_weights,
    smooth_basis,
    sweep_weights,
    whitening,
)
from ._response import Response, fit_response
from ._search import Measurement
from ._spatial import SensorSpace, blinded, whitening_rows
from ._verdict import (
    MOST_CLIPPED,
    OFF_ZERO,
    SMEARED,
    Finding,
    amount,
    counted,
    odds_text,
    why_spoiled,
)
from ._waveforms import USUAL_RANGE
from ._window import Average, Window
