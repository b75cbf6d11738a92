"""From a continuous recording to clean epochs: repair, filters and rejection."""

from ._epochs import cut_epochs, make_epochs, turn_to_side
from ._mains import remove_lines
from ._reject import RUN, TOTAL, drop_noisy, find_noisy
from ._repair import repair_artifact
