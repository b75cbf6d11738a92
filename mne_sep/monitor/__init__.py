"""Has the response changed? One limb or several, from a file or a stream."""

from . import _page  # which register the figures, pages and files of the results
from ._baseline import METHODS
from ._coherence import CoherenceIndex, compute_coherence_index
from ._curves import AlarmCurves
from ._feeds import Batch, Limb, Live, replay
from ._limbs import Monitoring, name_limbs, track_limbs
from ._live_page import LivePage, limb_state
from ._monitor import Monitor, read_monitor, seconds_of_day, sketch, track_sep
from ._page import MEANINGS, limbs_summary, meaning, save_limbs, trend_summary
from ._state import Alarm, Mark, describe, time_of_day
from ._store import Store
from ._stream import Streams, unit_factor
from ._trend import Trend
