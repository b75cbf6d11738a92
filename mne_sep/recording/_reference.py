"""Keep derivations true to their electrodes, whatever MNE has done to the channels.

To MNE a derivation such as CP3-Fz is one more electrode. It subtracts a new reference from it,
and leaves it as it is when CP3 is marked as bad, interpolated, or cleaned by ICA.
"""

from collections import Counter
from typing import Any, NamedTuple

import mne
import numpy as np

from .._log import logger, warn
from ..protocols import EARS
from ._channels import LEAST_CAP, Channel
from ._checks import as_array, overwrite, spread
from ._derivations import rebuild
from ._description import Description, describe_channels, stored_description

#: Signals are equal within this share of their size, which allows for single precision.
_EQUAL = 1e-3
#: A derivation that differs from its electrodes by this share of its size has missed a change.
_CHANGED = 0.05
_REMEDY = "re-reference only electrodes, as repair_artifact or sensors=True gives them."


class Review(NamedTuple):
    """What is to be done with the channels."""

    #: The weights of all channels in each derivation that its electrodes can form.
    formed: dict[str, np.ndarray]
    #: The derivations that cannot be used.
    lost: list[str]
    #: The electrode that is flat because it is the reference, if there is one.
    reference: list[str]


def _size(waves: np.ndarray) -> float:
    return float(np.median(np.abs(waves)))


def _listed(channels: list[Channel]) -> str:
    return ", ".join(channel.name for channel in channels[:6])


def _derivations(channels: list[Channel], stored: Description | None) -> list[Channel]:
    """List the bipolar channels. Those against an ear, or a cap's reference, are electrodes."""
    shared = Counter(channel.reference for channel in channels)
    derived = stored.derived if stored else set()
    common = {*EARS, *(reference for reference, count in shared.items() if count >= LEAST_CAP)}
    bipolar = [channel for channel in channels if channel.reference is not None]
    return [ch for ch in bipolar if ch.name in derived or ch.reference not in common]


def _shows_new_reference(channels: list[Channel], waves: dict[str, np.ndarray]) -> bool:
    """Tell whether channels sum to zero, or one is zero, as the usual references leave them."""
    signals = np.array([waves[channel.name] for channel in channels])
    # In a ring, such as A-B, B-C and C-A, they sum to zero by themselves.
    ring = Counter(c.electrode for c in channels) == Counter(c.reference for c in channels)
    sizes = [*map(_size, signals), np.inf if ring else _size(signals.sum(axis=0))]
    return min(sizes) <= _EQUAL * max(sizes[:-1])


def _missing(electrodes: list[Channel], stored: Description | None) -> set[str | None]:
    """Give the electrodes that were dropped from a cap of which most is left."""
    if stored is None:
        return set()
    cap = {channel.electrode for channel in stored.channels if channel.name in stored.extra}
    gone = cap - {channel.electrode for channel in electrodes}
    return gone if len(gone) < len(cap) / 2 else set()


def _spoiled(
    info: mne.Info, channels: list[Channel], exposed: list[Channel], lost: list[str]
) -> list[str]:
    """Say that a new reference has spoiled some derivations, and refuse if nothing else is left."""
    names = [channel.name for channel in exposed]
    cause = f"A new reference was subtracted from the bipolar {_listed(exposed)}"
    unusable = {*names, *lost, *info["bads"]}
    if not any(channel.on_head and channel.name not in unusable for channel in channels):
        raise ValueError(f"{cause}, which spoils them; {_REMEDY}")
    warn(f"{cause}, which are therefore left out; {_REMEDY}")
    return names


def _warn_of_doubt(info: mne.Info, exposed: list[Channel], stored: Description | None) -> None:
    """Name the derivations whose reference was set since they were made, by ``set_eeg_reference``.

    MNE's Info tells no more than that, and says the same after ``set_bipolar_reference``.
    """
    bipolar = mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
    known = {ch["ch_name"] for ch in info["chs"] if ch["coil_type"] == bipolar}
    if stored:
        known |= {channel.name for channel in stored.channels if channel.rereferenced}
    if doubted := [channel for channel in exposed if channel.name not in known]:
        warn(f"The bipolar {_listed(doubted)} may have been spoiled by a new reference; {_REMEDY}")


def review(info: mne.Info, channels: list[Channel], some: np.ndarray, form: bool = True) -> Review:
    """Check the derivations, given some (sweeps, channels, samples), and warn of spoiled ones.

    Without ``form``, they are taken to be recorded by amplifiers of their own.
    """
    stored, names = stored_description(info), info["ch_names"]
    some = some - some.mean(axis=2, keepdims=True)
    waves = dict(zip(names, some.swapaxes(0, 1), strict=True))
    unmarked = [channel for channel in channels if channel.name not in info["bads"]]
    flat = [channel for channel in unmarked if not np.ptp(waves[channel.name], axis=1).any()]
    derivations = _derivations(channels, stored)
    zero = [channel for channel in flat if channel.rereferenced and channel not in derivations]
    reference = [channel.name for channel in zero] if len(zero) == 1 else []
    named = [channel for channel in channels if channel.electrode]
    electrodes = [channel for channel in named if channel not in derivations]
    faulty = {*info["bads"], *(channel.name for channel in flat)} - {*reference}
    good = [channel for channel in electrodes if channel.name not in faulty]
    bad = {channel.electrode for channel in electrodes} - {channel.electrode for channel in good}
    bad = bad | _missing(electrodes, stored) if form else set()

    formed, lost, apart, changed = {}, [], [], []
    for channel in (channel for channel in derivations if channel.name not in info["bads"]):
        formable = form and good and not (stored and channel.name in stored.final)
        if {channel.electrode, channel.reference} & bad:
            logger.info("%s is left out, since one of its electrodes is bad or gone", channel.name)
            lost.append(channel.name)
        elif formable and (weights := rebuild(channel, good)) is not None:
            formed[channel.name] = np.zeros(len(names))
            formed[channel.name][[names.index(c.name) for c in good]] = weights
            fresh = formed[channel.name] @ some
            if _size(waves[channel.name] - fresh) > _CHANGED * _size(fresh):
                changed.append(channel)
        else:
            apart.append(channel)

    if changed and not stored:
        warn(f"{_listed(changed)}: not the difference of the electrodes, and so formed again.")
    # Those that could be formed show whether anything has happened to the others.
    exposed = [channel for channel in apart if channel.rereferenced]
    eeg = [channel for channel in unmarked if channel.rereferenced]
    if exposed and (changed if formed else not reference and _shows_new_reference(eeg, waves)):
        lost += _spoiled(info, channels, exposed, lost)
    elif not formed:
        _warn_of_doubt(info, exposed, stored)
    elif changed and apart:
        warn(
            f"The electrodes were changed, but not {_listed(apart)}, which cannot be formed from "
            "them; make such changes in the Raw, after repair_artifact."
        )
    return Review(formed, lost, reference)


def update_derivations(inst: mne.BaseEpochs | mne.Evoked) -> tuple[Any, Review]:
    """Form the derivations of loaded data from their electrodes, and mark spoiled ones as bad.

    It is a copy if anything had to change.
    """
    channels = describe_channels(inst.info)
    if not any(channel.reference or channel.rereferenced for channel in channels):
        return inst, Review({}, [], [])
    data = as_array(inst)
    some = np.nan_to_num(data[spread(len(data), 8)])
    found = review(inst.info, channels, some)
    stale: dict[str, np.ndarray] = {}
    for name, weights in found.formed.items():
        used, own = np.flatnonzero(weights), data[:, inst.ch_names.index(name)]
        fresh = weights[used] @ data[:, used]
        if not np.abs(fresh - own).max() <= _EQUAL * own.std():
            stale[name] = fresh
    if stale or found.lost:
        inst = inst.copy()
        inst.info["bads"] = [*inst.info["bads"], *found.lost]
    for name, fresh in stale.items():
        logger.info("%s is formed again from its electrodes", name)
        overwrite(inst, [name], fresh[:, None])
    return inst, found
