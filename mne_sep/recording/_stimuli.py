"""Every stimulus of a continuous recording, and which of them are asked for."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._log import Verbose, logger, progress, verbose, warn
from ..io import Samples, warn_of_misreading
from ..protocols import Protocol, check_choice
from ._alignment import JITTER, MARKED, WITHIN_PULSE, Alignment
from ._checks import spread
from ._markers import (
    BLOCK,
    EventError,
    Markers,
    blocks,
    list_events,
    match_event,
    only_one,
    prefer_limb,
    read_annotations,
    read_triggers,
    trigger_picks,
)
from ._pulse import MAX_OFFSET, curvature, sharp_lag
from ._spikes import (
    LEAST_REPEATS,
    Spikes,
    are_alike,
    find_spikes,
    find_trains,
    nearest,
    noise_level,
    second_pulse,
)

SOURCES = ("auto", "stim", "annotations", "artifact")
#: The stimuli per second that can be meant.
_RATES = (0.3, 70.0)
#: An event that is rarer than another by this factor marks blocks: four limbs share a train.
_RARER = 5
#: A delay is in seconds, so it is below this.
_LONGEST_DELAY = 0.1


class NoStimuliError(EventError):
    """The recording has no such stimuli."""


@dataclass(frozen=True)
class Stimuli:
    """The stimuli of one limb, and those that are in their way."""

    events: np.ndarray
    #: "stim", "annotations", "artifact" or "user".
    source: str
    label: str
    #: The samples of each other train.
    others: list[np.ndarray]
    #: How far the events were moved, and how much they jittered, in s.
    shift: float = 0.0
    jitter: float = 0.0
    #: With paired pulses, the samples from each event to its second pulse, or 0.
    lags: np.ndarray | None = None


def check_raw(raw: object) -> None:
    """Refuse what is not a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"Expected a continuous recording (Raw), got {type(raw).__name__}.")


def check_delay(delay: float | None) -> None:
    """Refuse a delay that cannot be in seconds."""
    if delay is not None and not abs(delay) < _LONGEST_DELAY:
        raise ValueError(f"delay is in seconds, such as 0.005 for 5 ms; got {delay}.")


def as_events(samples: np.ndarray, code: int = 1) -> np.ndarray:
    """Turn samples into MNE's events."""
    samples = np.asarray(samples, int)
    return np.column_stack([samples, np.zeros_like(samples), np.full_like(samples, code)])


def checked_events(events: np.ndarray) -> np.ndarray:
    """Give events in order and each once, or refuse their shape."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or not len(events):
        raise ValueError(
            "No stimuli: events must have the shape (n_stimuli, 3), as find_stimuli gives "
            f"them; got {events.shape}."
        )
    return events[np.unique(events[:, 0], return_index=True)[1]].astype(int)


class Stimulation:
    """The triggers, annotations and artifacts of a recording, each read once."""

    def __init__(self, raw: mne.io.BaseRaw, rate: float | None = None) -> None:
        check_raw(raw)
        if rate is not None and not _RATES[0] < rate < _RATES[1]:
            raise ValueError(f"rate is the stimuli per second, within 0.3-70; got {rate}.")
        warn_of_misreading(raw)
        self.raw, self.rate, self.sfreq = raw, rate, raw.info["sfreq"]
        triggers, self._with_held = read_triggers(raw)
        self.markers = {"stim": triggers, "annotations": read_annotations(raw)}

    @property
    def labels(self) -> list[int | str]:
        """The codes and annotations that repeat."""
        pairs = [pair for found in self.markers.values() for pair in found.items()]
        return [label for label, samples in pairs if len(samples) >= LEAST_REPEATS]

    @cached_property
    def _spiky_picks(self) -> list[int]:
        """Choose the few channels in which an artifact would stand out most."""
        raw = self.raw
        left_out = {*trigger_picks(raw.info), *mne.pick_types(raw.info, stim=True, exclude=())}
        good = [pick for pick, name in enumerate(raw.ch_names) if name not in raw.info["bads"]]
        picks = [pick for pick in good if pick not in left_out]
        if len(picks) <= 8:
            return picks
        size, heights = round(self.sfreq), []
        for start in spread(max(raw.n_times - size, 1), 12):
            data = np.nan_to_num(raw.get_data(picks, start, min(start + size, raw.n_times)))
            sharp = curvature(data, sharp_lag(self.sfreq))
            heights.append(np.abs(sharp).max(axis=1) / noise_level(sharp))
        return [picks[i] for i in np.sort(np.argsort(np.percentile(heights, 70, axis=0))[-8:])]

    @cached_property
    def spikes(self) -> Spikes:
        """Every sharp spike, with its sample counted as events are."""
        picks, raw = self._spiky_picks, self.raw
        parts = [Spikes(np.empty(0, int), np.empty(0), np.empty(0), np.empty((0, len(picks))))]
        step = min(round(30 * self.sfreq), BLOCK // max(len(picks), 1))
        cuts = list(blocks(raw, step, round(MAX_OFFSET * self.sfreq))) if picks else []
        samples = Samples(raw)
        for start, stop, first, last in progress(cuts, "Finding artifacts"):
            piece = samples.read(picks, first, last)
            found = find_spikes(piece.values, self.sfreq, piece.gain)
            found = found.take((found.onset >= start - first) & (found.onset < stop - first))
            parts.append(found._replace(onset=found.onset + first + raw.first_samp))
        return Spikes.join(parts)

    @cached_property
    def trains(self) -> list[np.ndarray]:
        """The samples of each train of artifacts."""
        return find_trains(self.spikes, self.sfreq, self.rate)

    @property
    def artifacts(self) -> np.ndarray:
        """The samples of all spikes that look like the usual artifact, whatever their rhythm."""
        enough = len(self.spikes.onset) >= LEAST_REPEATS
        return self.spikes.onset[are_alike(self.spikes)] if enough else np.empty(0, int)

    def second_pulses(self, samples: np.ndarray, span: tuple[float, float]) -> np.ndarray | None:
        """Give the samples from each artifact to a like one within ``span`` s, or 0.

        None if the artifacts do not show in single sweeps.
        """
        raw, step = self.raw, sharp_lag(self.sfreq)
        lags: list[int | None] = []
        least, most = (round(time * self.sfreq) for time in span)
        starts = (samples - raw.first_samp - 2 * step).clip(0)
        # The curvature is padded at its start, and the next trial's pulse is no second one.
        stops = np.minimum(starts + most + least + 2 * step, np.append(starts[1:], raw.n_times))
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            if stop - start <= 3 * least or not self._spiky_picks:
                lags.append(None)
                continue
            data = np.nan_to_num(raw.get_data(self._spiky_picks, start, stop, verbose="error"))
            sharp = curvature(data, step)
            lags.append(second_pulse(sharp / noise_level(sharp)[:, None], least + step, least))
        if lags.count(None) > (1 - MARKED) * len(lags):
            return None
        return np.array([lag or 0 for lag in lags])

    def candidates(self, source: str = "auto") -> tuple[Markers, str]:
        """Give the events that may be stimuli, and their source."""
        for name, found in self.markers.items():
            if source not in ("auto", name):
                continue
            # Rare events are notes, or mark the start of a block.
            kept = {key: samples for key, samples in found.items() if len(samples) >= LEAST_REPEATS}
            if not kept and len(found) == 1 and name in (source, "stim"):
                kept = found if source == name or max(map(len, found.values())) > 2 else {}
            most = max(map(len, kept.values()), default=0)
            if source == "auto" and kept:
                most = max([most, *map(len, self.trains)])
            kept = {k: samples for k, samples in kept.items() if self._may_stimulate(samples, most)}
            if kept:
                return kept, name
        trains = self.trains if source in ("auto", "artifact") else []
        return dict(enumerate(trains, 1)), "artifact"

    def _may_stimulate(self, samples: np.ndarray, most: int) -> bool:
        """Tell stimuli from block codes and housekeeping, which are rarer and slower."""
        if len(samples) * _RARER > most:
            return True
        onsets = self.spikes.onset
        if len(samples) < 2 or not len(onsets):
            return False
        # A short run of another limb is as dense as the artifacts around it.
        between = np.median(np.diff(np.searchsorted(onsets, samples)))
        return bool(0 < between < _RARER)

    def every_kind(self, wanted: list[str]) -> Markers:
        """Give the events of all conditions, also of one that is far rarer than the others.

        Triggers serve, unless only the annotations have the ``wanted`` names.
        """
        found, source = self.candidates()
        if not found:
            self.choose()
        notes = self.markers["annotations"]
        tags = {tag for label in notes for tag in str(label).split("/")}
        named = [name for name in wanted if {*name.split("/")} <= tags or match_event(notes, name)]
        if named and sum(map(len, notes.values())) >= max(map(len, found.values())):
            most = max(notes, key=lambda label: len(notes[label]))
            found = found if source == "annotations" else {most: notes[most]}
            source = "annotations"
        if source == "artifact":
            return found
        onsets, usual = self.spikes.onset, max(found.values(), key=len)
        lag = np.median(nearest(onsets, usual) - usual) if len(onsets) else 0

        def marks_artifacts(samples: np.ndarray) -> bool:
            if not len(onsets):
                return False
            misses = np.abs(nearest(onsets, samples + lag) - samples - lag)
            return bool(np.mean(misses < JITTER * self.sfreq) > MARKED)

        # Where artifacts show, they tell a rare stimulus from a button or the start of a block.
        visible, taken = marks_artifacts(usual), np.sort(np.concatenate(list(found.values())))
        kinds = {}
        for key, samples in self.markers[source].items():
            distance = np.median(np.abs(nearest(taken, samples) - samples))
            apart = distance > 2 * WITHIN_PULSE * self.sfreq
            is_wanted = any(match_event({key: samples}, name) for name in wanted)
            repeats = len(samples) >= LEAST_REPEATS or is_wanted
            if key in found or (apart and repeats and (marks_artifacts(samples) or not visible)):
                kinds[key] = samples
        return kinds

    def _named(self, event: int | str, source: str) -> tuple[np.ndarray, str, int | str]:
        """Give the samples, the source and the key of the event that the user named."""
        options = [*self.markers.items(), ("stim", self._with_held)]
        for name, found in options:
            if source in ("auto", name) and (key := match_event(found, event)) is not None:
                return found[key], name, key
        found, name = self.candidates(source)
        if name == "artifact" and len(found) > 1 and (key := match_event(found, event)):
            return found[key], name, key
        every = self.markers["stim"] | self.markers["annotations"]
        raise NoStimuliError(
            f"No event {event!r} in the recording; choose from: {list_events(every)}.",
            "The recording has no such event; check event (--event).",
        )

    def choose(
        self,
        event: int | str | None = None,
        source: str = "auto",
        protocol: Protocol | None = None,
        side: str | None = None,
    ) -> tuple[np.ndarray, str, str]:
        """Give the events of one limb as they are marked, their source and their label."""
        check_choice("source", source, SOURCES)
        if event is not None:
            samples, name, key = self._named(event, source)
        else:
            found, name = self.candidates(source)
            if not found:
                looked = "trigger, repeated annotation or train of artifacts"
                raise NoStimuliError(
                    f"No stimuli found (looked for: {looked if source == 'auto' else source}); "
                    "check that this is an unfiltered recording with stimulation, or give its "
                    "event or rate."
                )
            key = only_one(found, prefer_limb(list(found), protocol, side))
            samples = found[key]
        return as_events(samples, key if isinstance(key, int) else 1), name, str(key)

    def _others(self, own: np.ndarray, marked: list[np.ndarray]) -> list[np.ndarray]:
        """List the trains that are not ``own``: the marked ones, then those of artifacts alone."""
        known, near = [own], JITTER * self.sfreq
        for train in [*marked, *self.trains]:
            every = np.sort(np.concatenate(known))
            rest = train[np.abs(train - nearest(every, train)) > near]
            if len(rest) >= LEAST_REPEATS:
                known.append(rest)
        return known[1:]

    def stimuli(
        self,
        protocol: Protocol,
        side: str | None,
        *,
        event: int | str | None = None,
        events: np.ndarray | None = None,
        delay: float | None = None,
    ) -> Stimuli:
        """Give one limb's stimuli at their true times, with those of the other trains."""
        check_delay(delay)
        source, label = "user", ""
        if events is None:
            events, source, label = self.choose(event, "auto", protocol, side)
        events = checked_events(events)
        found, name = self.candidates()
        marked = [] if name == "artifact" else list(found.values())
        every = np.unique(np.concatenate([events[:, 0], *marked]))
        samples, jitter = events[:, 0] + round((delay or 0) * self.sfreq), 0.0
        if source != "artifact" and protocol.stimulus == "electric":
            markers = Alignment(self.spikes, every, self.sfreq)
            train = markers.check(events[:, 0], self.trains, source != "user" and delay is None)
            if train is not None:
                marked = [other for other in marked if not np.isin(other, samples).any()]
                samples, events, source = train, as_events(train, events[0, 2]), "artifact"
            elif delay is None:
                samples, jitter = markers.on_artifacts(samples)
        shift = np.median(samples - events[:, 0])
        # The chosen events' own markers are no other train, however far they were moved.
        rest = [train[~np.isin(train, events[:, 0])] + round(shift) for train in marked]
        rest = [
            Alignment(self.spikes, own, self.sfreq).on_artifacts(own)[0] for own in rest if len(own)
        ]
        return Stimuli(
            events=checked_events(np.column_stack([samples, events[:, 1:]])),
            source=source,
            label=label,
            others=self._others(np.sort(samples), rest),
            shift=0.0 if delay is not None else float(shift / self.sfreq),
            jitter=jitter,
        )


@verbose
def find_stimuli(
    raw: mne.io.BaseRaw,
    *,
    event: int | str | None = None,
    source: str = "auto",
    rate: float | None = None,
    verbose: Verbose = None,
) -> np.ndarray:
    """Find when the nerve was stimulated.

    Parameters
    ----------
    %(unfiltered)s
    event : int | str | None
        The trigger code or annotation of the stimulus. It is needed only where there
        are several, and the error then lists them. Trains that are known by their
        artifacts alone are numbered from 1.
    source : str
        ``"stim"`` (a trigger channel), ``"annotations"``, ``"artifact"`` (the stimulus
        artifact alone), or ``"auto"``, which tries them in that order.
    rate : float | None
        The stimuli per second, if known: it tells their artifacts from other spikes.
    %(verbose)s

    Returns
    -------
    ndarray of int, shape (n_stimuli, 3)
        Events as MNE counts them, with ``raw.first_samp`` included.

    Notes
    -----
    An artifact is a spike much sharper than a heartbeat that has others at whole
    periods from it, or, where the intervals are jittered, the size and spread of the
    others. Pauses and missed stimuli are left as gaps.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep(n_stimuli=50, trigger=False)
    >>> mne_sep.find_stimuli(raw).shape
    (50, 3)
    """
    stimulation = Stimulation(raw, rate)
    found, used = stimulation.candidates(source) if event is None else ({}, source)
    if used == "artifact" and len(found) > 1:
        warn(
            f"The artifacts come from {len(found)} stimulators, as if several nerves were "
            "stimulated in turn; they have their own event codes, so choose one with event."
        )
        trains = [as_events(samples, int(code)) for code, samples in found.items()]
        events = checked_events(np.vstack(trains))
    else:
        events, used, _ = stimulation.choose(event, source)
    logger.info("Found %d stimuli (source: %s)", len(events), used)
    return events
