"""What is known of each nerve: components, windows, derivations and bands."""

import re
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ._electrodes import is_scalp, parse_name

SIDES = ("left", "right")
#: The levels of the pathway, in the order in which the volley passes them.
LEVELS = ("peripheral", "spinal", "subcortical", "cortical")
#: A following peak's width grows with this power of its lag.
_LAG_POWER = 0.6


@dataclass(frozen=True)
class Component:
    """One peak of the response.

    Parameters
    ----------
    name : str
        The peak's name, such as ``"N20"``.
    polarity : int
        Its sign, -1 or 1, in the derivations as they are written.
    window : tuple of float
        Where to search, in s. This is a search range, not a clinical norm.
    derivations : tuple of str
        Active and reference electrode, best first, such as ``"CPc-Fz"``. A final
        ``c`` or ``i`` means contralateral or ipsilateral to the stimulus.
    latency : float
        A typical latency, in s.
    width : float
        A typical width, as the standard deviation of a Gaussian, in s.
    lag : tuple of float | None
        For a peak that follows the component listed before it, in the same
        derivations: the least and the most time between them, in s.
    late : bool
        Whether it is one of the later cortical waves. These are read against the baseline,
        have no part in the verdict, and are searched as much later as the first peak is late.
    mean_window : tuple of float | None
        For a broad late wave, the window over which its mean amplitude is taken, in s.
    channels : tuple of str
        The recorded channel that shows the peak, or an active and a reference channel. They
        replace ``derivations``; see :meth:`Protocol.with_electrodes`.
    """

    name: str
    polarity: int
    window: tuple[float, float]
    derivations: tuple[str, ...]
    latency: float
    width: float = 0.002
    lag: tuple[float, float] | None = None
    _: KW_ONLY
    late: bool = False
    mean_window: tuple[float, float] | None = None
    channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Refuse values that cannot describe a peak."""
        if self.polarity not in (-1, 1):
            raise ValueError(f"The polarity of {self.name} must be -1 or 1.")
        if not (0 < self.window[0] < self.window[1] <= 0.5 and self.width > 0):
            raise ValueError(
                f"The window of {self.name} must be (start, stop) in seconds, within "
                f"0-0.5, and its width positive; got {self.window} and {self.width}."
            )
        if not self.derivations or any(d.count("-") != 1 for d in self.derivations):
            raise ValueError(f"Give the derivations of {self.name} as a tuple like ('CPc-Fz',).")
        if self.mean_window and not (self.late and 0 < self.mean_window[0] < self.mean_window[1]):
            raise ValueError(
                f"The mean_window of {self.name} must be (start, stop) in seconds, and needs "
                "late=True."
            )


@dataclass(frozen=True)
class Protocol:
    """What to expect from stimulating one nerve.

    Parameters
    ----------
    name : str
        The nerve's name.
    components : tuple of Component
        The peaks. The first is the main cortical peak.
    window : tuple of float
        The part of the sweep that holds the early cortical response, in s.
    band : tuple of float
        The pass band of :func:`make_epochs`, in Hz.
    amplitude : float
        The smallest response that matters, peak to peak, in V. The verdict is "absent"
        only where one of this size would have been seen.
    species : str
        Only for ``"human"`` are the head's geometry and the usual latencies of adults used.

    See Also
    --------
    get_protocol : The built-in protocols, to start from.
    """

    name: str
    components: tuple[Component, ...]
    window: tuple[float, float]
    band: tuple[float, float] = (5.0, 600.0)
    amplitude: float = 0.5e-6
    _: KW_ONLY
    species: str = "human"

    def __post_init__(self) -> None:
        """Refuse values that cannot describe a response."""
        if not self.components or self.components[0].lag is not None or self.components[0].late:
            raise ValueError("A protocol needs a first component, without a lag and not late.")
        if not (0 < self.window[0] < self.window[1] and self.amplitude > 0):
            raise ValueError("Give window as (start, stop) in s, and amplitude in V.")
        if not 0 <= self.band[0] < self.band[1]:
            raise ValueError(f"band must be (low, high) in Hz, got {self.band}.")

    def with_windows(self, **windows: tuple[float, float]) -> "Protocol":
        """Copy the protocol with other search windows.

        Parameters
        ----------
        **windows : tuple of float
            New windows by component, in s, as in ``N20=(0.020, 0.034)``. A peak that
            follows a changed one moves with it, unless it is named too. A broad late wave
            has its mean amplitude taken over the new window.

        Returns
        -------
        Protocol
            The changed copy.
        """
        names = [component.name for component in self.components]
        if unknown := sorted(set(windows) - set(names)):
            raise ValueError(f"No component {unknown[0]}; choose from {names}.")
        changed: list[Component] = []
        for old in self.components:
            window = windows.get(old.name, old.window)
            if old.lag and old.name not in windows and changed[-1].name in windows:
                start, stop = changed[-1].window
                window = (start + old.lag[0], stop + old.lag[1])
            latency = old.latency if window == old.window else float(np.mean(window))
            mean_window = old.mean_window and windows.get(old.name, old.mean_window)
            changed.append(replace(old, window=window, latency=latency, mean_window=mean_window))
        main = groups(replace(self, components=tuple(changed)))[0]
        start = min(self.window[0], main[0].window[0])
        stop = max(self.window[1], main[-1].window[1])
        return replace(self, components=tuple(changed), window=(start, stop))

    def with_electrodes(self, active: str, reference: str | None = None) -> "Protocol":
        """Copy the protocol, to read the first cortical peaks in channels that you name.

        Use this where names tell no place, as those of the screws in a rat's skull.

        Parameters
        ----------
        active : str
            The channel over the cortex that responds, opposite the stimulated limb.
        reference : str | None
            The channel to subtract from it. None takes ``active`` as it was recorded.

        Returns
        -------
        Protocol
            The changed copy.
        """
        channels = (active,) if reference is None else (active, reference)
        if not all(isinstance(name, str) and name for name in channels) or active == reference:
            raise ValueError("Name one channel, or two different ones, as in ('S1 left', 'Ref').")
        main = groups(self)[0]
        named = [replace(c, channels=channels) if c in main else c for c in self.components]
        return replace(self, components=tuple(named))


_ARM = ("CPc-Fz", "CPc-CPi")
_LEG = ("CPz-Fpz", "CPi-CPc", "CPz-CPc")
# The windows reach from a small child's latency to that of badly slowed conduction.
_MEDIAN = Protocol(
    "median",
    (
        Component("N20", -1, (0.012, 0.040), _ARM, 0.020, 0.0018),
        Component("P25", 1, (0.014, 0.051), _ARM, 0.026, 0.0025, (0.002, 0.011)),
        Component("N9", -1, (0.0055, 0.020), ("EPi-EPc", "EPi-Fz"), 0.0098, 0.0009),
        Component("N13", -1, (0.008, 0.026), ("Cv-AC", "Cv-Fz"), 0.0132, 0.0012),
        Component("P14", 1, (0.009, 0.027), ("CPi-EPc", "Fz-Ai"), 0.0143, 0.0012),
    ),
    window=(0.012, 0.060),
)
_TIBIAL = Protocol(
    "tibial",
    (
        Component("P37", 1, (0.024, 0.070), _LEG, 0.039, 0.003),
        Component("N45", -1, (0.028, 0.087), _LEG, 0.048, 0.0035, (0.004, 0.017)),
        Component("N8", -1, (0.005, 0.021), ("PFi-KN", "PFi-PFc"), 0.0085, 0.0009),
        Component("N22", -1, (0.013, 0.039), ("T12-IC",), 0.022, 0.002),
        Component("P31", 1, (0.019, 0.053), ("Fpz-Cv", "Fpz-Ai"), 0.0305, 0.002),
    ),
    window=(0.024, 0.090),
)
_LATE_ARM = (
    Component("P22", 1, (0.0175, 0.026), ("FCc-Ai", "Fz-CPi"), 0.022, 0.002, late=True),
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
#: The high-pass for late waves, in Hz.
_LATE_HIGHPASS = 0.5
#: The volley from a finger has the hand to cross first, in s.
_FINGER_DELAY = 0.003


def _from_finger(components: tuple[Component, ...]) -> tuple[Component, ...]:
    def later(span: tuple[float, float]) -> tuple[float, float]:
        return span[0] + _FINGER_DELAY, span[1] + _FINGER_DELAY

    return tuple(
        replace(
            one,
            window=later(one.window),
            latency=one.latency + _FINGER_DELAY,
            mean_window=one.mean_window and later(one.mean_window),
        )
        for one in components
    )


_FINGER = Protocol("finger", _from_finger(_MEDIAN.components), (0.015, 0.063), amplitude=0.3e-6)
# On the rat's skull the first wave is positive. Anaesthesia and cold delay it a good deal.
_SCREWS = ("Cc-Fz",)
_FORELIMB = Protocol(
    "rat-forelimb",
    (
        Component("P1", 1, (0.006, 0.022), _SCREWS, 0.011, 0.0016),
        Component("N1", -1, (0.008, 0.035), _SCREWS, 0.017, 0.003, (0.002, 0.013)),
    ),
    window=(0.006, 0.045),
    amplitude=2e-6,
    species="rat",
)
_HINDLIMB = Protocol(
    "rat-hindlimb",
    (
        Component("P1", 1, (0.009, 0.030), _SCREWS, 0.016, 0.002),
        Component("N1", -1, (0.012, 0.046), _SCREWS, 0.023, 0.0035, (0.003, 0.016)),
    ),
    window=(0.009, 0.055),
    amplitude=2e-6,
    species="rat",
)
_PROTOCOLS = {
    one.name: one
    for one in (_MEDIAN, replace(_MEDIAN, name="ulnar"), _TIBIAL, _FINGER, _FORELIMB, _HINDLIMB)
}
_LATE = {
    "median": _LATE_ARM,
    "ulnar": _LATE_ARM,
    "tibial": _LATE_LEG,
    "finger": _from_finger(_LATE_ARM),
}
PROTOCOLS = tuple(_PROTOCOLS)
#: The nerves that a label such as ``Tib L`` can name.
NERVES = tuple(name for name, one in _PROTOCOLS.items() if one.species == "human")
SIDE_WORDS = {"left": {"left", "l", "lt", "links"}, "right": {"right", "r", "rt", "rechts"}}


def get_protocol(nerve: str | Protocol, *, late: bool = False) -> Protocol:
    """Look up the protocol of a nerve.

    Parameters
    ----------
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"``, ``"finger"``, ``"rat-forelimb"``,
        ``"rat-hindlimb"``, or a protocol, which is passed through.
    late : bool
        Whether to add the later cortical waves: P22, N30, P45, N60, P100 and N140 for the arm,
        and P60 and N75 for the leg. :func:`make_epochs` then cuts longer epochs, and
        high-passes at 0.5 Hz.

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
    if not late or late_components(protocol):
        return protocol
    if protocol.name not in _LATE:
        raise ValueError(
            f"No late waves are known for {protocol.name}; add your own, as Component(late=True)."
        )
    return replace(
        protocol,
        components=protocol.components + _LATE[protocol.name],
        band=(min(protocol.band[0], _LATE_HIGHPASS), protocol.band[1]),
    )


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
    """Write what was stimulated, as in ``median nerve`` or ``rat's forelimb``."""
    if nerve.startswith("rat-"):
        return nerve.replace("-", "'s ")
    return nerve if nerve == "finger" else f"{nerve} nerve"


def parse_limb(text: object) -> tuple[str, str]:
    """Give the nerve and the side of a limb such as ``"median right"``."""
    nerve, side = read_label(" ".join(text) if isinstance(text, tuple) else str(text))
    if nerve is None or side is None:
        raise ValueError(
            "A limb is a nerve and a side, such as 'median right' (--limb 1=median:right); "
            f"got {text!r}."
        )
    return nerve, side


def check_side(side: str | None) -> tuple[str, ...]:
    """List the sides that are still possible."""
    if side is None:
        return SIDES
    if side not in SIDES:
        raise ValueError(f"Unknown side {side!r}; use 'left', 'right' or None.")
    return (side,)


def groups(protocol: Protocol) -> list[tuple[Component, ...]]:
    """Join each early component with those that follow it. The cortical group is first."""
    joined: list[tuple[Component, ...]] = []
    for component in (one for one in protocol.components if not one.late):
        if component.lag is None:
            joined.append((component,))
        else:
            joined[-1] += (component,)
    return joined


def late_components(protocol: Protocol) -> list[Component]:
    """List the later cortical waves."""
    return [one for one in protocol.components if one.late]


def last_time(protocol: Protocol) -> float:
    """Give the end of the response with its late waves, in s."""
    late = late_components(protocol)
    spans = [protocol.window, *(c.window for c in late), *(c.mean_window for c in late)]
    return max(span[1] for span in spans if span)


def level_of(component: Component) -> str:
    """Tell the level of the pathway from the electrodes that show a component."""
    if component.late:
        return "cortical"
    active, reference = parse_name(component.derivations[0])
    if active is None or is_scalp(active):
        return "cortical" if reference is None or is_scalp(reference) else "subcortical"
    return "peripheral" if active[:2] in ("EP", "PF") else "spinal"


def is_leg(protocol: Protocol) -> bool:
    """Tell whether the response is on the midline, as that of the leg is."""
    return parse_name(protocol.components[0].derivations[0])[0] in ("CPZ", "CZ")


def group_of(protocol: Protocol, name: str | None) -> tuple[tuple[Component, ...], Component]:
    """Look up a component, by default the main one, and the group that holds it."""
    for group in [*groups(protocol), *((one,) for one in late_components(protocol))]:
        for component in group:
            if name in (None, component.name):
                return group, component
    names = ", ".join(one.name for one in protocol.components)
    raise ValueError(f"The {protocol.name} protocol has no component {name!r}; use one of {names}.")


def model_wave(
    group: tuple[Component, ...],
    times: np.ndarray,
    latency: float | np.ndarray,
    widening: float | np.ndarray = 1.0,
    spacing: float | np.ndarray = 1.0,
    ratio: float = 0.7,
) -> np.ndarray:
    """Draw a group as Gaussians, the first of height 1 at ``latency``.

    ``widening`` broadens the first peak, and ``spacing`` widens and delays the others. Each
    is ``ratio`` times as high as the one before.
    """
    wave = np.zeros(np.broadcast(times, latency).shape)
    for order, component in enumerate(group):
        centre = latency + spacing * (component.latency - group[0].latency)
        width = component.width * (spacing**_LAG_POWER if order else widening)
        wave += component.polarity * ratio**order * np.exp(-0.5 * ((times - centre) / width) ** 2)
    return wave
