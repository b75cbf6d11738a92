"""Several limbs of one person: where along the pathway, and how the sides compare."""

from . import _page  # which register the figures, pages and files of the results
from ._examine import Examination, examine, limb_measures, side_differences
from ._inputs import holds_event, labels_of, open_limbs
