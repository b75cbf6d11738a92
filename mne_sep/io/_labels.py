"""Take a waveform's label apart, so that every word of it is accounted for."""

import functools
import itertools
import re
from typing import NamedTuple

from ..protocols import ELSEWHERE, SIDE_WORDS, limb_name, parse_name, read_label, read_side
from ._text import CLOCK

#: What stands between the cells of several header rows in one label.
JOIN = " | "
SWEEP = re.compile(r"(?i)sweep|trial|epoch")
_TIME = re.compile(r"(?i)\W*(time|zeit|temps|tiempo|tempo|latency|t|ms|s|sec)(?![a-z]|\W*\d)")
_UNIT = re.compile(
    r"(?i)[\s_,]*[(\[]\s*(micro|milli|nano|[umn])?v(olts?)?\s*[)\]]|[\s_/,]+(in )?[umn]V\b"
)
_NUMBERED = r"rep(lication|licate|eat)?|run|average|avg|set|trace|trial|sweep|epoch"
_REPLICATION = re.compile(rf"(?i)[\s_#(:-]*(?<![a-z])({_NUMBERED})[\s_.#-]*(\d+|[AB]\b)\)?[\s_:-]*")
_COUNTER = re.compile(r"[\s_#.]+\(?\d+\)?$|\(\d+\)$")
_NAVE = re.compile(r"(?i)[(\[]?\b(?:n\s*=\s*(\d+)|(\d+)\s*(?:sweeps|trials|epochs))\b[)\]]?")
#: Statistics of the other columns. Alone, "median" is one; with a channel, it is the nerve.
_MEAN = re.compile(r"(?i)(^|[\s_(-]+)(grand[\s_]*)?(mean|average|avg|sum|total)\)?$|^median$")
_SPREAD = re.compile(r"(?i)(^|[\s_(-]+)(sd|std|stdev|sem|se|min|max)\)?$")
_SIDE_WORD = "|".join(sorted(set.union(*SIDE_WORDS.values()), key=lambda word: (-len(word), word)))
_SIDE = rf"\(?(?:{_SIDE_WORD})\)?\.?"
_NERVE = (
    r"(?:n\.\s*|post(?:erior|\.)?\s*)?(?:med(?:ian(?:us)?)?|uln(?:ar(?:is)?)?|tib(?:ial(?:is)?)?|"
    r"finger|pud(?:endal(?:is)?)?)\.?(?:[\s_]+(?:nerve|n\.?)(?![a-z0-9]))?"
)
_LIMB = re.compile(
    rf"(?i)(?<![a-z0-9])({_SIDE}[\s_-]*)?{_NERVE}(?(1)|([\s_,-]*{_SIDE})?)(?![a-z0-9])[\s_:/-]*"
)
#: Words that say nothing more, and the clinics' names for two halves of the sweeps.
_FILLER = re.compile(
    r"(?i)\W*(s?sep|eeg|nerve|side|stim\w*|ch(an(nel)?)?\d*|amplitude|voltage|[ab]|odd|even)?\W*"
)


class Label(NamedTuple):
    """The parts of a label such as ``Med L C4'-Fz rep 2 (uV)``."""

    channel: str
    limb: str
    #: The words that are not understood, such as those of a condition.
    words: tuple[str, ...]
    numbered: bool
    #: "mean" or "spread" where it is a statistic of other waveforms.
    summary: str
    nave: int | None
    #: The time of day, as it is written.
    clock: str = ""


def is_time(label: str) -> bool:
    """Tell whether a label is that of a time axis."""
    return any(map(_TIME.match, label.split(JOIN)))


def limbs_in(text: str) -> set[tuple[str | None, str | None]]:
    """Give each limb that a text names with its side."""
    return {limb for found in _LIMB.finditer(text) if all(limb := read_label(found[0]))}


def _derivation(text: str) -> tuple[int, int] | None:
    """Find the words that name electrodes: two rather than one, and as many words as can."""
    ranked = []
    words = list(re.finditer(r"[^\s_|:,()\[\]]+", text))
    for first, last in itertools.combinations_with_replacement(words, 2):
        name = text[first.start() : last.end()]
        electrode, reference = parse_name(name)
        titled = re.fullmatch(r"(?i)s?sep", first[0])
        if electrode and not titled and "|" not in name and not name.endswith("-"):
            rank = (reference not in (None, ELSEWHERE), "-" in name, len(name))
            ranked.append((rank, (first.start(), last.end())))
    return max(ranked)[1] if ranked else None


def _without_counter(part: str) -> str:
    """Take off a closing number. "Erb 1" is an electrode, and "C3-Fz 1" a replication."""
    bare = _COUNTER.sub("", part)
    span, own = _derivation(bare), _derivation(part)
    if span is None:
        return "" if part.isdigit() else part
    if own and parse_name(part[slice(*own)])[0] != parse_name(bare[slice(*span)])[0]:
        return part
    return bare


@functools.lru_cache(maxsize=4096)
def split_label(label: str) -> Label:
    """Split a label, which may be joined from several header rows."""
    nave = next((int(found[1] or found[2]) for found in _NAVE.finditer(label)), None)
    clock = next((found[0] for found in CLOCK.finditer(label)), "")
    limb, summary, numbered, parts = "", "", bool(clock), []
    for part in _UNIT.sub("", _NAVE.sub("", CLOCK.sub("", label))).split(JOIN):
        part = part.strip(" |")
        if JOIN in label or not _MEAN.fullmatch(part):
            limb += " ".join(found[0] for found in _LIMB.finditer(part)) + " "
            part = _LIMB.sub(" ", part)
        part, count = _REPLICATION.subn(" ", part)
        for kind, pattern in (("mean", _MEAN), ("spread", _SPREAD)):
            part, found = pattern.subn("", part.strip())
            summary = kind if found else summary
        parts.append(_without_counter(part))
        numbered |= bool(count) or parts[-1] != part
    text = JOIN.join(filter(None, parts))
    start, stop = _derivation(text) or (0, 0)
    words = re.findall(r"[^\s_|:,()\[\]]+", f"{text[:start]} {text[stop:]}")
    sides = [word for word in words if re.fullmatch(_SIDE, word, re.IGNORECASE)]
    words = [word for word in words if word not in sides]
    nerve, side = read_label(limb)[0], read_side(" ".join([limb, *sides]))
    if not stop:  # no electrode is named, so the words are the channel's name
        channel = " ".join(words) if sides or JOIN in text else text
        words = []
    else:
        channel, words = text[start:stop], [word for word in words if not _FILLER.fullmatch(word)]
    if side is None:  # both are named
        words += sides
    return Label(channel, limb_name(nerve, side), tuple(words), numbered, summary, nave, clock)
