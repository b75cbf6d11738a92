"""Electrode names, and the derivations that can be made from them."""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import dataclass

import mne
import numpy as np

from .protocols import Component

#: The size of "one microvolt" of response for each sensor type, in SI units.
RESPONSE_UNITS = {"mag": 3e-14, "grad": 1e-12}
_BRAIN_TYPES = ("eeg", "mag", "grad", "ecog", "seeg", "dbs")

_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "M1": "A1", "M2": "A2"}
_BEHIND = {"C": "CP", "FP": "AF", "F": "FC"}  # a prime means 2 cm further back
_SCALP = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|F|C|T|P|O|I)(10|[1-9ZCI])(['P]?)")
_PLACES = {
    "EP": re.compile(r"(L|R|LEFT|RIGHT)?(?:ERB'?S?(?:POINT)?|EP)(LEFT|RIGHT|[LR12CI])?"),
    "PF": re.compile(r"(L|R|LEFT|RIGHT)?(?:POP(?:LITEAL)?|PF|KNEE)(LEFT|RIGHT|[LR12CI])?"),
}
_NECK = re.compile(r"(CV|CS|SC|CERV|CERVICAL|NECK)[1-7]?|C[1-7]SP?")
_COMMON = re.compile(r"REF\d?|AVG?|AVERAGE|CAR|AR|LE|COM|GND")
_BODY = re.compile(
    r"EMG|ECG|EKG|EOG|RESP|TRIG|STIM|STATUS|"
    r"(?<![A-Z])(APB|ADM|FDI|TA|AH|BICEPS|THENAR|STI|[LS]\d+S|T12|TH\d+)(?![A-Z])"
)
# What may stand in for an electrode, best first.
_STAND_INS = {
    "CP3": ("CP3", "P3", "C3", "CP5", "CP1"),
    "CP4": ("CP4", "P4", "C4", "CP6", "CP2"),
    "CPZ": ("CPZ", "CZ", "PZ"),
    "CPC": ("CPC", "CC"),
    "CPI": ("CPI", "CI"),
    "FZ": ("FZ", "AFZ", "FPZ", "FCZ"),
    "FPZ": ("FPZ", "AFZ", "FZ"),
    "A1": ("A1", "A2"),
    "A2": ("A2", "A1"),
}


@dataclass(frozen=True)
class Derivation:
    """One recorded channel, or the difference of two."""

    name: str
    plus: str
    minus: str | None = None
    #: -1 where the electrodes are the other way round than in the protocol.
    sign: int = 1


def sensor_type(unit: float) -> str:
    """Give the type of the sensors that have this unit of response."""
    return next((kind for kind, size in RESPONSE_UNITS.items() if size == unit), "eeg")


def display_unit(unit: float) -> tuple[float, str]:
    """Give the factor from SI, and the name, of the unit that people read."""
    return {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}.get(sensor_type(unit), (1e6, "µV"))


def _electrode(text: str) -> str | None:
    """Give an electrode's one spelling, in capitals, or None if it is unknown."""
    text = re.sub(r"[\s_.()-]", "", text)
    text = _ALIASES.get(text, text)
    for place, pattern in _PLACES.items():
        if match := pattern.fullmatch(text):
            mark = (match[1] or match[2] or "I")[0]
            return place + {"L": "1", "R": "2"}.get(mark, mark)
    if _NECK.fullmatch(text):
        return "CV"
    if match := _SCALP.fullmatch(text):
        return (_BEHIND.get(match[1], match[1]) if match[3] else match[1]) + match[2]
    return text if text in ("A1", "A2", "AI", "AC") else None


def _clean(name: str) -> str:
    name = re.sub('[’‘′´`ʼ"]', "'", name)
    name = re.sub("[‐‑–—−]", "-", unicodedata.normalize("NFKC", name)).upper()
    return re.sub(r"^\s*(EEG|S?SEP)[\s_:-]*", "", name).strip()


@functools.lru_cache(maxsize=4096)
def parse_name(name: str) -> tuple[str | None, str | None]:
    """Split a channel's name into electrode and reference; None where unknown."""
    text = _clean(name)
    if whole := _electrode(text):
        return whole, None
    # A space is the last resort, since "Erb L" has one too.
    for gap in [*re.finditer("[-/:]", text), *re.finditer(r"[_\s]", text)]:
        first, rest = _electrode(text[: gap.start()]), text[gap.end() :].strip(" -")
        if first and (_electrode(rest) or _COMMON.fullmatch(rest)):
            return first, _electrode(rest)
    # MNE numbers channels whose names repeat.
    if (match := re.fullmatch(r"(.+)-\d", text)) is not None:
        return parse_name(match[1])
    return None, None


def _on_scalp(electrode: str | None) -> bool:
    return electrode is not None and _SCALP.fullmatch(electrode) is not None


def is_body(name: str) -> bool:
    """Tell whether the name shows a channel that is not from the head alone."""
    ends = [end for end in parse_name(name) if end]
    if not ends:
        return bool(re.search("ERB|POP", _clean(name)) or _BODY.search(_clean(name)))
    return any(end[:2] in ("EP", "PF", "CV") or end == "AC" for end in ends)


def is_bipolar(name: str) -> bool:
    """Tell whether the name shows two electrodes, neither of them an ear."""
    return parse_name(name)[1] not in (None, "A1", "A2")


def pick_names(info: mne.Info, picks: object = None, *, body: bool = False) -> list[str]:
    """Resolve MNE's ``picks``. By default take the good channels of the head."""
    if picks is not None:
        holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        return list(holder.pick(picks, exclude="bads", verbose="error").ch_names)
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    good = [name for name in kinds if name not in info["bads"] and kinds[name] != "stim"]
    known = {name for name in good if parse_name(name)[0]}
    names = [name for name in good if kinds[name] in _BRAIN_TYPES or name in known]
    names = names or [name for name in good if kinds[name] == "misc"]
    head = [name for name in names if not is_body(name)]
    if body:
        names = [name for name in names if name in head or name in known]
    else:
        names = head or [name for name in names if any(map(_on_scalp, parse_name(name)))]
    if not names:
        raise ValueError(
            f"No good EEG or MEG channel of the head among {info['ch_names'][:8]}; "
            "check the channel types and bads, or name channels with picks."
        )
    return names


@functools.cache
def standard_positions() -> dict[str, np.ndarray]:
    """Give the 10-05 electrodes on fsaverage, in its head frame, by capital name."""
    known = mne.channels.get_builtin_montages()
    kind = "fsaverage_1005" if "fsaverage_1005" in known else "standard_1005"
    montage = mne.channels.make_standard_montage(kind)
    montage.apply_trans(mne.channels.compute_native_head_t(montage), verbose="error")
    places = {k.upper(): v for k, v in montage.get_positions()["ch_pos"].items()}
    return {"O9": places["I1"], "O10": places["I2"]} | places


def has_position(channel: dict) -> bool:
    """Tell whether a channel of an Info has a place."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def electrodes(info: mne.Info, names: list[str]) -> dict[str, tuple[str | None, ...]]:
    """Identify channels by name, or in a cap with other names by position."""
    ends: dict[str, tuple[str | None, ...]] = {name: parse_name(name) for name in names}
    chs = [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=())]
    chs = [ch for ch in chs if ch["ch_name"] in ends and has_position(ch)]
    if len(chs) < 19 or sum(_on_scalp(ends[ch["ch_name"]][0]) for ch in chs) > len(chs) / 2:
        return ends
    # Caps such as BioSemi's use "C3" for another place, so the names count for nothing.
    ends.update({ch["ch_name"]: (None, None) for ch in chs})
    rays = np.array([ch["loc"][:3] for ch in chs]) - (0, 0.01, 0.04)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    for place in ("CP3", "CP4", "CPZ", "FZ", "FPZ"):
        aim = standard_positions()[place] - (0, 0.01, 0.04)
        closeness = rays @ aim / np.linalg.norm(aim)
        if closeness.max() > np.cos(np.radians(20)):
            ends[chs[closeness.argmax()]["ch_name"]] = (place, None)
    return ends


def _candidates(role: str, side: str) -> tuple[str, ...]:
    """List the electrodes that can play a role such as ``CPc``."""
    role = role.upper()
    if role in ("AC", "CV") or role[-1] not in "CI":
        place = _electrode(role) or role
        return _STAND_INS.get(place, (place,))
    left = (role[-1] == "I") == (side == "left")
    number = ("1" if left else "2") if role[:-1] in ("EP", "PF", "A") else "43"[left]
    place = role[:-1] + number
    return _STAND_INS.get(place, (place,)) + _STAND_INS.get(role, (role,))


def place_of(role: str, side: str) -> str:
    """Give the electrode that a role such as ``CPc`` stands for."""
    return _candidates(role, side)[0]


def _label(name: str) -> str:
    """Shorten ``EEG Fz-REF`` to ``Fz``."""
    short = re.sub(r"(?i)^\s*EEG[\s_:-]*(?=[A-Z])", "", name)
    return re.sub(r"(?i)[-_ ]+(REF\d?|AVG?|CAR|AR|LE|[AM][12])$", "", short).strip(". ")


def find_derivations(
    ends: dict[str, tuple[str | None, ...]], component: Component, side: str
) -> list[Derivation]:
    """Choose or build the derivations that show a component, best first."""
    wanted = [
        [_candidates(role, side) for role in text.split("-")] for text in component.derivations
    ]
    found: list[Derivation] = []
    for active, reference in wanted:
        recorded = [
            Derivation(name, name, sign=sign)
            for place in active
            for name, pair in ends.items()
            for sign in (1, -1)
            if pair[::sign][0] == place and pair[::sign][1] in reference
        ]
        found += recorded or _build(ends, active, reference, ("A1", "A2", None))
    # A far-field peak is the same all over the scalp, so it needs its own reference.
    # A peripheral one takes any other reference only for want of its own.
    cortical = _on_scalp(wanted[0][0][0])
    if (not _on_scalp(wanted[0][1][0])) if cortical else found:
        return found
    exact = bool(found)
    used = {name for one in found for name in (one.plus, one.minus)}
    for active, _ in wanted:
        for name, pair in ends.items():
            alone = exact and (not is_bipolar(name) or is_body(name))
            if name in used or alone or (pair[0] in active) == (pair[1] in active):
                continue
            found.append(Derivation(name, name, sign=1 if pair[0] in active else -1))
            used.add(name)
    return found


def _build(
    ends: dict[str, tuple[str | None, ...]],
    active: tuple[str, ...],
    reference: tuple[str, ...],
    commons: tuple[str | None, ...],
) -> list[Derivation]:
    """Subtract two channels that were recorded against the same electrode."""
    for common in commons:
        names = {pair[0]: name for name, pair in ends.items() if pair[1] == common}
        plus = [names[place] for place in active if place in names]
        minus = [names[place] for place in reference if place in names]
        if plus and minus:
            # Between two stand-ins, such as C3 and P3 for CP3, let the data choose.
            count = 1 if active[0] in names else 2
            mirrored = active[0][:-1] == reference[0][:-1]
            others = minus if mirrored else minus[:1] * count
            return [
                Derivation(f"{_label(a)}-{_label(b)}", a, b)
                for a, b in zip(plus[:count], others, strict=False)
            ]
    return []


def merge_derivations(derivations: list[Derivation]) -> list[Derivation]:
    """Keep one of each derivation, whichever way round it is."""
    kept: dict[frozenset, Derivation] = {}
    for one in derivations:
        kept.setdefault(frozenset((one.plus, one.minus)), one)
    return list(kept.values())


def derivation_matrix(derivations: list[Derivation], names: list[str]) -> np.ndarray:
    """Give the weights that turn channels into derivations."""
    matrix = np.zeros((len(derivations), len(names)))
    for row, one in zip(matrix, derivations, strict=True):
        row[names.index(one.plus)] = 1
        if one.minus is not None:
            row[names.index(one.minus)] = -1
    return matrix
