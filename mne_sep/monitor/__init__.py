"""Has the response changed? One limb or several, from a file or a stream."""

from ._baseline import METHODS
from ._coherence import CoherenceIndex, compute_coherence_index
from ._feeds import Batch, Limb, replay
from ._live import Live
from ._monitor import Monitor, sketch
from ._state import GAIN_LIMIT, Alarm
from ._store import Store
from ._stream import Streams, unit_factor
from ._theatre import STEP, Theatre, name_limbs, track_limbs
from ._track import track_sep
from ._trend import Trend, describe, episodes, trend_columns
