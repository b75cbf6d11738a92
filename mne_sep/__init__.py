"""Somatosensory evoked potentials and fields for MNE-Python."""

import mne as _mne

from . import datasets
from ._version import __version__
from .analysis import Agreement, Analysis, analyze, compare_readers
from .cohort import Patients, Study, analyze_study, examine_patients
from .detect import (
    Detection,
    DrivingBand,
    ORDSpectrum,
    compute_ord,
    detect_response,
    find_driving_band,
)
from .examination import Examination, examine
from .experiment import (
    Conditions,
    Contrast,
    Difference,
    Group,
    Recovery,
    Slope,
    SteadyState,
    measure_conditions,
    measure_recovery,
    measure_steady_state,
    summarize_group,
)
from .io import read_averages, read_inomed, read_protocol, read_recording, read_sweeps
from .monitor import (
    Alarm,
    AlarmCurves,
    CoherenceIndex,
    Mark,
    Monitor,
    MonitorBaseline,
    Trend,
    compute_coherence_index,
    read_monitor,
    track_limbs,
    track_sep,
)
from .peaks import Peak, Peaks, apply_amuse, find_sep_peaks, plot_amuse
from .prepare import drop_noisy, make_epochs, repair_artifact
from .protocols import Component, Protocol, get_protocol
from .recording import find_stimuli
from .simulation import Truth, simulate_sep
from .source import (
    Calibration,
    Comparison,
    HeadModel,
    Localization,
    Separation,
    calibrate_skull,
    compare_localizations,
    compute_music,
    localize,
)
from .spatial import (
    HFO,
    SingleTrials,
    SpatialFilter,
    find_hfo,
    find_single_trials,
    fit_spatial_filter,
)

__all__ = [
    "HFO",
    "Agreement",
    "Patients",
    "compare_readers",
    "examine_patients",
    "Alarm",
    "AlarmCurves",
    "Analysis",
    "Calibration",
    "CoherenceIndex",
    "Comparison",
    "Component",
    "Conditions",
    "Contrast",
    "Detection",
    "Difference",
    "DrivingBand",
    "Examination",
    "Group",
    "HeadModel",
    "Localization",
    "Mark",
    "Monitor",
    "MonitorBaseline",
    "ORDSpectrum",
    "Peak",
    "Peaks",
    "Protocol",
    "Recovery",
    "Separation",
    "SingleTrials",
    "Slope",
    "SpatialFilter",
    "SteadyState",
    "Study",
    "Trend",
    "Truth",
    "__version__",
    "analyze",
    "analyze_study",
    "apply_amuse",
    "calibrate_skull",
    "compare_localizations",
    "compute_coherence_index",
    "compute_music",
    "compute_ord",
    "datasets",
    "detect_response",
    "drop_noisy",
    "examine",
    "find_driving_band",
    "find_hfo",
    "find_sep_peaks",
    "find_single_trials",
    "find_stimuli",
    "fit_spatial_filter",
    "get_protocol",
    "localize",
    "make_epochs",
    "measure_conditions",
    "measure_recovery",
    "measure_steady_state",
    "plot_amuse",
    "read_averages",
    "read_inomed",
    "read_monitor",
    "read_protocol",
    "read_recording",
    "read_sweeps",
    "repair_artifact",
    "simulate_sep",
    "summarize_group",
    "track_limbs",
    "track_sep",
]

for _method in (
    apply_amuse,
    compute_coherence_index,
    compute_ord,
    detect_response,
    drop_noisy,
    find_sep_peaks,
    find_single_trials,
    fit_spatial_filter,
    localize,
    measure_conditions,
    measure_steady_state,
    track_sep,
):
    if not hasattr(_mne.BaseEpochs, _method.__name__):
        setattr(_mne.BaseEpochs, _method.__name__, _method)
