"""Limbs as people write them, and as we write them back."""

import re
from typing import Any

from ._known import NERVES, PROTOCOLS, SITES, get_protocol
from ._protocol import Protocol

SIDE_WORDS = {"left": {"left", "l", "lt", "links"}, "right": {"right", "r", "rt", "rechts"}}


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def read_side(text: str) -> str | None:
    """Give the side that a label such as ``Lt`` names, if just one."""
    sides = {side for side, names in SIDE_WORDS.items() if names & {*_words(text)}}
    return sides.pop() if len(sides) == 1 else None


def read_label(text: str) -> tuple[str | None, str | None]:
    """Give the nerve and the side that a label such as ``Tib L`` names, if just one."""
    nerves = {n for n in NERVES for word in _words(text) if word in (n, n[:3], n + "us", n + "is")}
    return (nerves.pop(), read_side(text)) if len(nerves) == 1 else (None, None)


def limb_name(nerve: str | None, side: str | None) -> str:
    """Write what is known of a limb, as in ``median right``."""
    return " ".join(filter(None, (nerve, side)))


def nerve_words(nerve: str) -> str:
    """Write what was stimulated, as in ``median nerve``, or else name the protocol."""
    return SITES.get(nerve, f"{nerve} protocol")


def stimulation_words(nerve: str, stimulus: str) -> str:
    """Write the stimulation for a methods paragraph."""
    if nerve in SITES and stimulus == "electric":
        return f"stimulation of the {SITES[nerve]}"
    return f"{stimulus} stimulation ({nerve_words(nerve)})"


def parse_limb(limb: object) -> tuple[Protocol, str]:
    """Give the protocol and the side of ``"median right"``, or of a pair (nerve, side)."""
    nerve: Any
    parts = limb if isinstance(limb, tuple | list) else (limb,)
    if len(parts) == 2 and (isinstance(parts[0], Protocol) or parts[0] in PROTOCOLS):
        nerve, side = parts[0], read_side(str(parts[1]))
    elif isinstance(limb, Protocol):
        raise ValueError(f"A limb needs its side too; give ({limb.name} protocol, 'right').")
    else:
        nerve, side = read_label(" ".join(map(str, parts)))
    if nerve is None or side is None:
        raise ValueError(
            "A limb is a nerve and a side, such as 'median right' (--limb 1=median:right) or "
            f"(protocol, 'right'); got {limb!r:.80}."
        )
    return get_protocol(nerve), side
