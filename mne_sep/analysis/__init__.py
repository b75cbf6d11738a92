"""The steps in order, for one limb, and a reader's corrections of them."""

from . import _page  # which register the figures, pages and files of the results
from ._agreement import Agreement, agreement_summary, compare_readers
from ._analyze import analyze, analyze_limb, from_raw
from ._correct import (
    CORRECTIONS,
    as_corrections,
    corrected_by,
    file_names,
    is_named,
    own_marks,
    rows_for,
    table_in,
    warn_of_other_data,
    with_marks,
)
from ._editor import Panel, editor, markable
from ._page import analysis_results, analysis_sentences, analysis_summary
from ._result import Analysis, curve_range, is_late, verdict_of_peak
from ._unused import UNKNOWN, unused_text
