"""How do conditions, pulses and groups differ?

Everything is chosen on the pooled trials, blind to their labels, and then measured linearly.
"""

from ._conditions import measure_conditions, measure_trials
from ._contrast import ALPHA, Contrast, Difference, Slope, contrast_rows, effect_text, p_text
from ._design import Trialset, read_trials
from ._group import GROUP_COLUMNS, Group, join_people, summarize_group
from ._people import Person, measure_units
from ._plot import can_map
from ._recovery import Recovery, main_measure, measure_recovery, recovery_rows
from ._result import COLUMNS, Conditions, as_person
