"""The built-in protocols, and their limbs as people write them."""

import re
from dataclasses import replace
from typing import Any

from ._component import Component
from ._protocol import ERP_BAND, LATE_AMPLITUDE, Protocol, broad_components, level_of

_ARM, _ARM_FAR, _ERB = ("CPc-Fz", "CPc-CPi"), ("CPi-EPc", "Fz-Ai"), ("EPi-EPc", "EPi-Fz")
_LEG, _LEG_FAR = ("CPz-Fpz", "CPi-CPc", "CPz-CPc"), ("Fpz-Cv", "Fpz-Ai")
_KNEE, _NECK = ("PFi-KN", "PFi-PFc"), ("Cv-AC", "Cv-Fz")
# The windows reach from a small child's latency to that of badly slowed conduction.
# The N20 arises in the wall of the central sulcus, and the P22 on a crown (Allison et al. 1989).
_N20 = Component("N20", -1, (0.012, 0.040), _ARM, 0.020, 0.0018, generator="hand")
_P22 = Component("P22", 1, (0.0175, 0.026), ("FCc-Ai", "Fz-CPi"), 0.022, 0.002, late=True)
# MEG cannot see the radial P25. Its second wave is the P35m, whose current points backward.
_P35M = Component("P25", 1, (0.018, 0.06), _ARM, 0.032, 0.0035, (0.004, 0.02), label="P35m")
_MEDIAN = Protocol(
    "median",
    (
        replace(_N20, orientation="tangential"),
        Component("P25", 1, (0.014, 0.051), _ARM, 0.026, 0.0025, (0.002, 0.011)),
        Component("N9", -1, (0.0055, 0.020), _ERB, 0.0098, 0.0009, level="peripheral"),
        Component("N13", -1, (0.008, 0.026), _NECK, 0.0132, 0.0012, level="spinal"),
        Component("P14", 1, (0.009, 0.027), _ARM_FAR, 0.0143, 0.0012, level="subcortical"),
    ),
    window=(0.012, 0.060),
    magnetic=(replace(_N20, orientation="tangential", label="N20m"), _P35M),
)
_TIBIAL = Protocol(
    "tibial",
    (
        Component("P37", 1, (0.024, 0.070), _LEG, 0.039, 0.003, generator="foot"),
        Component("N45", -1, (0.028, 0.087), _LEG, 0.048, 0.0035, (0.004, 0.017)),
        Component("N8", -1, (0.005, 0.021), _KNEE, 0.0085, 0.0009, level="peripheral"),
        Component("N22", -1, (0.013, 0.039), ("T12-IC",), 0.022, 0.002, level="spinal"),
        Component("P31", 1, (0.019, 0.053), _LEG_FAR, 0.0305, 0.002, level="subcortical"),
    ),
    window=(0.024, 0.090),
)
_TIBIAL = replace(
    _TIBIAL, magnetic=tuple(replace(c, label=f"{c.name}m") for c in _TIBIAL.components[:2])
)


def _field(name: str, sign: int, span: tuple[float, float], width: float, area: str) -> Component:
    """Describe a late magnetic field. A ``sign`` of 0 leaves its direction open."""
    middle = (span[0] + span[1]) / 2
    return Component(
        name,
        sign or 1,
        span,
        ("CPc-Fz",),
        middle,
        width,
        late=True,
        mean_window=(middle - width, middle + width),
        generator=area,
        sensors="meg",
        either_sign=not sign,
        label=name,
    )


# In SI a current that points forward counts as negative, as the N20 does.
_LATE_FIELDS = (
    _field("P35m", 1, (0.026, 0.044), 0.004, "hand"),
    _field("N45m", -1, (0.037, 0.057), 0.005, "hand"),
    _field("P60m", 1, (0.045, 0.079), 0.008, "hand"),
)
_SII = tuple(_field(area, 0, (0.07, 0.14), 0.016, area) for area in ("SIIc", "SIIi"))
_LATE_ARM = (
    replace(_P22, orientation="radial"),
    Component("N30", -1, (0.026, 0.038), ("Fc-Ai", "Fz-CPi"), 0.031, 0.0035, late=True),
    *(
        Component(name, sign, window, where, latency, width, late=True, mean_window=mean)
        for name, sign, window, where, latency, width, mean in (
            ("P45", 1, (0.037, 0.054), ("Cc-Ai", "CPc-Ai", "CPc-Fz"), 0.045, 0.005, (0.04, 0.05)),
            ("N60", -1, (0.052, 0.08), ("Cc-Ai", "FCc-Ai", "CPc-Fz"), 0.063, 0.007, (0.055, 0.075)),
            ("P100", 1, (0.078, 0.125), ("CPc-Ai",), 0.1, 0.012, (0.08, 0.12)),
            ("N140", -1, (0.115, 0.18), ("Cz-Ai",), 0.14, 0.016, (0.12, 0.17)),
        )
    ),
)
_VERTEX = ("CPz-Fpz", "Cz-Ai")
_LATE_LEG = (
    Component("P60", 1, (0.053, 0.07), _VERTEX, 0.06, 0.005, late=True, mean_window=(0.055, 0.068)),
    Component(
        "N75", -1, (0.068, 0.095), _VERTEX, 0.078, 0.008, late=True, mean_window=(0.07, 0.09)
    ),
)
_TOUCH = tuple(
    Component(name, sign, window, where, latency, width, late=True, mean_window=mean)
    for name, sign, window, where, latency, width, mean in (
        ("P50", 1, (0.038, 0.067), ("CPc-Ai", "Cc-Ai", "CPc-Fz"), 0.05, 0.007, (0.04, 0.06)),
        ("N80", -1, (0.063, 0.097), ("Cc-Ai", "CPc-Ai", "CPc-Fz"), 0.078, 0.008, (0.07, 0.09)),
        ("P100", 1, (0.085, 0.127), ("CPc-Ai", "Cz-Ai", "CPc-Fz"), 0.103, 0.011, (0.09, 0.115)),
        ("N140", -1, (0.115, 0.185), ("Cz-Ai", "Cc-Ai"), 0.145, 0.016, (0.12, 0.17)),
    )
)
# The fields after a tap are named as by Jones et al. (2007). Their directions differ by study.
_TOUCH_FIELDS = tuple(
    replace(_field(name, 0, window, width, "hand"), label=label)
    for name, label, window, width in (
        ("P50", "M50", (0.036, 0.061), 0.006),
        ("N80", "M70", (0.059, 0.091), 0.009),
        ("P100", "M100", (0.089, 0.121), 0.009),
        ("N140", "M135", (0.119, 0.17), 0.015),
    )
)
_TACTILE = Protocol(
    "tactile",
    _TOUCH,
    (0.03, 0.185),
    ERP_BAND,
    LATE_AMPLITUDE,
    stimulus="mechanical",
    magnetic=_TOUCH_FIELDS + _SII,
)
# The windows hold the response from a foot too, which is some 50 ms later.
_N2 = Component("N2", -1, (0.15, 0.35), ("Cz-Ai",), 0.21, 0.025, largest=True)
_P2 = Component("P2", 1, (0.25, 0.55), ("Cz-Ai",), 0.35, 0.045, (0.06, 0.25), largest=True)
_LASER = Protocol(
    "laser",
    (replace(_N2, mean_window=(0.18, 0.25)), replace(_P2, mean_window=(0.3, 0.42))),
    (0.12, 0.55),
    (0.3, 40.0),
    4e-6,
    stimulus="laser",
)
#: The high-pass for late waves, in Hz.
_LATE_HIGHPASS = 0.5
#: The volley from a finger has the hand to cross first, in s.
_FINGER_DELAY = 0.003
SIDE_WORDS = {"left": {"left", "l", "lt", "links"}, "right": {"right", "r", "rt", "rechts"}}


def _from_finger(components: tuple[Component, ...]) -> tuple[Component, ...]:
    def later(span: tuple[float, float]) -> tuple[float, float]:
        return span[0] + _FINGER_DELAY, span[1] + _FINGER_DELAY

    return tuple(
        replace(
            component,
            window=later(component.window),
            latency=component.latency + _FINGER_DELAY,
            mean_window=component.mean_window and later(component.mean_window),
        )
        for component in components
    )


_FINGER = Protocol(
    "finger",
    _from_finger(_MEDIAN.components),
    (0.015, 0.063),
    amplitude=0.3e-6,
    magnetic=_from_finger(_MEDIAN.magnetic),
)
# On the rat's skull the first wave is positive. Anaesthesia and cold delay it a good deal.
# A small wavelet comes before it, so it is known by its size.
_SCREWS = ("Cc-Fz",)
_FORELIMB = Protocol(
    "rat-forelimb",
    (
        Component("P1", 1, (0.006, 0.022), _SCREWS, 0.011, 0.0016, largest=True),
        Component("N1", -1, (0.008, 0.035), _SCREWS, 0.017, 0.003, (0.002, 0.013), largest=True),
    ),
    window=(0.006, 0.045),
    amplitude=2e-6,
    species="rat",
)
_HINDLIMB = Protocol(
    "rat-hindlimb",
    (
        Component("P1", 1, (0.009, 0.030), _SCREWS, 0.016, 0.002, largest=True),
        Component("N1", -1, (0.012, 0.046), _SCREWS, 0.023, 0.0035, (0.003, 0.016), largest=True),
    ),
    window=(0.009, 0.055),
    amplitude=2e-6,
    species="rat",
)
_WHISKER = Protocol(
    "rat-whisker",
    (
        Component("P1", 1, (0.007, 0.024), _SCREWS, 0.013, 0.0018, largest=True),
        Component("N1", -1, (0.01, 0.038), _SCREWS, 0.02, 0.003, (0.003, 0.014), largest=True),
    ),
    window=(0.006, 0.048),
    amplitude=2e-6,
    species="rat",
    stimulus="mechanical",
)
_ULNAR = replace(_MEDIAN, name="ulnar")
# The pudendal response has the tibial one's shape and latency, on the midline (Eccher 2014). Its
# spinal wave is too small to be judged.
_MIDLINE = ("CPz-Fpz",)
_PUDENDAL = Protocol(
    "pudendal",
    (
        Component("P40", 1, (0.026, 0.075), _MIDLINE, 0.04, 0.003, generator="foot"),
        Component("N50", -1, (0.03, 0.093), _MIDLINE, 0.05, 0.004, (0.004, 0.018)),
    ),
    window=(0.026, 0.095),
    amplitude=0.3e-6,
)
# The newborn's median nerve gives a broad N1, at 23-39 ms at term and at some 55 ms five weeks
# before. The arm is short, so the waves of the nerve and the cord are early.
_NEONATAL = Protocol(
    "neonatal",
    (
        Component("N1", -1, (0.018, 0.075), _ARM, 0.033, 0.004, generator="hand"),
        Component("P1", 1, (0.023, 0.11), _ARM, 0.047, 0.006, (0.005, 0.035)),
        Component("N9", -1, (0.0045, 0.014), _ERB, 0.007, 0.0009, level="peripheral"),
        Component("N13", -1, (0.007, 0.018), _NECK, 0.0105, 0.0012, level="spinal"),
    ),
    window=(0.018, 0.12),
    band=(1.0, 600.0),
    amplitude=0.3e-6,
)
_OF_PEOPLE = (_MEDIAN, _ULNAR, _TIBIAL, _FINGER, _PUDENDAL, _NEONATAL, _TACTILE, _LASER)
_PROTOCOLS = {protocol.name: protocol for protocol in (*_OF_PEOPLE, _FORELIMB, _HINDLIMB, _WHISKER)}
#: A response is giant from this size on, peak to peak in V. Laboratories draw the line at 8-10 µV.
GIANT = 10e-6
#: The wave that grows most in a giant response, and is measured only there.
_N33 = Component("N33", -1, (0.022, 0.066), _ARM, 0.033, 0.0035, (0.003, 0.018), level="cortical")
#: The later waves of each protocol, in EEG and in MEG.
_LATE = {
    "median": (_LATE_ARM, _LATE_FIELDS + _SII),
    "ulnar": (_LATE_ARM, _LATE_FIELDS + _SII),
    "tibial": (_LATE_LEG, (_field("P60m", 0, (0.053, 0.08), 0.007, "foot"), *_SII)),
    "finger": (_from_finger(_LATE_ARM), _from_finger(_LATE_FIELDS + _SII)),
}
#: What each protocol stimulates, in words.
SITES = {name: f"{name} nerve" for name in ("median", "ulnar", "tibial", "pudendal")}
SITES |= {"neonatal": "newborn's median nerve"}
SITES |= {"finger": "finger", "rat-forelimb": "rat's forelimb", "rat-hindlimb": "rat's hindlimb"}
SITES |= {"rat-whisker": "rat's whiskers", "tactile": "skin", "laser": "skin"}
PROTOCOLS = tuple(_PROTOCOLS)
#: The nerves that a label such as ``Tib L`` can name.
NERVES = ("median", "ulnar", "tibial", "finger", "pudendal")


def get_protocol(nerve: str | Protocol, *, late: bool = False) -> Protocol:
    """Look up the protocol of a nerve.

    Parameters
    ----------
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"``, ``"finger"``, ``"pudendal"`` or ``"neonatal"`` (a
        newborn's median nerve) for shocks; ``"tactile"`` or ``"laser"``; ``"rat-forelimb"``,
        ``"rat-hindlimb"``, ``"rat-whisker"``; or a protocol, which is passed through.
    late : bool
        Whether to add the later cortical waves: P22, N30, P45, N60, P100 and N140 for the arm,
        and P60 and N75 for the leg. MEG gets the N45m, the P60m and the responses of SII.
        :func:`make_epochs` then cuts longer epochs, and high-passes at 0.5 Hz.

    Returns
    -------
    Protocol
        The nerve's components, windows and band.

    Examples
    --------
    >>> import mne_sep
    >>> mne_sep.get_protocol("median").with_windows(N20=(0.02, 0.034)).components[0].window
    (0.02, 0.034)
    """
    if isinstance(nerve, Protocol):
        protocol = nerve
    elif isinstance(nerve, str) and nerve.lower() in _PROTOCOLS:
        protocol = _PROTOCOLS[nerve.lower()]
    else:
        names = ", ".join(PROTOCOLS)
        raise ValueError(f"Unknown nerve {nerve!r}; use {names} or your own Protocol.")
    if not late or broad_components(protocol):
        return protocol
    if not has_late_waves(protocol):
        raise ValueError(
            f"No late waves are known for {protocol.name}; add your own, as Component(late=True)."
        )
    potentials, fields = _LATE[protocol.name]
    return replace(
        protocol,
        components=protocol.components + potentials,
        magnetic=protocol.magnetic + fields,
        band=(min(protocol.band[0], _LATE_HIGHPASS), protocol.band[1]),
    )


def has_late_waves(protocol: Protocol) -> bool:
    """Tell whether later waves are known for a protocol."""
    return protocol.name in _LATE


def giant_wave(protocol: Protocol) -> Component | None:
    """Give the wave that follows the first two in a giant response, if one is known."""
    return _N33 if protocol.name in ("median", "ulnar") else None


def wave_levels(protocol: Protocol) -> dict[str, str]:
    """Give the level of the pathway of each wave that may be measured."""
    waves = filter(None, (*protocol.components, giant_wave(protocol)))
    return {wave.name: level_of(wave) for wave in waves}


def nerve_of(protocol: Protocol) -> str:
    """Give the nerve that labels name for a protocol's stimuli."""
    return "median" if protocol.name == "neonatal" else protocol.name


def is_of_adults(protocol: Protocol) -> bool:
    """Tell whether a protocol is for people of the size and the latencies of adults."""
    return protocol.species == "human" and protocol.name != "neonatal"


def may_be_midline(protocol: Protocol) -> bool:
    """Tell whether a nerve is often stimulated on both sides at once, and so needs no side."""
    return protocol.name == "pudendal"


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
    if SITES.get(nerve) == "skin":
        return f"{nerve} stimulation"
    return SITES.get(nerve, f"{nerve} protocol")


def stimulation_words(nerve: str, stimulus: str) -> str:
    """Write the stimulation for a methods paragraph."""
    if nerve not in SITES:
        return f"{stimulus} stimulation ({nerve_words(nerve)})"
    kind = "" if stimulus == "electric" else f"{stimulus} "
    return f"{kind}stimulation of the {SITES[nerve]}"


def parse_limb(limb: object) -> tuple[Protocol, str]:
    """Give the protocol and the side of ``"median right"``, or of a pair (nerve, side)."""
    nerve: Any
    parts = limb if isinstance(limb, tuple | list) else re.split(r"[\s:]+", str(limb).strip())
    if isinstance(limb, Protocol):
        raise ValueError(f"A limb needs its side too; give ({limb.name} protocol, 'right').")
    if len(parts) == 2 and (isinstance(parts[0], Protocol) or parts[0] in PROTOCOLS):
        nerve, side = parts[0], read_side(str(parts[1]))
    else:
        nerve, side = read_label(" ".join(map(str, parts)))
    if nerve is None or side is None:
        raise ValueError(
            "A limb is a nerve and a side, such as 'median right' (--limb 1=median:right) or "
            f"(protocol, 'right'); got {limb!r:.80}."
        )
    return get_protocol(nerve), side
