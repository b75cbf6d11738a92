"""How do conditions, pulses and groups differ?

Everything is chosen on the pooled trials, blind to their labels, and then measured linearly.
"""

from . import _page  # which register the figures, pages and files of the results
from ._conditions import Conditions, as_person, measure_conditions, measure_names, measure_trials
from ._contrast import Contrast, Difference, Slope, planned_measures
from ._design import (
    FEWEST_TRIALS,
    Design,
    Trialset,
    check_design,
    check_names,
    sort_trials,
    too_few,
)
from ._events import RARE, LeftOut, UnclearError, event_names, matches, rare_events
from ._group import Group
from ._joining import checked_groups, join_people, summarize_group
from ._labels import cut_trials, label_trials
from ._measure import BEYOND_LATE
from ._page import group_page, group_summary, save_person
from ._people import Person
from ._plot import can_map, map_times, plot_maps
from ._recovery import Recovery, measure_recovery
from ._steady import SteadyState, measure_steady_state
