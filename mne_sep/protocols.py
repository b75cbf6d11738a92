"""What is known of each nerve: components, windows, derivations and bands."""

import re
from dataclasses import dataclass, replace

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
    """

    name: str
    polarity: int
    window: tuple[float, float]
    derivations: tuple[str, ...]
    latency: float
    width: float = 0.002
    lag: tuple[float, float] | None = None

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
        The part of the sweep that holds the cortical response, in s.
    band : tuple of float
        The pass band of :func:`make_epochs`, in Hz.
    amplitude : float
        The smallest response that matters, peak to peak, in V. The verdict is "absent"
        only where one of this size would have been seen.

    See Also
    --------
    get_protocol : The built-in protocols, to start from.
    """

    name: str
    components: tuple[Component, ...]
    window: tuple[float, float]
    band: tuple[float, float] = (5.0, 600.0)
    amplitude: float = 0.5e-6

    def __post_init__(self) -> None:
        """Refuse values that cannot describe a response."""
        if not self.components or self.components[0].lag is not None:
            raise ValueError("A protocol needs a first component, without a lag.")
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
            follows a changed one moves with it, unless it is named too.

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
            changed.append(replace(old, window=window, latency=latency))
        main = groups(replace(self, components=tuple(changed)))[0]
        start = min(self.window[0], main[0].window[0])
        stop = max(self.window[1], main[-1].window[1])
        return replace(self, components=tuple(changed), window=(start, stop))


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
#: The volley from a finger has the hand to cross first, in s.
_FINGER_DELAY = 0.003
_FINGER = Protocol(
    "finger",
    tuple(
        replace(
            one,
            window=(one.window[0] + _FINGER_DELAY, one.window[1] + _FINGER_DELAY),
            latency=one.latency + _FINGER_DELAY,
        )
        for one in _MEDIAN.components
    ),
    window=(0.015, 0.063),
    amplitude=0.3e-6,
)
_PROTOCOLS = {
    "median": _MEDIAN,
    "ulnar": replace(_MEDIAN, name="ulnar"),
    "tibial": _TIBIAL,
    "finger": _FINGER,
}
NERVES = tuple(_PROTOCOLS)
SIDE_WORDS = {"left": {"left", "l", "lt", "links"}, "right": {"right", "r", "rt", "rechts"}}


def get_protocol(nerve: str | Protocol) -> Protocol:
    """Look up the protocol of a nerve.

    Parameters
    ----------
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"``, ``"finger"``, or a protocol, which is
        passed through.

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
        return nerve
    if not isinstance(nerve, str) or nerve.lower() not in _PROTOCOLS:
        raise ValueError(f"Unknown nerve {nerve!r}; use {', '.join(NERVES)} or your own Protocol.")
    return _PROTOCOLS[nerve.lower()]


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
    """Join each component with those that follow it. The cortical group is first."""
    joined: list[tuple[Component, ...]] = []
    for component in protocol.components:
        if component.lag is None:
            joined.append((component,))
        else:
            joined[-1] += (component,)
    return joined


def level_of(component: Component) -> str:
    """Tell the level of the pathway from the electrodes that show a component."""
    active, reference = parse_name(component.derivations[0])
    if active is None or is_scalp(active):
        return "cortical" if reference is None or is_scalp(reference) else "subcortical"
    return "peripheral" if active[:2] in ("EP", "PF") else "spinal"


def is_leg(protocol: Protocol) -> bool:
    """Tell whether the response is on the midline, as that of the leg is."""
    return parse_name(protocol.components[0].derivations[0])[0] in ("CPZ", "CZ")


def group_of(protocol: Protocol, name: str | None) -> tuple[tuple[Component, ...], Component]:
    """Look up a component, by default the main one, and the group that holds it."""
    for group in groups(protocol):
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
