"""Many recordings as one study: files, folders or BIDS, on one core or a cluster."""

from . import _page  # which register the figures, pages and files of the results
from ._inputs import is_folder
from ._page import plan_text, study_summary
from ._study import CORRECTIONS, Study, analyze_study, remove_stale
