"""A protocol: the waves that a stimulus evokes, and what it assumes about them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ._component import LEVELS, Component, check_choice, window_component
from ._electrodes import is_scalp, parse_name

SIDES = ("left", "right")
#: The kinds of stimulus. Only the first leaves an artifact.
STIMULI = ("electric", "mechanical", "laser")
#: The primary cortex gives its first response before this time, in s, even from the foot.
_PRIMARY_UNTIL = 0.07
#: The usual band of event-related potentials, in Hz. A narrow wave needs up to so many cycles for
#: each of its widths.
ERP_BAND, _WHOLE_WAVE = (0.1, 45.0), 0.5
#: The smallest late response that matters, in V.
LATE_AMPLITUDE = 1e-6


@dataclass(frozen=True)
class Protocol:
    """What to expect from one kind of stimulus.

    Parameters
    ----------
    name : str
        The name of the nerve, or any other.
    components : tuple of Component
        The peaks. The first leads the verdict, and is usually the first cortical one. Their
        ``level`` and ``generator`` are filled in where they are None.
    window : tuple of float
        The part of the sweep that holds the first peak and those that follow it, in s.
    band : tuple of float
        The pass band of :func:`make_epochs`, in Hz.
    amplitude : float
        The smallest response that matters, peak to peak, in V. The verdict is "absent"
        only where one of this size would have been seen.
    species : str
        Only for ``"human"`` are the head's geometry and the usual latencies of adults used.
    stimulus : str
        ``"electric"``, or ``"mechanical"`` or ``"laser"``. For these two no artifact is sought or
        bridged, and the triggers stay where they are.
    magnetic : tuple of Component
        The waves as MEG shows them. In a recording without EEG, each replaces the component of the
        same name. Those with other names are added to any recording with MEG.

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
    stimulus: str = "electric"
    magnetic: tuple[Component, ...] = ()

    def __post_init__(self) -> None:
        """Refuse values that cannot describe a response."""
        if not self.components or self.components[0].lag is not None:
            raise ValueError("A protocol needs a first component, without a lag.")
        if len({component.name for component in self.components}) < len(self.components):
            raise ValueError("Two components have the same name; give each its own.")
        check_choice("stimulus", self.stimulus, STIMULI)
        if not (0 < self.window[0] < self.window[1] and self.amplitude > 0):
            raise ValueError("Give window as (start, stop) in s, and amplitude in V.")
        if not 0 <= self.band[0] < self.band[1]:
            raise ValueError(f"band must be (low, high) in Hz, got {self.band}.")
        object.__setattr__(self, "components", _completed(self.components))
        stop = max(self.window[1], *(component.window[1] for component in groups(self)[0]))
        object.__setattr__(self, "window", (self.window[0], stop))

    @classmethod
    def from_windows(cls, name: str, /, stimulus: str = "electric", **windows: tuple) -> Protocol:
        """Make a protocol from the times and places of its waves.

        Parameters
        ----------
        name : str
            What to call it.
        stimulus : str
            ``"electric"`` repairs a stimulus artifact if there is one. ``"mechanical"`` and
            ``"laser"`` seek none.
        **windows : tuple
            For each wave its start and stop in s, and where it is read: an electrode as it was
            recorded (``"Pz"``, or ``"CPc"`` for either side), a list of them, a derivation
            (``"CPc-Fz"``), or a sensor type (``"meg"``, ``"mag"``, ``"grad"`` or ``"eeg"``). A name
            that starts with N or P gives the sign in EEG; any other wave may have either.

        Returns
        -------
        Protocol
            Each wave gets its peak, and its mean over the window. The band is 0.1-45 Hz, or
            wider for a narrow window.

        Examples
        --------
        >>> import mne_sep
        >>> oddball = mne_sep.Protocol.from_windows("oddball", P300=(0.25, 0.6, ["Pz", "CPz"]))
        >>> oddball.components[0].mean_window
        (0.25, 0.6)
        """
        if not windows:
            raise ValueError("Give one or more waves, as in P300=(0.25, 0.6, 'Pz').")
        waves = tuple(window_component(*item) for item in windows.items())
        lowpass = max(ERP_BAND[1], round(_WHOLE_WAVE / min(wave.width for wave in waves)))
        # No response comes before the earliest window, whichever wave is named first.
        window = min(wave.window[0] for wave in waves), waves[0].window[1]
        return cls(name, waves, window, (ERP_BAND[0], lowpass), LATE_AMPLITUDE, stimulus=stimulus)

    def with_windows(self, **windows: tuple[float, float]) -> Protocol:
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
        names = [*dict.fromkeys(wave.name for wave in (*self.components, *self.magnetic))]
        if unknown := sorted(set(windows) - set(names)):
            raise ValueError(f"No component {unknown[0]}; choose from {names}.")
        components, magnetic = (_moved(own, windows) for own in (self.components, self.magnetic))
        window = min(self.window[0], components[0].window[0]), self.window[1]
        return replace(self, components=components, window=window, magnetic=magnetic)

    def with_electrodes(self, active: str, reference: str | None = None) -> Protocol:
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


def _moved(
    components: Sequence[Component], windows: dict[str, tuple[float, float]]
) -> tuple[Component, ...]:
    changed: list[Component] = []
    for old in components:
        window = windows.get(old.name, old.window)
        if old.lag and old.name not in windows and changed[-1].name in windows:
            start, stop = changed[-1].window
            window = (start + old.lag[0], stop + old.lag[1])
        latency = old.latency if window == old.window else float(np.mean(window))
        mean_window = old.mean_window and windows.get(old.name, old.mean_window)
        changed.append(replace(old, window=window, latency=latency, mean_window=mean_window))
    return tuple(changed)


def _guess_level(component: Component, first: Component) -> str:
    """Tell the level of the pathway from the electrodes that show a component."""
    if component.late:
        return "cortical"
    active, reference = parse_name(component.derivations[0])
    if active is not None and not is_scalp(active):
        return "peripheral" if active[:2] in ("EP", "PF") else "spinal"
    shows_far_fields = reference is not None and not is_scalp(reference)
    return "subcortical" if shows_far_fields and component.latency < first.latency else "cortical"


def _guess_generator(first: Component) -> str:
    if first.latency > _PRIMARY_UNTIL:
        return "other"
    return "foot" if parse_name(first.derivations[0])[0] in ("CPZ", "CZ") else "hand"


def _completed(components: Sequence[Component]) -> tuple[Component, ...]:
    """Give each component its level and its generator."""
    generator = components[0].generator or _guess_generator(components[0])
    first = next((c for c in components if level_of(c) == "cortical"), components[0])
    done: list[Component] = []
    for component in components:
        follows = component.lag and not component.late
        level = component.level or (done[-1].level if follows else _guess_level(component, first))
        done.append(replace(component, level=level, generator=component.generator or generator))
    return tuple(done)


def level_of(component: Component) -> str:
    """Give the level of the pathway at which a component arises."""
    return component.level or _guess_level(component, component)


def check_side(side: str | None) -> tuple[str, ...]:
    """List the sides that are still possible."""
    if side is None:
        return SIDES
    if side not in SIDES:
        raise ValueError(f"Unknown side {side!r}; use 'left', 'right' or None.")
    return (side,)


def groups(protocol: Protocol) -> list[tuple[Component, ...]]:
    """Join each wave that gets a verdict with those that follow it. The main group is first."""
    joined: list[tuple[Component, ...]] = [protocol.components[:1]]
    for component in protocol.components[1:]:
        if component.late:
            continue
        if component.lag is None:
            joined.append((component,))
        else:
            joined[-1] += (component,)
    return joined


def first_peaks(protocol: Protocol) -> list[Component]:
    """List the first peak of each group, from the periphery up."""
    firsts = [group[0] for group in groups(protocol)]
    return sorted(firsts, key=lambda component: LEVELS.index(level_of(component)))


def interpeaks(protocol: Protocol) -> list[tuple[str, str]]:
    """Name the pairs of peaks between which clinics measure conduction times."""
    first = {level_of(group[0]): group[0].name for group in groups(protocol)[::-1]}
    spans = [("peripheral", "spinal"), ("spinal", "cortical")]
    spans += [("peripheral", "cortical"), ("subcortical", "cortical")]
    return [(first[lower], first[upper]) for lower, upper in spans if {lower, upper} <= {*first}]


def wave_order(protocol: Protocol) -> list[tuple[str, str]]:
    """Name the pairs of peaks of which the first must come before the second."""
    within = [pair for group in groups(protocol) for pair in itertools.combinations(group, 2)]
    return [(first.name, second.name) for first, second in within] + interpeaks(protocol)


def late_components(protocol: Protocol) -> list[Component]:
    """List the later cortical waves."""
    return [component for component in protocol.components if component.late]


def broad_components(protocol: Protocol) -> list[Component]:
    """List the waves that are read against the baseline: the late ones, and those with a mean."""
    return [wave for wave in protocol.components if wave.late or wave.mean_window]


def labels_of(protocol: Protocol) -> dict[str, str]:
    """Give the label of each wave that text and plots do not call by its name."""
    return {wave.name: wave.label for wave in protocol.components if wave.label}


def labelled(measure: str, labels: Mapping[str, str]) -> str:
    """Write a measure such as ``N20-P25`` or ``P50 mean`` with its waves' labels."""
    return re.sub(r"[^- ]+", lambda word: labels.get(word[0], word[0]), measure)


def group_of(protocol: Protocol, name: str | None) -> tuple[tuple[Component, ...], Component]:
    """Look up a component, by default the main one, and the group that holds it."""
    for group in [*groups(protocol), *((wave,) for wave in late_components(protocol))]:
        for component in group:
            if name in (None, component.name, str(component)):
                return group, component
    names = ", ".join(component.name for component in protocol.components)
    raise ValueError(f"The {protocol.name} protocol has no component {name!r}; use one of {names}.")
