"""Is there a response? One verdict, and the published detectors for each frequency."""

from ._band import DrivingBand, find_driving_band
from ._detection import MIN_EPOCHS, Detection, as_detection, detect_response
from ._ord import ORDSpectrum, check_alpha, compute_ord, ord_spectrum, plan_transform
