"""Estimate every component on every derivation, and choose the side. Arrays only."""

from __future__ import annotations

import functools
import pickle
from dataclasses import replace

import numpy as np
import scipy

from ..prepare._sweeps import Sweeps
from ..protocols import Protocol, groups
from ._average import average_channels
from ._montage import Lead, Montage
from ._posterior import Estimate, Scan
from ._published import walsh_estimates
from ._template import Fit, fit_template, whiten_channels

#: How often a site's peak is "found" in noise, over all its derivations and sides.
ALPHA = 0.04

#: For each group of components, the estimates on each lead; the best lead is first.
Table = list[dict[Lead, list[Estimate]]]


def response_window(protocol: Protocol, index: int) -> tuple[float, float]:
    """Give the part of the sweep that holds a group of components."""
    group = groups(protocol)[index]
    if index == 0:
        return protocol.window[0] - 0.003, protocol.window[1] + 0.01
    return group[0].window[0] - 0.001, group[-1].window[1] + 0.015


def search(
    sweeps: Sweeps, montage: Montage, protocol: Protocol, method: str
) -> tuple[Table, str | None]:
    """Estimate every peak without a template, and choose the side."""
    averages, sites = average_channels(sweeps, protocol), groups(protocol)

    @functools.cache
    def scan(index: int, lead: Lead) -> Scan:
        return Scan(averages[lead.row], sites[index], lead.sign)

    @functools.cache
    def estimates(index: int, lead: Lead) -> list[Estimate]:
        tried = {one for lists in montage.leads.values() for one in lists[index]}
        alpha = ALPHA / len(tried) / montage.n_tried / (1 if index == 0 else 4)
        found = scan(index, lead).estimates(alpha, response_window(protocol, index)[1])
        if method == "auto" or not found[0].found:
            return found
        return walsh_estimates(sweeps, lead.row, lead.sign, sites[index], method != "walsh", found)

    def evidence(side: str | None) -> float:
        """Sum the evidence of the leads that the other side does not share."""
        others = [lists for one, lists in montage.leads.items() if one != side]
        total = 0.0
        for index, leads in enumerate(montage.leads[side]):
            for lead in leads:
                main = estimates(index, lead)[0]
                if main.found and all(lead not in lists[index] for lists in others):
                    # Turned over, a following peak mimics the main one, but is later.
                    turned = Lead(lead.row, -lead.sign)
                    if any(turned in lists[index] for lists in others):
                        rival = estimates(index, turned)[0]
                        if rival.latency < main.latency and rival.score > 0.7 * main.score:
                            continue
                    total += main.score**2
        return total

    sides = list(montage.leads)
    support = [evidence(side) for side in sides] if len(sides) > 1 else [1.0]
    order = [(support[i], len(montage.leads[side][0])) for i, side in enumerate(sides)]
    side = sides[order.index(max(order))]
    table = []
    for index, leads in enumerate(montage.leads[side]):
        # The protocol's first derivation stands unless another is clearly better.
        merit = {
            lead: (
                estimates(index, lead)[0].found,
                scan(index, lead).score * (1.5 if lead == leads[0] else 1),
            )
            for lead in leads
        }
        table.append(
            {
                lead: estimates(index, lead)
                for lead in sorted(merit, key=merit.__getitem__, reverse=True)
            }
        )
    return table, side if max(support) > 0 else None


_TEMPLATES: dict[bytes, tuple[Table, str | None]] = {}


def template_peaks(
    template: Sweeps, montage: Montage, protocol: Protocol
) -> tuple[Table, str | None]:
    """Find a template's own peaks, once: a baseline serves many times in a row."""
    key = pickle.dumps((template.data, template.times, template.band, montage, protocol))
    found = _TEMPLATES.get(key) or search(template, montage, protocol, "auto")
    if len(_TEMPLATES) > 8:
        _TEMPLATES.clear()
    _TEMPLATES[key] = found
    return found


def _moved(base: Estimate, fit: Fit, alpha: float) -> Estimate:
    """Apply a fitted shift and gain to a template's peak."""
    if not base.found:
        return Estimate()
    low, high = sorted(base.amplitude * gain for gain in fit.gain_ci)
    size = Estimate(amplitude=base.amplitude * fit.gain, amplitude_ci=(low, high), score=fit.score)
    if fit.pvalue > alpha or fit.at_edge:
        return size
    interval = (base.latency + fit.shift_ci[0], base.latency + fit.shift_ci[1])
    return replace(size, found=True, latency=base.latency + fit.shift, latency_ci=interval)


def _subset(sweeps: Sweeps, rows: list[int]) -> Sweeps:
    """Keep some derivations."""
    return sweeps.combine(np.eye(len(sweeps.names))[rows], [sweeps.names[row] for row in rows])


def against_template(
    sweeps: Sweeps, template: Sweeps, table: Table, protocol: Protocol
) -> tuple[Table, list[Fit]]:
    """Fit each site's derivations together, and move the template's peaks."""
    moved, fits = [], []
    for index, (group, leads) in enumerate(zip(groups(protocol), table, strict=True)):
        if not any(found[0].found for found in leads.values()):
            moved.append({lead: [Estimate()] * len(group) for lead in leads})
            continue
        rows = [lead.row for lead in leads]
        mixing, averages = whiten_channels(_subset(sweeps, rows), protocol)
        waves = template.mean[rows]
        if not np.array_equal(template.times, sweeps.times):
            clear = (template.times < template.pulse.start) | (template.times > template.pulse.stop)
            times = sweeps.times.clip(*template.times[clear][[0, -1]])
            waves = scipy.interpolate.CubicSpline(template.times[clear], waves[:, clear], axis=1)(
                times
            )
        waves = mixing @ averages[0].grid.take(waves)
        fits.append(fit_template(waves, averages, response_window(protocol, index), group[0]))
        alpha = ALPHA / (1 if index == 0 else 4)
        moved.append(
            {lead: [_moved(e, fits[-1], alpha) for e in found] for lead, found in leads.items()}
        )
    if not fits:
        raise ValueError(
            f"The template shows no {protocol.components[0].name}; use an average of more "
            "sweeps with a clear response, and check its nerve and side."
        )
    return moved, fits
