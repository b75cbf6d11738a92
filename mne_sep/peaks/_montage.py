"""Which derivations to search, on which side."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
import scipy

from .._log import logger, warn
from ..channels import (
    Derivation,
    derivation_matrix,
    electrodes,
    find_derivations,
    is_body,
    merge_derivations,
)
from ..prepare._sweeps import Sweeps
from ..protocols import Component, Protocol, check_side, groups
from ._posterior import crest


@dataclass(frozen=True)
class Lead:
    """A row of the derived sweeps, and the sign that turns it the protocol's way."""

    row: int
    sign: int


@dataclass(frozen=True)
class Montage:
    """The derivations of a recording."""

    derivations: list[Derivation]
    #: For each possible side, the leads of each group of components.
    leads: dict[str | None, list[list[Lead]]]
    #: Among how many the derivation was chosen by looking at the data.
    n_tried: int = 1

    def apply(self, sweeps: Sweeps) -> Sweeps:
        """Make the derivations from recorded channels."""
        matrix = derivation_matrix(self.derivations, sweeps.names)
        return sweeps.combine(matrix, [one.name for one in self.derivations])


def field_peak(power: np.ndarray, times: np.ndarray, main: Component) -> float:
    """Give the time of a component's peak of field power, or NaN.

    Field power has no sign to tell the larger, later waves apart by, so each peak
    counts for less the further it is from the typical latency.
    """
    inside = np.flatnonzero((times >= main.window[0]) & (times <= main.window[1]))
    tops = np.intersect1d(scipy.signal.find_peaks(power)[0], inside)
    if not len(tops):
        return np.nan
    away = (times[tops] - 1.05 * main.latency) / (0.4 * np.ptp(main.window))
    top = tops[(power[tops] * np.exp(-0.5 * away**2)).argmax()]
    return float(crest(power[None], times, times == times[top])[0][0])


def _strongest(sweeps: Sweeps, main: Component) -> Derivation:
    """Among many unknown sensors, take those that show the main peak best."""
    times = sweeps.times
    rows = np.flatnonzero(sweeps.units == sweeps.units.max())  # one sensor type
    before = times < sweeps.pulse.start
    mean = sweeps.mean[rows]
    mean = mean - np.median(mean[:, before] if before.sum() > 3 else mean, axis=1, keepdims=True)
    latency = field_peak(mean.std(axis=0), times, main)
    field = (
        main.polarity * mean[:, np.abs(times - np.nan_to_num(latency, nan=main.latency)).argmin()]
    )
    if sweeps.units.max() < 1e-9:
        top = np.abs(field).argmax()
        name = sweeps.names[rows[top]]
        return Derivation(name, name, sign=1 if field[top] > 0 else -1)
    plus, minus = (sweeps.names[rows[i]] for i in (field.argmax(), field.argmin()))
    return Derivation(f"{plus}-{minus}", plus, minus)


def make_montage(
    info: mne.Info, sweeps: Sweeps, protocol: Protocol, side: str | None, picked: bool
) -> Montage:
    """Find the derivations by name or position, or failing that from the data."""
    ends = electrodes(info, sweeps.names)
    found: dict[str | None, list[list[Derivation]]] = {
        one: [find_derivations(ends, group[0], one) for group in groups(protocol)]
        for one in check_side(side)
    }
    n_tried, main = 1, protocol.components[0]
    names = [name for name in sweeps.names if not is_body(name)]
    if names and not any(lists[0] for lists in found.values()):
        if len(names) > 16 or (sweeps.units.max() < 1e-9):
            chosen, n_tried = [_strongest(sweeps, main)], len(names)
            logger.info("No known electrodes; the field is strongest in %s", chosen[0].name)
        else:
            chosen = [Derivation(name, name) for name in names]
            say = logger.info if picked else warn
            say(
                f"No channel ({', '.join(names[:4])}) is a known derivation of the {main.name}; "
                f"taking each to have the polarity of {main.derivations[0]}. Name channels "
                "by their electrodes, as in C3'-Fz."
            )
        found = {side: [chosen, *next(iter(found.values()))[1:]]}
    every = merge_derivations([d for lists in found.values() for ds in lists for d in ds])
    if not every:
        raise ValueError(
            f"None of the channels {sweeps.names[:6]} shows the {protocol.name} response; "
            f"record a derivation such as {main.derivations[0]}, or check the side."
        )

    def lead(one: Derivation) -> Lead:
        row = next(i for i, d in enumerate(every) if {d.plus, d.minus} == {one.plus, one.minus})
        return Lead(row, one.sign * (1 if every[row].plus == one.plus else -1))

    leads = {s: [[lead(d) for d in ds] for ds in lists] for s, lists in found.items()}
    return Montage(every, leads, n_tried)
