"""Many recordings as one study: files, folders or BIDS, on one core or a cluster."""

from . import _page  # which register the figures, pages and files of the results
from ._folder import remove_stale
from ._operations import monitor_operations, operations_summary
from ._page import plan_text, study_summary
from ._patients import Patients, examine_patients
from ._patients_page import patients_summary
from ._study import Study, analyze_study
