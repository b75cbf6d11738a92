"""What each channel is, from its type, its name and the layout around it."""

import functools
import re
from dataclasses import dataclass, replace

import mne
import numpy as np

from ..protocols import ELSEWHERE, clean_name, is_body, is_head, is_knee, is_scalp, parse_name

#: For each sensor type: its like of one microvolt of response in SI units, and the factor
#: and the name of the unit that people read.
_UNITS = {
    "mag": (3e-14, 1e15, "fT"),
    "grad": (1e-12, 1e13, "fT/cm"),
    "csd": (3e-4, 1e3, "mV/m²"),
    "dipole": (5e-9, 1e9, "nAm"),
}
_VOLTS = (1e-6, 1e6, "µV")
_SITES = dict.fromkeys(("eeg", "csd"), "scalp") | dict.fromkeys(("mag", "grad"), "meg")
_SITES |= dict.fromkeys(("ecog", "seeg", "dbs", "dipole"), "inside")
#: From this many electrodes on, positions are trusted to find the standard places.
LEAST_CAP = 16
#: How far an electrode may be from a standard place that it stands for, in degrees.
_REACH = 20
#: The electrodes of the first cortical peaks.
KEY_PLACES = ("CP3", "CP4", "CPZ", "FZ", "FPZ")
#: The names of both a vertebra and a place on the scalp, each with the place opposite. They can be
#: vertebrae only beside an electrode that clinics put over the cortex.
_VERTEBRAE = {"C2": "C1", "C5": "C6", "C6": "C5"}
_OVER_THE_CORTEX = {"CP3", "CP4", "CPZ", "C3", "C4", "CZ", "CPC", "CC"}
#: The centre of an average head in the head frame, in m.
HEAD_CENTRE = np.array([0.0, 0.012, 0.042])
#: Older releases of MNE have only ``standard_1005``, whose electrodes are 11 mm from those of
#: ``fsaverage_1005`` at the median. This least-squares map of (x, y, z, 1) leaves 3 mm.
_ONTO_FSAVERAGE = np.array(
    [
        [0.9921, 0.0099, 0.0021],
        [-0.0085, 1.0272, 0.1116],
        [-0.0086, -0.0830, 0.9861],
        [0.0008, -0.0003, 0.0014],
    ]
)


@dataclass(frozen=True)
class Channel:
    """One channel of a recording."""

    name: str
    #: MNE's channel type.
    kind: str
    #: "scalp", "meg", "inside" the skull, "body", or "other" for what holds no response.
    site: str
    #: The two ends, in the spelling of :func:`parse_name`.
    electrode: str | None = None
    reference: str | None = None
    #: What told the ends: "name", "position", or "type" where they are not known. A dipole
    #: that was fitted to MEG alone has "meg".
    source: str = "type"
    #: For an electrode that is known by position, its direction from the head's centre.
    ray: tuple[float, ...] | None = None
    #: Whether MNE has given it a new reference, which channels of other types do not share.
    rereferenced: bool = False

    @property
    def ends(self) -> tuple[str | None, str | None]:
        """The electrode and the reference."""
        return self.electrode, self.reference

    @property
    def on_head(self) -> bool:
        """Whether the channel records from the head alone."""
        return self.site in ("scalp", "meg", "inside")


def response_unit(kind: str) -> float:
    """Give a sensor type's like of one microvolt of response, in SI units."""
    return _UNITS.get(kind, _VOLTS)[0]


def display_unit(kind: str) -> tuple[float, str]:
    """Give the factor from SI, and the name, of the unit that people read."""
    return _UNITS.get(kind, _VOLTS)[1:]


def si_unit(kind: str) -> str:
    """Give the unit of a sensor type's values, as BIDS writes it."""
    return {"mag": "T", "grad": "T/m", "csd": "V/m^2", "dipole": "A.m"}.get(kind, "V")


@functools.cache
def standard_positions() -> dict[str, np.ndarray]:
    """Give the 10-05 electrodes on fsaverage, in its head frame, by capital name."""
    known = mne.channels.get_builtin_montages()
    kind = "fsaverage_1005" if "fsaverage_1005" in known else "standard_1005"
    montage = mne.channels.make_standard_montage(kind)
    montage.apply_trans(mne.channels.compute_native_head_t(montage), verbose="error")
    places = {k.upper(): v for k, v in montage.get_positions()["ch_pos"].items()}
    if kind == "standard_1005":
        places = {name: np.append(place, 1) @ _ONTO_FSAVERAGE for name, place in places.items()}
    extra = {"O9": "I1", "O10": "I2", "A1": "TP9", "A2": "TP10"}
    return {name: places[other] for name, other in extra.items()} | places


def standard_ray(electrode: str) -> np.ndarray | None:
    """Give the direction of a 10-05 electrode from the head's centre."""
    if electrode not in standard_positions():
        return None
    offset = standard_positions()[electrode] - HEAD_CENTRE
    return offset / np.linalg.norm(offset)


def has_position(channel: dict) -> bool:
    """Tell whether a channel of an Info has a place."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def _banks(names: list[str]) -> frozenset[str]:
    """Find the letters that count contacts, as in A1 to A32, and so name no place."""
    numbered = [re.fullmatch(r"([A-Z])(\d+)", clean_name(name)) for name in names]
    highest = {"A": 2, "M": 2, "L": 5, "T": 12}
    return frozenset(m[1] for m in numbered if m and int(m[2]) > highest.get(m[1], 10))


@functools.lru_cache(maxsize=4096)
def _by_name(name: str, kind: str, banks: frozenset[str]) -> Channel:
    """Read a name, as far as the channel's type agrees with it."""
    site, (electrode, reference) = _SITES.get(kind, "other"), parse_name(name)
    if site in ("meg", "inside") or kind in ("stim", "ref_meg"):
        return Channel(name, kind, site)
    if re.fullmatch(r"[A-Z]\d+", clean_name(name)) and clean_name(name)[0] in banks:
        return Channel(name, kind, site)
    if is_body(name):
        if electrode is None:
            return Channel(name, kind, "other")
        return Channel(name, kind, "body", electrode, reference, "name")
    if electrode is None and re.fullmatch(r"[A-Z]{2,3}\d+H?|[A-Z]{3}Z|.+\dH", clean_name(name)):
        electrode = clean_name(name) if clean_name(name) in standard_positions() else None
    if electrode is not None and (site == "scalp" or kind == "misc"):
        return Channel(name, kind, "scalp", electrode, reference, "name")
    return Channel(name, kind, site)


def _by_layout(channels: list[Channel], info: mne.Info) -> list[Channel]:
    """Settle the names that have two meanings, by the other channels.

    "Knee" is the reference where another electrode is behind the knee. C2, C5 and C6 are on the
    neck in a clinic's few channels, which are bipolar or include the body, unless they have a
    position or a partner on the other side.
    """
    ends = {end for channel in channels for end in channel.ends if end}
    fossae = [channel for channel in channels if str(channel.electrode).startswith("PF")]
    knees = [channel for channel in fossae if is_knee(channel.name) and channel.reference is None]
    if len(knees) == len(fossae):
        knees = []
    necks = {place for place, partner in _VERTEBRAE.items() if partner not in ends}
    if "CV" in ends or sum(map(is_scalp, ends)) >= LEAST_CAP or not ends & _OVER_THE_CORTEX:
        necks = set()
    settled = []
    for channel, description in zip(channels, info["chs"], strict=True):
        is_clinical = channel.reference is not None or any(one.site == "body" for one in channels)
        if channel in knees:
            channel = replace(channel, electrode="KN")
        elif necks & {*channel.ends} and is_clinical and not has_position(description):
            electrode, reference = ("CV" if end in necks else end for end in channel.ends)
            channel = replace(channel, site="body", electrode=electrode, reference=reference)
        settled.append(channel)
    return settled


def _by_position(channels: list[Channel], info: mne.Info) -> list[Channel]:
    """In a cap with other names, find the electrodes that are nearest the standard places."""
    scalp = [index for index, channel in enumerate(channels) if channel.site == "scalp"]
    placed = [index for index in scalp if has_position(info["chs"][index])]
    named = sum(channels[index].source == "name" for index in placed)
    if len(placed) < LEAST_CAP or named > len(placed) / 2:
        return channels
    offsets = np.array([info["chs"][index]["loc"][:3] for index in placed]) - HEAD_CENTRE
    rays = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    labels = [f"#{channels[index].name}" for index in placed]
    good = [channels[index].name not in info["bads"] for index in placed]
    for place in KEY_PLACES:
        closeness = np.where(good, rays @ standard_ray(place), -1)
        if closeness.max() > np.cos(np.radians(_REACH)):
            labels[closeness.argmax()] = place
    channels = list(channels)
    for index, label, ray in zip(placed, labels, rays.round(3).tolist(), strict=True):
        placed_channel = replace(channels[index], source="position", ray=tuple(ray))
        channels[index] = replace(placed_channel, electrode=label, reference=None)
    return channels


def _rereferenced(info: mne.Info) -> set[str]:
    """Name the EEG channels that ``set_eeg_reference`` may have changed."""
    if info["custom_ref_applied"]:
        return {info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())}
    averages = [proj for proj in info["projs"] if proj["active"] and "Average" in proj["desc"]]
    return {name for proj in averages for name in proj["data"]["col_names"]}


def read_channels(info: mne.Info) -> list[Channel]:
    """Identify every channel of an Info."""
    banks = _banks(info["ch_names"])
    pairs = zip(info["ch_names"], info.get_channel_types(), strict=True)
    channels = [_by_name(name, kind, banks) for name, kind in pairs]
    if not any(channel.on_head for channel in channels):  # some readers type all as "misc"
        for index, channel in enumerate(channels):
            if channel.kind == "misc" and not is_body(channel.name):
                channels[index] = replace(channel, site="scalp")
    if changed := _rereferenced(info):
        channels = [replace(channel, rereferenced=channel.name in changed) for channel in channels]
    return _by_position(_by_layout(channels, info), info)


def on_scalp(electrode: str | None) -> bool:
    """Tell whether an end of a channel, by name or by position, is on the scalp."""
    if electrode is None or electrode == ELSEWHERE:
        return False
    if is_scalp(electrode) or electrode.startswith("#"):
        return True
    return not is_head(electrode) and electrode in standard_positions()


def pick_channels(
    channels: list[Channel], info: mne.Info, picks: object = None, *, body: bool = False
) -> list[Channel]:
    """Resolve MNE's ``picks``. By default take the good channels of the head."""
    if picks is not None:
        holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        names = holder.pick(picks, exclude="bads", verbose="error").ch_names
        by_name = {channel.name: channel for channel in channels}
        # A channel that the user names is searched for the response, whatever its type.
        return [
            replace(channel, site="scalp", source="user") if channel.site == "other" else channel
            for channel in map(by_name.__getitem__, names)
        ]
    known = [channel for channel in channels if channel.site != "other"]
    good = [channel for channel in known if channel.name not in info["bads"]]
    if not body:
        crossing = [channel for channel in good if any(map(on_scalp, channel.ends))]
        good = [channel for channel in good if channel.on_head] or crossing
    if not good:
        raise ValueError(
            f"No good EEG or MEG channel of the head among {info['ch_names'][:8]}; "
            "check the channel types and bads, or name channels with picks."
        )
    return good


def subset(info: mne.Info, names: list[str]) -> mne.Info:
    """Give a copy of an Info with these channels."""
    picks = [info["ch_names"].index(name) for name in names]
    return mne.pick_info(info, picks, verbose="error")
