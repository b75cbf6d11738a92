"""Has the response changed? One limb or several, from a file or a stream."""

from . import _page, _plot  # which register the figures, pages and files of the results
from ._baseline import METHODS
from ._coherence import CoherenceIndex, compute_coherence_index
from ._curves import AlarmCurves
from ._feeds import Batch, Limb, replay
from ._live import Live
from ._live_page import LivePage, limb_state
from ._monitor import Monitor, read_monitor, seconds_of_day, sketch
from ._page import MEANINGS, limbs_summary, meaning, save_limbs, trend_summary
from ._state import Alarm, Mark, describe, time_of_day
from ._store import Store
from ._stream import Streams, unit_factor
from ._theatre import Monitoring, name_limbs, track_limbs
from ._track import track_sep
from ._trend import Trend
