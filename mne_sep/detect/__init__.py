"""Is there a response? One verdict, and the published detectors for each frequency."""

from . import _plot  # which register the figures, pages and files of the results
from ._detection import MIN_EPOCHS, Detection, as_detection, detect_response
from ._ord import (
    DrivingBand,
    ORDSpectrum,
    check_alpha,
    choose_window,
    compute_ord,
    find_driving_band,
    ord_spectrum,
    plan_transform,
)
from ._spectra import detect
