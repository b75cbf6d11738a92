"""Many recordings as one study: files, folders or BIDS, on one core or a cluster."""

from . import _page  # which register the figures, pages and files of the results
from ._inputs import is_folder
from ._page import study_summary
from ._study import Study, analyze_study
