"""The steps in order, for one limb."""

from . import _page  # registers the pages of this folder's results
from ._analyze import analyze, analyze_limb
from ._page import analysis_results, analysis_sentences, analysis_summary
from ._result import Analysis
