"""One model of the sweeps: noise, plus nuisance that is locked to the stimulus, plus the response.

:func:`fit_response` gives the verdicts, the side and the peaks together, so that they
cannot contradict each other. Arrays only.
"""

from ._candidates import FILTER_NAMES, expected_eeg
from ._crests import crest
from ._filter import FOLDS, WaveFilter, fold_fields, fold_whiteners
from ._late import LateWave, LateWindow
from ._late_search import ONE_SIDED_UNTIL
from ._mains import (
    MAINS,
    find_lines,
    line_shapes,
    lines_in_noise,
    locked_lines,
    remove_lines,
    sinusoids,
)
from ._matched import POWER, any_wave_filter, unit_rows
from ._noise import (
    ENOUGH_RESIDUALS,
    NOISE_FLOOR,
    Grid,
    autoregression,
    bumps,
    centred,
    channel_covariance,
    channel_whitener,
    joint_covariance,
    mean_and_noise,
    measured_covariance,
    mix,
    power_weights,
    smooth_basis,
    sweep_weights,
    whitening,
)
from ._nuisance import ringing_shapes, tail_shapes
from ._reading import Estimate
from ._response import Response, fit_response, unusual_latency, with_late_waves
from ._search import Measurement
from ._spatial import (
    SensorSpace,
    blinded,
    clear_field,
    filter_outputs,
    first_field_peak,
    spatial_filter,
    waveform_filters,
    without,
)
from ._template import TemplateFilters, TemplateFit, gain_filters, shift_posterior
from ._verdict import (
    MOST_CLIPPED,
    OFF_ZERO,
    SMEARED,
    Finding,
    amount,
    counted,
    odds_text,
    stimulus_time,
    why_spoiled,
)
from ._waveforms import USUAL_RANGE
from ._window import Average, Window
