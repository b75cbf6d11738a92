"""From a continuous recording to clean epochs: repair, filters and rejection."""

from ._clean import band_pass
from ._cut import HIGHEST_EDGE, Reader, cut_sweeps, fits
from ._epochs import (
    MAX_BYTES,
    check_bytes,
    check_size,
    cut_epochs,
    make_epochs,
    turn_to_side,
    warn_of_history,
)
from ._raw import repair_artifact
from ._reject import RUN, TOTAL, drop_noisy, find_noisy, without_noisy
from ._repair import Pulses, bridge_pulses, decays, fit_tail, repair
