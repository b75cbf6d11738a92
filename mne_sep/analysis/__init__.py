"""The steps in order, for one limb."""

from . import _page  # which register the figures, pages and files of the results
from ._analyze import Analysis, analyze, analyze_limb
from ._page import analysis_results, analysis_sentences, analysis_summary
