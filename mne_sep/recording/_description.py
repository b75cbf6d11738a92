"""The one description of a recording, and how it travels in an Info."""

from __future__ import annotations

import functools
import json
from dataclasses import asdict, dataclass, replace

import mne

from ._band import Band
from ._channels import Channel, read_channels
from ._pulse import Pulse

_MARK = "mne_sep "
_VERSION = 1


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

    def dumps(self) -> str:
        """Write the text for ``info["description"]``, which MNE saves and averages with it."""
        return _MARK + json.dumps({"version": _VERSION} | asdict(self))


def _channel(values: dict) -> Channel:
    return replace(Channel(**values), ray=values["ray"] and tuple(values["ray"]))


def stored_description(info: mne.Info) -> Description | None:
    """Read the description that an Info carries, if it has a whole one."""
    return _loads(info["description"] or "")


@functools.lru_cache(maxsize=8)
def _loads(text: str) -> Description | None:
    if not text.startswith(_MARK):
        return None
    try:
        content = json.loads(text.removeprefix(_MARK))
        history = content["history"]
        history |= {"pulse": Pulse(*history["pulse"]), "band": Band(*history["band"])}
        return Description(
            channels=tuple(map(_channel, content["channels"])),
            unusable=tuple(map(_channel, content["unusable"])),
            history=History(**history),
            side=content["side"],
            extra=tuple(content["extra"]),
        )
    except (ValueError, KeyError, TypeError):  # edited by hand: the data will be read afresh
        return None


def describe_channels(info: mne.Info) -> list[Channel]:
    """Identify the channels of an Info, as they were when :func:`make_epochs` made them."""
    stored, channels = stored_description(info), read_channels(info)
    known = {(one.name, one.kind): one for one in stored.channels} if stored else {}
    return [known.get((one.name, one.kind), one) for one in channels]


def shifted(inst: mne.BaseEpochs | mne.Evoked, delay: float) -> mne.BaseEpochs | mne.Evoked:
    """Give a copy in which time zero is ``delay`` s later, with its description moved along."""
    inst = inst.copy()
    if isinstance(inst, mne.BaseEpochs):
        with mne.use_log_level("error"):
            inst.load_data()
    if stored := stored_description(inst.info):
        times: list = [None if t is None else float(t - delay) for t in stored.history.pulse]
        history = replace(stored.history, pulse=Pulse(*times))
        inst.info["description"] = replace(stored, history=history).dumps()
    return inst.shift_time(-delay)
