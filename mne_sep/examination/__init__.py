"""Several limbs of one person: where along the pathway, and how the sides compare."""

from . import _page  # registers the pages of this folder's results
from ._examine import examine
from ._inputs import labels_of, open_limbs
from ._measures import limb_measures, side_differences
from ._result import Examination
