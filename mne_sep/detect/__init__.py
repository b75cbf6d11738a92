"""Is there a response? One verdict, and the published detectors for each frequency."""

from . import _plot  # which register the figures, pages and files of the results
from ._band import DrivingBand, find_driving_band
from ._detection import MIN_EPOCHS, Detection, as_detection, detect_response
from ._ord import ORDSpectrum, check_alpha, compute_ord, ord_spectrum, plan_transform
