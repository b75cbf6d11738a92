"""Several limbs of one person: where along the pathway, and how the sides compare."""

from . import _page  # which register the figures, pages and files of the results
from ._examine import Examination, examine, examine_parts
from ._inputs import (
    SeveralPeopleError,
    Source,
    holds_event,
    labels_of,
    open_limbs,
    person_in,
    sort_limbs,
)
from ._measures import limb_measures, side_differences
from ._page import MOODS, display_of, remarks
from ._summary import ABNORMAL, INCONCLUSIVE, flag_words
