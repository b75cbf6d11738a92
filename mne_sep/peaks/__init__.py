"""When is the response, and how large? The model's peaks, a template's, and the paper's."""

from . import _result  # which register the figures, pages and files of the results
from ._amuse import apply_amuse, plot_amuse
from ._find import as_peaks, check_coverage, find_sep_peaks, warn_of_guesses
from ._giant import giant_size, is_giant, with_giant_wave
from ._marks import Curve, Peak, amplitudes_along, peak_row
from ._plot import draw_curve, drawn_derivations, label_place, plot_peaks, shown_until
from ._published import after_artifact, amuse_trials, around, low_pass, walsh_peaks
from ._result import (
    Peaks,
    earlier_peaks,
    largest_swing,
    pair_label,
    peak_to_peak_row,
    peak_to_peak_text,
    peaks_text,
    readers_verdict,
    remeasured,
    unit_of,
    worth_saying,
)
