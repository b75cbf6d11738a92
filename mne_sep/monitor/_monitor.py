"""Follow a response, sweep by sweep or average by average."""

import copy
import zipfile
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._docs import fill_doc
from .._log import Verbose, logger, progress, verbose
from ..protocols import Protocol, get_protocol, nerve_of, read_label, read_side
from ..recording import (
    aligned,
    as_averages,
    check_epochs,
    event_rate,
    loaded,
    names_other_limb,
    one_limb,
    one_limbs_averages,
    update_derivations,
)
from ._baseline import MISSING, Baseline, check_method
from ._clock import seconds_of_day, seconds_since
from ._record import COLUMNS, LimbRecord
from ._saved import read_archive, restore, write_archive
from ._state import Alarm, Mark
from ._trend import Trend, trend_text


def as_input(inst: Any) -> mne.BaseEpochs | list[mne.Evoked]:
    if (averages := as_averages(inst)) is not None:
        return averages
    check_epochs(inst)
    return loaded(inst)


def count_dropped(log: Sequence[tuple[str, ...]], start: int, step: int) -> int:
    """Count the epochs in a row that were dropped for a reason, from one place of a drop log on."""
    index = start
    while 0 <= index < len(log) and log[index] and log[index] != ("IGNORED",):
        index += step
    return abs(index - start)


def _labels(inst: mne.BaseEpochs | list[mne.Evoked]) -> list[str]:
    """Give each average's comment, or each sweep's condition."""
    if isinstance(inst, list):
        return [str(evoked.comment) for evoked in inst]
    names = {code: name for name, code in inst.event_id.items()}
    return [names[code] for code in inst.events[:, 2].tolist()]


def _one_limb(inst: Any, protocol: Protocol, side: str | None) -> Any:
    """Keep the sweeps or averages of one limb. Averages stay as they are, each with its time."""
    choose = one_limbs_averages if isinstance(inst, list) else one_limb
    return choose(inst, protocol, side)


@fill_doc
class Monitor:
    """Watch a response against its baseline, and warn when it changes.

    mne_sep is research software, not a medical device.

    Parameters
    ----------
    baseline : mne.Epochs | list of mne.Evoked
        At least 20 sweeps (500 are better) or 2 averages (5 are better). It must show a
        response.
    %(nerve)s
    %(side)s
    %(picks)s
    method : str
        ``"template"`` warns as soon as the evidence says that the amplitude is below
        50% of the baseline or of the recent level, that the first wave is lost, or that the
        latency is up 10%. It uses every channel of the head, and learns noise that lasts.
        The published rules are ``"block"`` (those limits on
        block averages), ``"amuse-walsh"`` (on AMUSE-Walsh estimates) and
        ``"coherence"`` (the coherence index beyond 2 SD).
    n_epochs : int | None
        The sweeps in a block or a coherence window. None takes 200 for ``"block"``, 10
        for ``"amuse-walsh"`` and 100 for the coherence.
    %(verbose)s

    See Also
    --------
    track_sep : Run a monitor over a whole recording.
    read_monitor : Go on with a monitor that was saved.

    Notes
    -----
    Sweeps that cannot be judged are set aside. While most are, or none come, a ``"signal"``
    alarm stands.

    References
    ----------
    %(Gerovichev et al.)s

    %(MacDonald et al. 2019)s

    %(Vedala et al. 2012)s

    Examples
    --------
    >>> import mne_sep
    >>> gain = [1] * 200 + [0] * 100
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=300, gain=gain, amplitude=5e-6, noise=5e-6)
    >>> epochs = mne_sep.make_epochs(raw, "median")
    >>> monitor = mne_sep.Monitor(epochs[:150], "median")
    >>> [alarm.kind for alarm in monitor.update(epochs[150:])]
    ['amplitude']
    """

    @verbose
    def __init__(
        self,
        baseline: mne.BaseEpochs | Sequence[mne.Evoked],
        nerve: str | Protocol,
        *,
        side: str | None = None,
        picks: Any = None,
        method: str = "template",
        n_epochs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self._protocol, baseline = get_protocol(nerve), as_input(baseline)
        self._averaged = averaged = isinstance(baseline, list)
        check_method(method, averaged)
        if n_epochs is not None and n_epochs < (1 if method == "block" else 3):
            raise ValueError(f"n_epochs is too small for {method!r}: {n_epochs}.")
        baseline = _one_limb(baseline, self._protocol, side)
        #: The nerve and the side, as far as the user or the baseline's labels have named them.
        labels = " ".join(set(_labels(baseline)))
        self._limb = read_label(labels)[0] or nerve_of(self._protocol), read_side(labels) or side
        self._options = (picks, method, n_epochs)
        known = Baseline(baseline, self._protocol, side, *self._options)
        self._baseline = copy.deepcopy(baseline)
        self._rate = event_rate(baseline) if known.has_times else None
        dates = [evoked.info["meas_date"] for evoked in baseline] if averaged else [None]
        # The same date in all is that of one file, and no time for each average.
        self._start = dates[0] if len(set(dates)) > 1 else None
        self._record = LimbRecord(known, _data(baseline, known), self._times(baseline))
        self._record.clock = seconds_of_day(self._start) if self._start else None

    def _times(self, inst: mne.BaseEpochs | list[mne.Evoked]) -> np.ndarray:
        """Give the time of each sweep or average, or NaN."""
        if not isinstance(inst, list):
            return inst.events[:, 0] / (self._rate or np.nan)
        return seconds_since(self._start, inst)

    def _steps(self, inst: mne.BaseEpochs | list[mne.Evoked]) -> Iterator[None]:
        dropped = np.zeros(len(inst), int)
        if not (self._rate or isinstance(inst, list)):  # without times, only the log shows a gap
            dropped[:] = [count_dropped(inst.drop_log, index - 1, -1) for index in inst.selection]
        return self._record.steps(_data(inst, self._record.known), self._times(inst), dropped)

    def _check_kind(self, inst: Any) -> mne.BaseEpochs | list[mne.Evoked]:
        inst = as_input(inst)
        if isinstance(inst, list) != self._averaged:
            kind = "averages (Evoked)" if self._averaged else "single sweeps (Epochs)"
            raise TypeError(f"The baseline is {kind}, so the updates must be too.")
        labels = _labels(inst)
        others = {label for label in set(labels) if names_other_limb(label, *self._limb)}
        if not others:
            return inst
        own = [index for index, label in enumerate(labels) if label not in others]
        if not own:
            raise ValueError("The data is of another limb; give each limb a monitor of its own.")
        return [inst[index] for index in own] if isinstance(inst, list) else inst[own]

    def update(
        self, epochs_or_evoked: mne.BaseEpochs | mne.Evoked | Sequence[mne.Evoked]
    ) -> list[Alarm]:
        """Take the next sweeps or averages.

        Parameters
        ----------
        epochs_or_evoked : mne.Epochs | mne.Evoked | list of mne.Evoked
            New data of the baseline's kind, channels and times. How it is cut into calls
            makes no difference. What is labelled as another limb's is left out.

        Returns
        -------
        list of Alarm
            The alarms that are newly raised.
        """
        inst = self._check_kind(epochs_or_evoked)
        if not len(inst):
            return []
        # All is checked before any is used, so an error leaves the monitor as it was.
        first = len(self._record.alarms)
        deque(self._steps(inst), maxlen=0)
        return self._record.alarms[first:]

    def new_baseline(self, baseline: mne.BaseEpochs | Sequence[mne.Evoked]) -> None:
        """Judge what follows against a new baseline, as after a change of anaesthesia.

        Standing alarms end, without a recovery. The trend goes on, lists both in ``baselines``,
        and still has the response against the first in ``gain_to_first``.

        Parameters
        ----------
        baseline : mne.Epochs | list of mne.Evoked
            Usually the latest data. Without a response it is refused, and the old one stays.
        """
        record, inst = self._record, self._check_kind(baseline)
        known = Baseline(inst, self._protocol, record.known.side, *self._options)
        try:
            gain = record.gain_of(_data(inst, record.known))
        except ValueError:  # other channels or times
            gain = np.nan
        record.renew(known, _data(inst, known), gain)
        self._baseline = copy.deepcopy(inst)
        logger.info("A new baseline stands from number %d on", record.count + 1)

    def mark(self, text: str, time: float | None = None) -> None:
        """Mark an event, such as a bolus or a screw. The trend lists it in ``marks``.

        Parameters
        ----------
        text : str
            What happened. It is shown in plots and reports, so leave names out.
        time : float | None
            Its time in s, as in :class:`Alarm`. None takes that of the last sweep.
        """
        if not isinstance(text, str) or not text.strip():
            raise ValueError("A mark needs some text; say what happened, as in mark('rod in').")
        record = self._record
        index, times = record.count, np.array(record.history[:: len(COLUMNS)])
        if time is None:
            time = None if np.isnan(times[-1]) else times[-1]
        else:
            index = int(min(np.flatnonzero(times > time), default=index))
        record.marks.append(Mark(index, None if time is None else float(time), text.strip()))
        logger.info("Marked before number %d: %s", index + 1, text.strip())

    def mark_stalled(self, time: float | None = None) -> list[Alarm]:
        """Report that data has stopped coming. The alarm ends with the next good sweep.

        Parameters
        ----------
        time : float | None
            The time for the alarm, in s.

        Returns
        -------
        list of Alarm
            A ``"signal"`` alarm, unless one already stands.
        """
        first = len(self._record.alarms)
        self._record.stall(np.nan if time is None else time)
        return self._record.alarms[first:]

    def save(self, fname: str | Path, *, overwrite: bool = False) -> None:
        """Save the baseline and the history, so that :func:`read_monitor` can go on from here.

        Parameters
        ----------
        fname : path-like
            The file, a ZIP archive. It is written whole or not at all, without the patient's name.
        overwrite : bool
            Whether to replace a file of that name.
        """
        if Path(fname).exists() and not overwrite:
            raise FileExistsError(f"{fname} exists; choose another name, or pass overwrite=True.")
        known, (picks, method, n_epochs) = self._record.known, self._options
        picks = None if picks is None else known.names
        options = {"side": known.side, "picks": picks, "method": method, "n_epochs": n_epochs}
        settings = {"protocol": self._protocol, "start": self._start, "options": options}
        write_archive(Path(fname), self._baseline, settings | {"rate": self._rate}, self._record)

    @property
    def trend(self) -> Trend:
        """The trend so far, as a copy."""
        rows = np.array(self._record.history).reshape(-1, len(COLUMNS))
        return self._record.trend(rows, copy.deepcopy(self._record.waterfall))

    def __repr__(self) -> str:
        return f"<Monitor | {trend_text(self.trend)}>"


def _data(inst: mne.BaseEpochs | list[mne.Evoked], known: Baseline) -> np.ndarray:
    parts = inst if isinstance(inst, list) else [inst]
    data = [aligned(update_derivations(part)[0], known.names, known.times) for part in parts]
    return data[0] if len(data) == 1 else np.concatenate(data)


@verbose
def read_monitor(fname: str | Path, *, verbose: Verbose = None) -> Monitor:
    """Read a monitor that was saved, with its baseline, alarms, marks and trend.

    Parameters
    ----------
    fname : path-like
        A file from :meth:`Monitor.save`.
    %(verbose)s

    Returns
    -------
    Monitor
        The monitor. It learns the noise anew, and a change under way must show itself again.

    Examples
    --------
    >>> import mne_sep
    >>> monitor = mne_sep.read_monitor("left-arm.zip")  # doctest: +SKIP
    """
    try:
        baseline, settings, state, rows = read_archive(Path(fname))
        monitor = Monitor(baseline, settings["protocol"], **settings["options"])
        restore(monitor._record, state, rows)
    except (zipfile.BadZipFile, KeyError, TypeError) as error:
        raise ValueError(f"{fname} is no saved monitor; give a file from Monitor.save.") from error
    monitor._rate, monitor._start = settings["rate"], settings["start"]
    monitor._record.clock = seconds_of_day(monitor._start) if monitor._start else None
    return monitor


def record_of(monitor: Monitor) -> LimbRecord:
    """Give what a monitor keeps, for the live page and the files."""
    return monitor._record


def count_from(monitor: Monitor, start: datetime) -> None:
    """Let a new monitor of averages count its times from a moment that all limbs share."""
    monitor._start, record = start, monitor._record
    times = monitor._times(monitor._baseline)
    record.history[:: len(COLUMNS)] = array("d", times)
    record.signal_loss.heard = record.signal_loss.blind = times[-1]
    record.baselines[0] = replace(record.baselines[0], time=float(times[-1]))


def feed_in_order(parts: list[tuple[Monitor, Any]]) -> None:
    """Give several limbs' sweeps to their monitors in the order in which they came."""
    order = []
    for limb, (monitor, inst) in enumerate(parts):
        times, counts = monitor._times(inst), monitor._record.count + np.arange(len(inst))
        order += [(time, limb) for time in np.where(np.isnan(times), counts, times)]
    runs = [monitor._steps(inst) for monitor, inst in parts]
    for _, limb in sorted(order):
        next(runs[limb])


def note_dropped_end(monitor: Monitor, epochs: mne.BaseEpochs) -> None:
    """Raise the signal alarm if the end of a recording's epochs was dropped."""
    record, unseen = monitor._record, count_dropped(epochs.drop_log, epochs.selection[-1] + 1, 1)
    if unseen >= MISSING:
        record.stall(record.now + unseen * record.known.period)


def sketch(monitor: Monitor, points: int) -> tuple[Trend, np.ndarray]:
    """Give the trend at up to so many sweeps, the last among them, and their indices."""
    record = monitor._record
    step = -(-record.count // points)
    rows = np.frombuffer(record.history).reshape(-1, len(COLUMNS))
    indices = np.arange((record.count - 1) % step, record.count, step)
    return record.trend(rows[indices], record.waterfall), indices


@verbose
def track_sep(
    inst: mne.BaseEpochs | Sequence[mne.Evoked],
    nerve: str | Protocol,
    *,
    n_baseline: int,
    side: str | None = None,
    picks: Any = None,
    method: str = "template",
    n_epochs: int | None = None,
    verbose: Verbose = None,
) -> Trend:
    """Run a :class:`Monitor` over a recording, as if it were live.

    Parameters
    ----------
    inst : mne.Epochs | list of mne.Evoked
        The sweeps or averages, in order. Of several limbs, ``nerve`` and ``side`` choose one.
    %(nerve)s
    n_baseline : int
        How many at the start are the baseline.
    %(side)s
    %(picks)s
    method : str
        The rule, as for :class:`Monitor`.
    n_epochs : int | None
        The sweeps in a block or a coherence window, as for :class:`Monitor`.
    %(verbose)s

    Returns
    -------
    Trend
        The alarms, and the trends of amplitude, latency and coherence.

    References
    ----------
    %(Gerovichev et al.)s

    %(Vedala et al. 2012)s

    Examples
    --------
    >>> import mne_sep
    >>> gain = [1] * 200 + [0] * 100
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=300, gain=gain, amplitude=5e-6, noise=5e-6)
    >>> epochs = mne_sep.make_epochs(raw, "median")
    >>> epochs.track_sep("median", n_baseline=150).status
    'amplitude'
    """
    items = _one_limb(as_input(inst), get_protocol(nerve), side)
    if not 0 < n_baseline < len(items):
        raise ValueError(
            f"n_baseline={n_baseline} leaves nothing of {len(items)} sweeps or averages to "
            "monitor, or no baseline; choose a number in between."
        )
    baseline = items[:n_baseline]
    monitor = Monitor(baseline, nerve, side=side, picks=picks, method=method, n_epochs=n_epochs)
    for first in progress(range(n_baseline, len(items), 2000), "Monitoring"):
        monitor.update(items[first : first + 2000])
    if not isinstance(items, list):
        note_dropped_end(monitor, items)
    trend = monitor.trend
    logger.info("%s", trend_text(trend))
    return trend
