"""Somatosensory evoked potentials and fields for MNE-Python."""

import mne as _mne

from . import datasets
from ._version import __version__
from .analysis import Analysis, analyze
from .cohort import Study, analyze_study
from .detect._band import DrivingBand, find_driving_band
from .detect._detection import Detection, detect_response
from .detect._ord import ORDSpectrum, compute_ord
from .io._inomed import read_inomed
from .io._sweeps import read_sweeps
from .monitor._coherence import CoherenceIndex, compute_coherence_index
from .monitor._monitor import Monitor, track_sep
from .monitor._state import Alarm
from .monitor._trend import Trend
from .peaks._amuse import apply_amuse, plot_amuse
from .peaks._find import find_sep_peaks
from .peaks._result import Peak, Peaks
from .prepare._epochs import make_epochs
from .prepare._reject import drop_noisy
from .prepare._stimuli import find_stimuli
from .protocols import Component, Protocol, get_protocol
from .simulation import Truth, simulate_sep
from .source._compare import Comparison, compare_localizations
from .source._head import HeadModel
from .source._localize import localize
from .source._music import compute_music
from .source._result import Localization

__all__ = [
    "Alarm",
    "Analysis",
    "CoherenceIndex",
    "Comparison",
    "Component",
    "Detection",
    "DrivingBand",
    "HeadModel",
    "Localization",
    "Monitor",
    "ORDSpectrum",
    "Peak",
    "Peaks",
    "Protocol",
    "Study",
    "Trend",
    "Truth",
    "__version__",
    "analyze",
    "analyze_study",
    "apply_amuse",
    "compare_localizations",
    "compute_coherence_index",
    "compute_music",
    "compute_ord",
    "datasets",
    "detect_response",
    "drop_noisy",
    "find_driving_band",
    "find_sep_peaks",
    "find_stimuli",
    "get_protocol",
    "localize",
    "make_epochs",
    "plot_amuse",
    "read_inomed",
    "read_sweeps",
    "simulate_sep",
    "track_sep",
]

for _method in (
    apply_amuse,
    compute_coherence_index,
    compute_ord,
    detect_response,
    drop_noisy,
    find_sep_peaks,
    localize,
    track_sep,
):
    if not hasattr(_mne.BaseEpochs, _method.__name__):
        setattr(_mne.BaseEpochs, _method.__name__, _method)
