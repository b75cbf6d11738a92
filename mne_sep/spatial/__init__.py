"""What does the whole cap add? Spatial filters, single trials and the high-frequency burst."""

from . import _plot  # which register the figures, pages and files of the results
from ._component import filter_picks
from ._filter import SpatialFilter, fit_spatial_filter
from ._hfo import HFO, find_hfo
from ._plot import map_channels
from ._trials import SingleTrials, find_single_trials
