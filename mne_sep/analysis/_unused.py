"""The channels of a recording that have no part in its analysis, each with the reason."""

import mne
import numpy as np

from ..model import Response
from ..protocols import check_side
from ..recording import Channel, describe_channels, rebuild

UNKNOWN = "no known electrode"
#: The types under which readers put a clinic's derivations. Others are what their type says.
_POTENTIALS = ("eeg", "misc", "bio")


def _used(response: Response, recorded: list[Channel]) -> set[str]:
    """Name the recorded channels that went into a curve that was tested or measured."""
    measured = [own for finding in response.findings for own in finding.measurements]
    measured += [wave.measurement for wave in response.late]
    derivations = [own.derivation for own in measured]
    derivations += [own.derivation for own in response.search.of(check_side(response.side))]
    names = {name for derivation in derivations for name, _ in derivation.weights}
    names |= set(response.protocol.components[0].channels)
    for made in response.sweeps.channels:
        if made.name in names and (weights := rebuild(made, recorded)) is not None:
            names |= {recorded[pick].name for pick in np.flatnonzero(weights)}
    return names


def unused_channels(info: mne.Info, response: Response) -> dict[str, str]:
    """Give the reason for each channel of potentials that is not used."""
    recorded = [ch for ch in describe_channels(info) if ch.kind in _POTENTIALS or ch.site == "body"]
    lost = {*info["bads"], *(channel.name for channel in response.sweeps.unusable)}
    used = _used(response, [channel for channel in recorded if channel.name not in lost])
    unused, is_told = {}, bool(response.protocol.components[0].channels)
    for channel in (channel for channel in recorded if channel.name not in used):
        if channel.name in lost:
            unused[channel.name] = "bad, flat or a copy"
        elif channel.electrode is None and channel.site == "scalp" and not is_told:
            unused[channel.name] = UNKNOWN
        else:
            unused[channel.name] = "in no derivation of this limb"
    return unused


def unused_text(unused: dict[str, str]) -> str:
    """Name some channels that are not used, by their reasons."""
    reasons = dict.fromkeys(unused.values())
    parts = [f"{', '.join(n for n in unused if unused[n] == why)} ({why})" for why in reasons]
    return f"Not used: {'; '.join(parts)}."
