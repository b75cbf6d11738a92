"""The one description of a recording, how it travels in an Info, and how it is checked."""

import functools
import json
import re
import unicodedata
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from .._log import logger, warn
from ..protocols import plain_name, read_side
from ._band import Band
from ._channels import Channel, read_channels
from ._pulse import Pulse

_MARK = "mne_sep "
_VERSION = 1
#: Our line among the user's own text.
_LINE = re.compile(rf'\n?{_MARK}(\{{"version".*"extra".*\}})')
#: What comes before the channels' true names, where FIF cannot hold them.
_NAMES = "\nchannel names "
#: An artifact with this share of its recorded height has not been repaired.
_UNREPAIRED = 0.25
#: Resampling and decimation move the ends of a sweep by up to this many samples.
_END_SAMPLES = 2


@dataclass(frozen=True)
class History:
    """What stimulation, the amplifier and earlier programs did to the sweeps."""

    pulse: Pulse
    #: The artifact's signed height before any repair, in SI units, by channel name.
    artifact: dict[str, float]
    #: The band of the recording, before any filter of ours.
    band: Band
    #: Whether a filter has spread the artifact into the response.
    smeared: bool = False
    #: Whether the artifact has been bridged, so that it no longer shows.
    repaired: bool = False
    #: The share of the sweeps that are clipped after the artifact.
    clipped: float = 0.0


class Run(NamedTuple):
    """The events of the epochs when they were made, by which others are told from them."""

    first: int
    last: int
    size: int
    codes: list[int]


@dataclass(frozen=True)
class Steps:
    """What was done in making the epochs, from which a methods paragraph is written."""

    #: The rate before any thinning.
    recorded_sfreq: float
    bridged: bool
    tail_subtracted: bool
    lines_removed: bool
    band_passed: bool


@dataclass(frozen=True)
class Description:
    """What :func:`make_epochs` learned, for the steps that follow."""

    #: The channels that were made, and the recorded ones that were bad or flat.
    channels: tuple[Channel, ...]
    unusable: tuple[Channel, ...]
    history: History
    side: str | None
    #: The names of the recorded channels that follow the derivations.
    extra: tuple[str, ...] = ()
    #: The first and the last time of the epochs, and their events. Older files have neither.
    span: tuple[float, float] | None = None
    run: Run | None = None
    #: The derivations that were cleaned apart from their electrodes, and are not formed again.
    final: tuple[str, ...] = ()
    #: What was done. Older files do not say.
    steps: Steps | None = None

    @property
    def derived(self) -> set[str]:
        """The names of the derivations that stand before a cap's or a helmet's own channels."""
        names = {channel.name for channel in self.channels}
        return names - set(self.extra) if self.extra else set()

    def write(self, info: mne.Info) -> None:
        """Put this after the user's text in ``info["description"]``, which MNE saves."""
        line = _MARK + json.dumps({"version": _VERSION} | asdict(self))
        info["description"] = "\n".join(filter(None, (own_text(info), line)))


def own_text(info: mne.Info) -> str | None:
    """Give what the user wrote in an Info's description."""
    return _LINE.sub("", info["description"] or "") or None


def _channel(values: dict) -> Channel:
    return replace(Channel(**values), ray=values["ray"] and tuple(values["ray"]))


def stored_description(info: mne.Info) -> Description | None:
    """Read the description that an Info carries, if it has a whole one."""
    return _loads(info["description"] or "")


@functools.lru_cache(maxsize=8)
def _loads(text: str) -> Description | None:
    if (line := _LINE.search(text)) is None:
        return None
    try:
        content = json.JSONDecoder().raw_decode(line[1])[0]
        history = content["history"]
        history |= {"pulse": Pulse(*history["pulse"]), "band": Band(*history["band"])}
        return Description(
            channels=tuple(map(_channel, content["channels"])),
            unusable=tuple(map(_channel, content["unusable"])),
            history=History(**history),
            side=content["side"],
            extra=tuple(content["extra"]),
            span=content.get("span") and tuple(content["span"]),
            run=content.get("run") and Run(*content["run"]),
            final=tuple(content.get("final", ())),
            steps=content.get("steps") and Steps(**content["steps"]),
        )
    except (ValueError, KeyError, TypeError):  # edited by hand: the data will be read again
        return None


def describe_channels(info: mne.Info) -> list[Channel]:
    """Identify the channels of an Info, with what :func:`make_epochs` knew of them.

    It may have known more, from channels that are gone. But a montage speaks for itself.
    """
    stored, channels = stored_description(info), read_channels(info)
    known = {(channel.name, channel.kind): channel for channel in stored.channels} if stored else {}
    placed = {channel.name: channel for channel in channels if channel.source == "position"}
    described = []
    for channel in channels:
        active, _, reference = channel.name.partition("-")
        if active in placed and reference in placed and channel.name not in placed:
            ends = placed[active].electrode, placed[reference].electrode
            channel = Channel(channel.name, channel.kind, "scalp", *ends, "position")
        elif channel.name not in placed and (old := known.get((channel.name, channel.kind))):
            channel = replace(old, rereferenced=old.rereferenced or channel.rereferenced)
        described.append(channel)
    return described


def shifted(inst: mne.BaseEpochs | mne.Evoked, delay: float) -> mne.BaseEpochs | mne.Evoked:
    """Give a copy in which time zero is ``delay`` s later, with its description moved along."""
    inst = inst.copy()
    if isinstance(inst, mne.BaseEpochs):
        with mne.use_log_level("error"):
            inst.load_data()
    if stored := stored_description(inst.info):
        history = replace(stored.history, pulse=stored.history.pulse.later(-delay))
        span = stored.span and (stored.span[0] - delay, stored.span[1] - delay)
        replace(stored, history=history, span=span).write(inst.info)
    return inst.shift_time(-delay)


def anonymous(inst: Any) -> Any:
    """Copy Epochs or an Evoked with nothing in its Info that could identify a person."""
    inst, stored = inst.copy(), stored_description(inst.info)
    mne.io.anonymize_info(inst.info.set_meas_date(None), verbose="error")
    inst.info["description"] = inst.info["subject_info"] = None
    if stored:
        stored.write(inst.info)
    return inst


def for_fif(inst: Any) -> Any:
    """Copy Epochs or an Evoked with its channels' names in ASCII, which is all that FIF holds.

    :func:`from_fif` gives the true ones back.
    """
    inst = inst.copy()
    true_names: dict[str, str] = {}
    for name in (name for name in inst.ch_names if not name.isascii()):
        letters = unicodedata.normalize("NFKD", plain_name(name))
        new = re.sub(r"[^ -~]", "_", re.sub("[\u0300-\u036f]", "", letters))
        while new in (*inst.ch_names, *true_names):
            new += "_"
        true_names[new] = name
    if true_names:
        inst.rename_channels({name: new for new, name in true_names.items()})
        inst.info["description"] = (
            (inst.info["description"] or "") + _NAMES + json.dumps(true_names)
        )
    return inst


def from_fif(inst: Any) -> Any:
    """Give data that was just read its channels' true names, in place."""
    text, marked, true_names = (inst.info["description"] or "").partition(_NAMES)
    if marked:
        inst.rename_channels(json.loads(true_names)).info["description"] = text or None
    return inst


def _shift(span: tuple[float, float] | None, times: np.ndarray, sfreq: float) -> float | None:
    """Give how far the times were shifted since the epochs were cut, or None if unknown."""
    if span is None:
        return 0.0
    slack, (first, last) = _END_SAMPLES / sfreq, times[[0, -1]] - span
    if first > -slack and last < slack:  # cropped at most
        return 0.0
    return float(first) if abs(last - first) < slack else None


def narrower(first: Band, other: Band) -> Band:
    """Give the band that two filters leave."""
    low = max(first, other, key=lambda band: band.low)
    high = min(first, other, key=lambda band: band.high)
    return Band(low.low, high.high, low.low_measured, high.high_measured)


def checked_history(stored: Description, seen: History, times: np.ndarray, sfreq: float) -> History:
    """Keep of the stored history what the sweeps no longer show, and do not contradict.

    ``seen`` is the history that the sweeps show by themselves.
    """
    old, shift, peak = stored.history, _shift(stored.span, times, sfreq), seen.pulse.peak
    pulse = old.pulse.later(shift or 0.0)
    elsewhere = seen.pulse.start > pulse.stop or seen.pulse.stop < pulse.start
    recorded = {name: size for name, size in old.artifact.items() if size}
    shares = [abs(size / recorded[k]) for k, size in seen.artifact.items() if k in recorded]
    if old.repaired and shares and np.median(shares) > _UNREPAIRED and not elsewhere:
        logger.info("The artifact is in the epochs again, so it is measured again")
        return replace(seen, pulse=seen.pulse._replace(before=pulse.before, after=pulse.after))
    # A bridge or an artifact that the sweeps show outranks the times.
    if peak is not None and (seen.repaired or not old.repaired):
        if elsewhere:
            pulse = old.pulse.later(peak - (old.pulse.peak or 0.0))
        elif seen.repaired:  # in another run the bridge may be longer
            start, stop = min(pulse.start, seen.pulse.start), max(pulse.stop, seen.pulse.stop)
            pulse = pulse._replace(start=start, stop=stop)
    elif shift is None:
        warn(
            "The epochs were cropped and their times shifted, so the place of the artifact is "
            "lost; check that time zero is the stimulus."
        )
        pulse = seen.pulse
    if old.repaired:
        return replace(old, pulse=pulse)
    # An artifact that is still there has been through every later filter and reference.
    return replace(old, pulse=pulse, artifact=seen.artifact, band=narrower(old.band, seen.band))


def checked_side(stored: Description, parts: list) -> str | None:
    """Give the side that the epochs were made for, unless they may be another run's by now.

    MNE keeps the first run's description when it joins or averages several.
    """
    if stored.side is None:
        return None
    if isinstance(epochs := parts[0], mne.BaseEpochs):
        samples, codes = epochs.events[:, 0], set(epochs.events[:, 2].tolist())
        labels = [name for name, code in epochs.event_id.items() if code in codes]
        if run := stored.run:
            inside = run.first <= samples.min() and samples.max() <= run.last
            return stored.side if inside and codes <= set(run.codes) else None
    else:
        labels = [str(evoked.comment) for evoked in parts]
        codes = {int(label) for label in labels if label.isdigit()}
        if (run := stored.run) and (codes - set(run.codes) or parts[0].nave > run.size):
            return None
    return stored.side if {*map(read_side, labels)} <= {None, stored.side} else None
