"""How do conditions, pulses and groups differ?

Everything is chosen on the pooled trials, blind to their labels, and then measured linearly.
"""

from ._conditions import measure_conditions, measure_trials
from ._contrast import Contrast, Difference, Slope, contrast_rows
from ._design import Trialset, read_trials
from ._result import COLUMNS, Conditions
