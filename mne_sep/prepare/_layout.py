"""Which channels the epochs get, and the Info that describes them."""

from __future__ import annotations

import mne
import numpy as np

from .._log import logger
from ..protocols import Protocol, groups
from ..recording import (
    Channel,
    Derivation,
    anonymous,
    as_named,
    describe_channels,
    find_derivations,
    merge_derivations,
    pick_channels,
    placed_picks,
    review,
    spread,
    usable_picks,
)
from ._clean import HIGHEST_EDGE
from ._cut import Reader

#: How long an excerpt is, in s, on which a channel is judged to be flat.
_EXCERPT = 0.25


def live_channels(
    raw: mne.io.BaseRaw, body: bool, protocol: Protocol | None = None
) -> tuple[list[Channel], list[Channel]]:
    """Give the channels to use, and those that are bad, flat or copies."""
    every = as_named(describe_channels(raw.info), protocol)
    size = min(round(_EXCERPT * raw.info["sfreq"]), raw.n_times)
    starts = spread(raw.n_times - size + 1, 24)
    data = np.array([raw.get_data(None, s, s + size, verbose="error") for s in starts])
    found = review(raw.info, every, np.nan_to_num(data), form=False)
    good = [
        channel
        for channel in pick_channels(every, raw.info, body=body)
        if channel.name not in found.lost
    ]
    names = [channel.name for channel in good]
    data = data[:, [raw.ch_names.index(name) for name in names]]
    empty = ~np.isfinite(data).any(axis=(0, 2))
    if empty.any():
        raise ValueError(f"Channel {names[empty.argmax()]} is all NaN; mark it as bad.")
    live = [good[row] for row in usable_picks(np.nan_to_num(data), names, found.reference)]
    lost = {*raw.info["bads"], *found.lost, *names} - {channel.name for channel in live}
    return live, [channel for channel in every if channel.name in lost]


def nerve_derivations(
    channels: list[Channel], protocol: Protocol, sides: tuple[str, ...]
) -> list[Derivation]:
    """List the nerve's derivations, cortical ones first; none without a cortical one."""
    found = [
        [derivation for s in sides for derivation in find_derivations(channels, group[0], s)]
        for group in groups(protocol)
    ]
    return merge_derivations(sum(found, [])) if found[0] else []


def plan_reader(
    raw: mne.io.BaseRaw, channels: list[Channel], derivations: list[Derivation]
) -> Reader:
    """Plan the derivations, followed by the head's own channels where those hold more."""
    used = {name for derivation in derivations for name, _ in derivation.weights}
    kept = channels
    if derivations:
        cap = [channels[row] for row in placed_picks(channels)]
        kept = [channel for channel in channels if channel.site in ("meg", "inside")]
        kept += cap if any(channel.name not in used for channel in cap) else []
        kept = [channel for channel in kept if channel.name not in {d.name for d in derivations}]
        logger.info("Derivations: %s", ", ".join(derivation.name for derivation in derivations))
    if any(channel.site == "meg" for channel in kept):
        # CTF compensation cannot be modelled without the reference sensors.
        references = mne.pick_types(raw.info, ref_meg=True, exclude=())
        kept = kept + [Channel(raw.ch_names[row], "ref_meg", "other") for row in references]
    kept = sorted(kept, key=lambda channel: raw.ch_names.index(channel.name))
    recorded = kept + [
        channel for channel in channels if channel.name in used and channel not in kept
    ]
    by_name = {channel.name: channel for channel in recorded}
    made = []
    for derivation in derivations:
        parts = [by_name[name] for name, _ in derivation.weights]
        on_body = any(part.site == "body" for part in parts)
        kind = "csd" if parts[0].kind == "csd" else "eeg"
        made.append(
            Channel(
                derivation.name,
                kind,
                "body" if on_body else "scalp",
                *derivation.ends,
                parts[0].source,
            )
        )
    matrix = np.array([derivation.vector(list(by_name)) for derivation in derivations]).reshape(
        -1, len(recorded)
    )
    return Reader(raw, recorded, made + kept, matrix, list(range(len(kept))), 1)


def new_info(reader: Reader, band: tuple[float, float]) -> mne.Info:
    """Describe the cleaned data, through MNE's own methods, and without identifiers."""
    raw, count = reader.raw, len(reader.matrix)

    def holder(info: mne.Info) -> mne.EvokedArray:
        return anonymous(mne.EvokedArray(np.zeros((info["nchan"], 64 * reader.decim)), info))

    with mne.use_log_level("error"):
        parts = []
        if reader.kept:
            rows = [raw.ch_names.index(channel.name) for channel in reader.made[count:]]
            parts.append(holder(mne.pick_info(raw.info, rows)))
        if count:
            names, kinds = zip(
                *((channel.name, channel.kind) for channel in reader.made[:count]), strict=True
            )
            parts.append(holder(mne.create_info(list(names), raw.info["sfreq"], list(kinds))))
        dummy = parts[0].add_channels(parts[1:], force_update_info=True) if parts[1:] else parts[0]
        dummy.reorder_channels([channel.name for channel in reader.made])
        high = band[1] if band[1] < HIGHEST_EDGE * reader.sfreq else None
        if band[0] or high:
            dummy.filter(band[0] or None, high, picks="all", method="iir")
        info = dummy.decimate(reader.decim).info
    info["description"] = None
    return info
