"""Has the response changed? One limb or several, from a file or a stream."""

from ._baseline import METHODS
from ._coherence import CoherenceIndex, compute_coherence_index
from ._curves import AlarmCurves
from ._feeds import Batch, Limb, replay
from ._live import Live
from ._monitor import Monitor, course_of, read_monitor, seconds_of_day, sketch
from ._state import GAIN_LIMIT, LATENCY_LIMIT, Alarm, Mark, describe, episodes, time_of_day
from ._store import Store
from ._stream import Streams, unit_factor
from ._theatre import STEP, Theatre, name_limbs, track_limbs
from ._track import track_sep
from ._trend import Trend, trend_columns
