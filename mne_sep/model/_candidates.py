"""Where to look for a group of components: named derivations, and a spatial filter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..protocols import SIDES, generator_of
from ..recording import (
    Derivation,
    are_dipoles,
    expected_field,
    find_derivations,
    meg_field,
    placed_picks,
)
from ._spatial import SensorSpace
from ._waveforms import USUAL_RANGE
from ._window import Window

#: A spatial filter needs more electrodes than the derivations have already.
_LEAST_ELECTRODES = 3
#: Up to this many channels of unknown place are each searched by themselves.
_FEW_CHANNELS = 16
#: The odds that a channel of unknown derivation is the other way round.
_TURNED_ODDS = 0.25
#: A filter for the expected field passes at least this share of the true one, in EEG and MEG.
_EEG_PASSED, _MEG_PASSED = 0.75, 0.375
FILTER_NAMES = ("spatial filter", "MEG spatial filter")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A derivation in which one side's response is expected, with the sign that it has there."""

    derivation: Derivation
    #: The channels' weights, signed so that the wave has the protocol's polarity.
    vector: np.ndarray
    #: None where the channels tell no side.
    side: str | None
    #: Its share of alpha, which is also its odds against the same curve upside down.
    share: float
    #: What share of a response it is sure to pass. With 0 it cannot show an absence.
    passed: float = 1.0
    #: By what factor its noise is larger on new sweeps than on those that it was fitted to.
    inflation: float = 1.0
    #: Among how many it was chosen by looking at the average.
    n_tried: int = 1

    @property
    def sign(self) -> int:
        """The sign of its first weight."""
        return int(np.sign(self.vector[np.flatnonzero(self.vector)[0]]))

    @property
    def key(self) -> bytes:
        """What candidates share if they differ only in sign."""
        return (np.round(self.sign * self.vector, 9) + 0.0).tobytes()

    def is_same_curve(self, other: Candidate) -> bool:
        """Tell whether another has the same weights, with the same sign."""
        return self.key == other.key and self.sign == other.sign

    @property
    def is_filter(self) -> bool:
        """Whether it is a spatial filter."""
        return self.derivation.name in FILTER_NAMES


def _candidate(window: Window, derivation: Derivation, side: str | None, share: float) -> Candidate:
    vector = derivation.sign * derivation.vector(window.sweeps.names)
    kind = window.sweeps.channels[np.abs(vector).argmax()].kind
    return Candidate(derivation, vector, side, share, float(side is not None and kind != "csd"))


def _filters(space: SensorSpace, fields: dict[str, np.ndarray], meg: bool) -> list[Candidate]:
    """Give the spatial filter for the field that each side is expected to give."""
    # The more sensors, the likelier it is that the filter shows more than the derivations.
    window, share, found = space.window, np.sqrt(len(space.picks)) / 2, []
    passed = _MEG_PASSED if meg else _EEG_PASSED
    for side, field in fields.items():
        if (fitted := space.beamformer(field)) is None:
            continue
        vector, inflation = fitted
        weights = tuple((window.sweeps.names[pick], vector[pick]) for pick in space.picks)
        candidate = _candidate(window, Derivation(FILTER_NAMES[meg], weights), side, share)
        found.append(replace(candidate, passed=passed, inflation=inflation))
    return found


def _eeg_filters(window: Window, sides: set[str]) -> list[Candidate]:
    picks, generator = placed_picks(window.sweeps.channels), generator_of(window.group[0])
    channels = [window.sweeps.channels[pick] for pick in picks]
    ends = {end for channel in channels for end in channel.ends if end}
    if generator is None or len(ends) < _LEAST_ELECTRODES:
        return []
    fields = {side: expected_field(channels, generator, side) for side in SIDES}
    if generator.on_midline:  # its field may lean to either side
        fields = dict.fromkeys(SIDES, (fields["left"] + fields["right"]) / 2)
    fields = {side: fields[side] for side in sorted(sides)}
    return _filters(SensorSpace(window, picks), fields, meg=False)


def _meg_filters(window: Window, picks: list[int]) -> list[Candidate]:
    """Filter the sensors of the commonest kind, whose unit the output then has."""
    sweeps, fields, generator = window.sweeps, {}, generator_of(window.group[0])
    if generator is None:
        return []
    kinds = [sweeps.channels[pick].kind for pick in picks]
    kind = max(sorted(set(kinds)), key=kinds.count)
    picks = [pick for pick in picks if sweeps.channels[pick].kind == kind]
    for side in SIDES:
        names = [sweeps.names[pick] for pick in picks]
        if (field := meg_field(sweeps.info, names, generator, side)) is None:
            return []
        # The output is as large as in the sensor that shows the wave best.
        fields[side] = window.group[0].polarity * field / np.abs(field).max()
    return _filters(SensorSpace(window, picks), fields, meg=True)


def _from_the_data(window: Window, picks: list[int]) -> list[Candidate]:
    """Search channels of unknown polarity: a few each alone, of many those at the field's poles."""
    channels, main = [window.sweeps.channels[pick] for pick in picks], window.group[0]
    on_scalp = channels[0].site == "scalp"
    derivations, n_tried, odds = [*map(Derivation.of, channels)], 1, 1.0
    if len(picks) <= _FEW_CHANNELS:
        odds = _TURNED_ODDS if on_scalp else 1.0
    elif on_scalp:
        # Without the electrodes' places, only time tells the cortex from the brainstem.
        field = SensorSpace(window, picks).first_field(USUAL_RANGE[0] * main.latency + main.width)
        plus, minus = channels[field.argmax()].name, channels[field.argmin()].name
        derivations = [Derivation(f"{plus}-{minus}", ((plus, 1), (minus, -1)))]
        n_tried, odds = len(picks) ** 2 // 2, _TURNED_ODDS
    else:
        field = SensorSpace(window, picks).first_field(0.0)
        derivations, n_tried = [derivations[np.abs(field).argmax()]], len(picks)
    found = [
        _candidate(window, replace(derivation, sign=sign), None, share / len(derivations))
        for sign, share in ((1, 1.0), (-1, odds))
        for derivation in derivations
    ]
    return [replace(candidate, n_tried=n_tried) for candidate in found]


def find_candidates(window: Window) -> list[Candidate]:
    """List the candidates of both sides. The protocol's first derivation has a double share."""
    found, channels = [], window.sweeps.channels
    for side in SIDES:
        named = find_derivations(channels, window.group[0], side)
        for index, derivation in enumerate(named):
            share = (1 if index else 2) / (len(named) + 1)
            found.append(_candidate(window, derivation, side, share))
    if not window.is_cortical or window.group[0].channels or (found and are_dipoles(channels)):
        return found
    scalp, inside, meg = (
        [pick for pick, channel in enumerate(channels) if channel.site == site]
        for site in ("scalp", "inside", "meg")
    )
    if found and window.protocol.species == "human":
        found += _eeg_filters(window, {str(candidate.side) for candidate in found})
    elif scalp and not found:
        found += _from_the_data(window, scalp)
    for picks in filter(None, (inside, meg)):
        found += _from_the_data(window, picks)
    return found + (_meg_filters(window, meg) if len(meg) > _FEW_CHANNELS else [])
