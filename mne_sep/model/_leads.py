"""Where to look for a group of components: derivations, and mixes of the whole cap."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..protocols import SIDES, is_leg
from ..recording import (
    Derivation,
    expected_field,
    find_derivations,
    meg_fields,
    placed_rows,
)
from ._average import Stretch
from ._scan import unit_rows
from ._spatial import Survey
from ._waves import USUAL_RANGE

#: The odds of the mix of a few electrodes, and of a whole cap, against all derivations together.
_MIX_ODDS, _CAP_ODDS = 1.0, 4.0
#: Up to this many channels of unknown place are each searched by themselves.
_FEW_CHANNELS = 16
#: The odds that a channel of unknown derivation is the other way round.
_TURNED_ODDS = 0.25
#: A mix for the expected field gets at least this share of the true one.
_TRUST = 0.75
#: The first wave's field is at least this share of the largest in its window.
_FIRST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Lead:
    """A mix of the channels, turned so that the wave has the protocol's polarity."""

    vector: np.ndarray
    #: Its odds of being where the response shows best. They divide alpha.
    odds: float
    #: The sides for which it shows the response. None where the channels tell no side.
    side: str | None
    #: The derivation, unless it is a mix of many channels.
    derivation: Derivation | None = None
    #: What share of a response it is sure to pass. 0 gives no grounds for an absence.
    trust: float = 1.0
    #: In how many directions it was fitted to the average, and the inflation of its noise.
    freedom: int = 1
    inflation: float = 1.0
    #: Among how many it was chosen by looking at the average.
    n_tried: int = 1
    #: The earliest latency at which it can tell the cortex from the brainstem.
    earliest: float = 0.0

    @property
    def sign(self) -> int:
        """The sign of its first weight."""
        return int(np.sign(self.vector[np.flatnonzero(self.vector)[0]]))

    @property
    def key(self) -> bytes:
        """What leads share if they differ only in sign."""
        return (np.round(self.sign * self.vector, 9) + 0.0).tobytes()


def _named(stretch: Stretch, derivation: Derivation, odds: float, side: str | None) -> Lead:
    vector = derivation.sign * derivation.vector(stretch.sweeps.names)
    return Lead(vector, odds, side, derivation)


def _turned(lead: Lead, odds: float) -> Lead:
    derivation = lead.derivation and replace(lead.derivation, sign=-lead.derivation.sign)
    return replace(lead, vector=-lead.vector, odds=odds * lead.odds, derivation=derivation)


def named_leads(stretch: Stretch) -> list[Lead]:
    """List the protocol's derivations for both sides. The first of a side counts double."""
    leads = []
    for side in SIDES:
        found = find_derivations(stretch.sweeps.channels, stretch.group[0], side)
        odds = np.append(2.0, np.ones(len(found)))[: len(found)] / (len(found) + 1)
        leads += [_named(stretch, *pair, side) for pair in zip(found, odds, strict=True)]
    kinds = {one.name: one.kind for one in stretch.sweeps.channels}
    return [
        replace(one, trust=0.0)
        if one.derivation and kinds[one.derivation.weights[0][0]] == "csd"
        else one
        for one in leads
    ]


def _cap_leads(stretch: Stretch, named: list[Lead]) -> list[Lead]:
    """Mix the electrodes for the field that each side is expected to give."""
    sweeps, leg = stretch.sweeps, is_leg(stretch.protocol)
    rows = placed_rows(sweeps.channels)
    channels = [sweeps.channels[row] for row in rows]
    if len({end for one in channels for end in (one.electrode, one.reference) if end}) < 3:
        return []
    survey, leads = Survey(stretch, rows), []
    fields = {side: expected_field(channels, leg, side) for side in SIDES}
    odds = _CAP_ODDS if len(rows) > _FEW_CHANNELS else _MIX_ODDS
    for side in {str(one.side) for one in named}:
        # The leg's field may lean to neither side.
        for field in [fields[side], *([(fields["left"] + fields["right"]) / 2] if leg else [])]:
            if found := survey.beamformer(field):
                leads.append(
                    Lead(found[0], odds / (1 + leg), side, trust=_TRUST, inflation=found[1])
                )
    return leads


def _first_field(survey: Survey, scores: np.ndarray, earliest: float) -> int:
    """Give the first latency at which the field clearly peaks, or else its largest."""
    power, freedom = (scores**2).sum(axis=0), len(scores)
    allowed = survey.inside & (survey.latencies >= earliest)
    allowed = allowed if allowed.any() else survey.inside
    floor = np.median(power[~survey.inside]) if not survey.measured else freedom
    size = np.sqrt(np.maximum(power - floor, 0))
    tops = np.intersect1d(scipy.signal.find_peaks(power)[0], np.flatnonzero(allowed))
    clear = power[tops] > floor * (1 + 6 * np.sqrt(2 / freedom))
    tops = tops[clear & (size[tops] > _FIRST_SHARE * size[allowed].max())]
    return int(tops[0] if len(tops) else np.where(allowed, power, -1).argmax())


def _fitted_leads(
    stretch: Stretch, survey: Survey, side: str | None, fields: np.ndarray | None
) -> list[Lead]:
    """Take the field from the data: the best mix, and the sensors that show it best."""
    sweeps, main, rows = stretch.sweeps, stretch.group[0], survey.rows
    on_scalp = sweeps.channels[rows[0]].site == "scalp"
    mixes, scores = survey.fitted(fields)
    # Without the electrodes' places, only time tells the cortex from the brainstem.
    earliest = USUAL_RANGE[0] * main.latency if on_scalp else 0.0
    at = _first_field(survey, scores, earliest and earliest + main.width)
    field, turn = survey.mean[:, at], 1
    if fields is not None:
        turn = 1 if main.polarity * mixes[at, rows] @ fields[:, 0] > 0 else -1
        field = turn * field * (np.sign(turn * field) == np.sign(main.polarity * fields[:, 0]))
    if on_scalp:
        plus, minus = (sweeps.names[rows[i]] for i in (field.argmax(), field.argmin()))
        derivation = Derivation(f"{plus}-{minus}", ((plus, 1), (minus, -1)))
    else:
        top = int(np.abs(field).argmax())
        derivation = Derivation.of(sweeps.channels[rows[top]], 1 if field[top] > 0 else -1)
    single = replace(
        _named(stretch, derivation, 0.5, side), n_tried=len(rows) ** (1 + on_scalp), trust=0.0
    )
    mix = Lead(turn * unit_rows(mixes[at]), 1.0, side, trust=0.0, freedom=len(scores))
    leads = [single, mix] if survey.measured or fields is not None else [single]
    leads = [replace(one, earliest=earliest) for one in leads]
    return leads if fields is not None else [*leads, *(_turned(one, 1) for one in leads)]


def _meg_leads(stretch: Stretch, rows: list[int]) -> list[Lead]:
    """Fit the field of each side's cortex, or any field where the head's place is unknown."""
    sweeps, survey, leads = stretch.sweeps, Survey(stretch, rows), []
    names = [sweeps.names[row] for row in rows]
    for side in SIDES:
        fields = meg_fields(sweeps.info, names, is_leg(stretch.protocol), side)
        if fields is None:
            return _fitted_leads(stretch, survey, None, None)
        fields = fields / sweeps.units[rows, None]
        leads += _fitted_leads(stretch, survey, side, fields)
        # The usual response of 1 µV is about 1 in the sensors that show it best.
        if found := survey.beamformer(
            stretch.group[0].polarity * fields[:, 0] / np.abs(fields[:, 0]).max()
        ):
            leads.append(Lead(found[0], 1.0, side, trust=_TRUST / 2, inflation=found[1]))
    return leads


def _unplaced_leads(stretch: Stretch, rows: list[int]) -> list[Lead]:
    """Search channels whose names and places say nothing."""
    channels = [stretch.sweeps.channels[row] for row in rows]
    if len(rows) > _FEW_CHANNELS:
        return _fitted_leads(stretch, Survey(stretch, rows), None, None)
    leads = [
        replace(_named(stretch, Derivation.of(one), 1 / len(rows), None), trust=0.0)
        for one in channels
    ]
    return [
        *leads,
        *(_turned(one, _TURNED_ODDS if channels[0].site == "scalp" else 1) for one in leads),
    ]


def find_leads(stretch: Stretch) -> list[Lead]:
    """List every lead of a group of components, for both sides."""
    leads, channels = named_leads(stretch), stretch.sweeps.channels
    if not stretch.is_cortical:
        return leads

    def rows(site: str) -> list[int]:
        return [row for row, one in enumerate(channels) if one.site == site]

    if leads:
        leads += _cap_leads(stretch, leads)
    elif scalp := rows("scalp"):
        leads += _unplaced_leads(stretch, scalp)
    if inside := rows("inside"):
        leads += _unplaced_leads(stretch, inside)
    if meg := rows("meg"):
        leads += (
            _meg_leads(stretch, meg) if len(meg) > _FEW_CHANNELS else _unplaced_leads(stretch, meg)
        )
    return leads
