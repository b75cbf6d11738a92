"""Has the response changed? One limb or several, from a file or a stream."""

from . import _page, _plots  # which register the figures, pages and files of the results
from ._baseline import METHODS
from ._clock import describe, seconds_of_day, time_of_day
from ._coherence import CoherenceIndex, compute_coherence_index
from ._curves import AlarmCurves
from ._export import Export
from ._feeds import Batch, Limb, Live, replay
from ._limbs import Monitoring, track_limbs
from ._live_page import LivePage, limb_state
from ._monitor import Monitor, read_monitor, sketch, track_sep
from ._page import save_run
from ._playback import Choice, Playback, choose_limbs, name_limbs, read_series
from ._state import Alarm, Mark, MonitorBaseline
from ._store import Store
from ._stream import Streams, unit_factor
from ._summary import (
    MEANINGS,
    OUTCOMES,
    alarm_rows,
    baseline_text,
    headline_of,
    meaning,
    mood_of,
    status_of,
    trend_summary,
)
from ._trend import Trend, episodes_of, limb_of
