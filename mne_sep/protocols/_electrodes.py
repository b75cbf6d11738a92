"""Electrode names as people write them, and what may stand in for each."""

import functools
import re
import unicodedata

EARS = ("A1", "A2", "AI")
#: The second end of a bipolar channel whose name does not tell where it is.
ELSEWHERE = "?"

_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "M1": "A1", "M2": "A2", "MI": "AI"}
_BEHIND = {"C": "CP", "FP": "AF", "F": "FC"}  # a prime means 2 cm further back
_SCALP = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|F|C|T|P|O|I)(10|[1-9ZCI])(['P]?)")
_SIDED = {
    "EP": re.compile(r"(L|R|LEFT|RIGHT)?(?:ERB'?S?(?:POINT)?|EP)(LEFT|RIGHT|[LR12CI])?"),
    "PF": re.compile(
        r"(L|R|LEFT|RIGHT)?(?:POP(?:LITEAL)?(?:FOSSA)?|PF[DP]?|KNEE)(LEFT|RIGHT|[LR12CI])?"
    ),
}
_UNSIDED = {
    "CV": re.compile(r"(CV|CS|SC|CERV|CERVICAL|NECK)[1-7]?|C[1-7]SP?|C7"),
    "AC": re.compile(r"AC|ANT(ERIOR)?(NECK|CERV(ICAL)?)|JUG(ULUM)?|GLOTTIS|THYROID"),
    "T12": re.compile(r"TH?1[12](SP?)?|LUMB(AR)?|LP"),
    "L1": re.compile(r"L[12](SP?)?"),
    "L3": re.compile(r"L[3-5](SP?)?"),
    "IC": re.compile(r"[LR]?(IC|ILIAC(CREST)?|CREST|HIP)(LEFT|RIGHT|[LR12CI])?|UMB(ILICUS)?"),
    "KN": re.compile(r"[LR]?(K|KN|MEDIALKNEE|PATELLA)(LEFT|RIGHT|[LR12CI])?"),
}
_COMMON = re.compile(r"REF\d?|AVG?|AVERAGE|CAR|AR|LE|COM|GND")
_TRIGGER = re.compile(r"(?i)\s*(trig(ger)?|stim|sti ?\d*)\s*")
_BODY = re.compile(
    r"ERB|POP|EMG|ECG|EKG|EOG|RESP|TRIG|STIM|STATUS|"
    r"(?<![A-Z])(APB|ADM|FDI|TA|AH|BICEPS|THENAR|STI|[LS]\d+S|TH\d+)(?![A-Z])|"
    r"^(ERG|MCG|TEMP|SAO2|LIGHT|SOUND|EVENT)\b"  # the other types of signal that EDF+ has
)
# What may stand in for an electrode, best first.
_STAND_INS = {
    "CP3": ("CP3", "P3", "C3", "CP5", "CP1"),
    "CP4": ("CP4", "P4", "C4", "CP6", "CP2"),
    "CPZ": ("CPZ", "CZ", "PZ"),
    "C3": ("C3", "CP3"),
    "C4": ("C4", "CP4"),
    "CZ": ("CZ", "CPZ", "FCZ"),
    "FC3": ("FC3", "F3", "FC1", "FZ"),
    "FC4": ("FC4", "F4", "FC2", "FZ"),
    "F3": ("F3", "FC3", "F1", "FZ"),
    "F4": ("F4", "FC4", "F2", "FZ"),
    "CPC": ("CPC", "CC"),
    "CPI": ("CPI", "CI"),
    "FZ": ("FZ", "AFZ", "FPZ", "FCZ"),
    "FPZ": ("FPZ", "AFZ", "FZ"),
    "A1": ("A1", "A2"),
    "A2": ("A2", "A1"),
    "T12": ("T12", "L1", "L3"),
}


def _electrode(text: str) -> str | None:
    """Give an electrode's one spelling, in capitals, or None if it is unknown."""
    text = re.sub(r"[\s_.()-]", "", text)
    text = _ALIASES.get(text, text)
    for place, pattern in _SIDED.items():
        if match := pattern.fullmatch(text):
            mark = (match[1] or match[2] or "I")[0]
            return place + {"L": "1", "R": "2"}.get(mark, mark)
    for place, pattern in _UNSIDED.items():
        if pattern.fullmatch(text):
            return place
    if match := _SCALP.fullmatch(text):
        return (_BEHIND.get(match[1], match[1]) if match[3] else match[1]) + match[2]
    return text if text in EARS else None


def is_knee(name: str) -> bool:
    """Tell whether a name calls its electrode "knee", which may be the hollow or its reference."""
    return "KNEE" in name.upper()


def plain_name(name: str) -> str:
    """Give one spelling of a name's primes, dashes, accents and micro signs, to compare it by."""
    name = unicodedata.normalize("NFKC", re.sub("[’‘′´`ʼ]", "'", name))
    return re.sub("[‐‑–—−]", "-", name).replace("μ", "u")


def _without_type(name: str) -> str:
    """Take off EDF+'s type of an evoked potential. In ``EP L`` those letters are Erb's point."""
    typed = re.fullmatch(r"(?i)\s*EP +(?!(?:L|R|LEFT|RIGHT)\b)(\w.*)", name)
    return typed[1] if typed and parse_name(typed[1])[0] else name


def clean_name(name: str) -> str:
    """Give a channel's name in capitals, with plain punctuation and no leading ``EEG``."""
    name = plain_name(_without_type(name)).replace('"', "'").upper()
    return re.sub(r"^\s*(EEG|S?SEP)[\s_:-]*", "", name).strip()


@functools.lru_cache(maxsize=4096)
def parse_name(name: str) -> tuple[str | None, str | None]:
    """Split a channel's name into electrode and reference. None is unknown, or common."""
    text = clean_name(name)
    if whole := _electrode(text):
        return whole, None
    # A space is the last resort, since "Erb L" has one too.
    for gap in [*re.finditer("[-/:]", text), *re.finditer(r"[_\s]", text)]:
        first, rest = _electrode(text[: gap.start()]), text[gap.end() :].strip(" -")
        second = _electrode(rest)
        if first and second and first[:2] == second[:2] == "PF":
            # Beside the hollow of the knee, "Knee" is its reference.
            if is_knee(rest) != is_knee(text[: gap.start()]):
                return (first, "KN") if is_knee(rest) else ("KN", second)
        if first and first == second:  # two electrodes at one site, such as PFd-PFp
            return first, ELSEWHERE
        if first in ("T12", "L1", "L3") and is_scalp(second) and rest.startswith("T"):
            return first, ELSEWHERE  # in T12-T6 the second is a vertebra too
        if first and (second or _COMMON.fullmatch(rest)):
            return first, second
    # MNE numbers channels whose names repeat.
    if (match := re.fullmatch(r"(.+)-\d", text)) is not None:
        return parse_name(match[1])
    first = _electrode(text.partition("-")[0])
    return (first, ELSEWHERE) if first and not is_head(first) else (None, None)


def is_scalp(electrode: str | None) -> bool:
    """Tell whether an electrode is on the scalp."""
    if electrode is None or electrode in _UNSIDED:
        return False
    return _SCALP.fullmatch(electrode) is not None


def is_head(electrode: str | None) -> bool:
    """Tell whether an electrode is on the scalp or an ear."""
    return is_scalp(electrode) or electrode in EARS


def is_body(name: str) -> bool:
    """Tell whether the name shows a channel that is not from the head alone."""
    ends = [end for end in parse_name(name) if end]
    if not ends:
        return _BODY.search(clean_name(name)) is not None
    return not all(map(is_head, ends))


def is_trigger(name: str) -> bool:
    """Tell whether the name is that of a trigger line."""
    return _TRIGGER.fullmatch(name) is not None


def candidates(role: str, side: str) -> tuple[str, ...]:
    """List the electrodes that can play a role such as ``CPc``, best first."""
    role = role.upper()
    if role in _UNSIDED or role[-1] not in "CI":
        place = _electrode(role) or role
        return _STAND_INS.get(place, (place,))
    left = (role[-1] == "I") == (side == "left")
    if role[:-1] in ("EP", "PF", "A"):
        place = role[:-1] + ("1" if left else "2")
    else:
        place = role[:-1] + ("3" if left else "4")
    return _STAND_INS.get(place, (place,)) + _STAND_INS.get(role, (role,))


def place_of(role: str, side: str) -> str:
    """Give the electrode that a role such as ``CPc`` stands for."""
    return candidates(role, side)[0]


def short_name(name: str) -> str:
    """Shorten ``EEG Fz-REF`` to ``Fz``."""
    short = re.sub(r"(?i)^\s*EEG[\s_:-]*(?=[A-Z])", "", _without_type(name))
    return re.sub(r"(?i)[-_ ]+(REF\d?|AVG?|CAR|AR|LE|COM)$", "", short).strip(". ")
