"""Find the peaks of Epochs or an Evoked."""

from __future__ import annotations

import functools
import pickle
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import scipy

from .._log import Verbose, logger, verbose, warn
from ..channels import pick_names
from ..prepare._sweeps import Sweeps, check_epochs, check_sfreq, get_sweeps
from ..protocols import Component, Protocol, get_protocol, groups
from ._average import average_channels
from ._montage import Lead, Montage, make_montage
from ._posterior import Estimate, Scan
from ._published import walsh_estimates
from ._result import Peak, Peaks, Waves
from ._template import Fit, fit_template, whiten_channels

METHODS = ("auto", "walsh", "amuse-walsh", "template")
#: How often a site's peak is "found" in noise, over all its derivations and sides.
ALPHA = 0.04
_NO_INTERVAL = (np.nan, np.nan)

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


def subset(sweeps: Sweeps, rows: list[int]) -> Sweeps:
    """Keep some derivations."""
    return sweeps.combine(np.eye(len(sweeps.names))[rows], [sweeps.names[row] for row in rows])


def _against_template(
    sweeps: Sweeps, template: Sweeps, table: Table, protocol: Protocol
) -> tuple[Table, list[Fit]]:
    """Fit each site's derivations together, and move the template's peaks."""
    moved, fits = [], []
    for index, (group, leads) in enumerate(zip(groups(protocol), table, strict=True)):
        if not any(found[0].found for found in leads.values()):
            moved.append({lead: [Estimate()] * len(group) for lead in leads})
            continue
        rows = [lead.row for lead in leads]
        mixing, averages = whiten_channels(subset(sweeps, rows), protocol)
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


def check_coverage(sweeps: Sweeps, main: Component) -> None:
    """Refuse sweeps that miss the main peak's window, and warn if they miss a part."""
    first, last = (
        max(sweeps.times[0], sweeps.pulse.stop),
        min(sweeps.times[-1], sweeps.limit),
    )
    window = f"the {main.name} window of {1e3 * main.window[0]:g}-{1e3 * main.window[1]:g} ms"
    have = f"The sweeps are free of stimuli from {1e3 * first:.0f} to {1e3 * last:.0f} ms"
    if first > main.latency - main.width or sweeps.times[-1] < main.latency + 2 * main.width:
        raise ValueError(
            f"{have}, which leaves {window} outside the epoch; use longer epochs or other windows."
        )
    if last < main.window[1]:
        warn(f"{have}, so only a part of {window} is searched.")


def as_peak(component: Component, name: str, sign: int, one: Estimate, intervals: bool) -> Peak:
    low, high = sorted(sign * bound for bound in one.amplitude_ci)
    spans = (one.latency_ci, (low, high)) if intervals else (_NO_INTERVAL, _NO_INTERVAL)
    return Peak(
        component.name,
        name,
        one.found,
        one.latency,
        spans[0],
        sign * one.amplitude,
        spans[1],
        one.score,
    )


@verbose
def find_sep_peaks(
    inst: mne.BaseEpochs | mne.Evoked,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    picks: Any = None,
    method: str = "auto",
    template: mne.Evoked | None = None,
    verbose: Verbose = None,
) -> Peaks:
    """Measure the latency and amplitude of each component.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The sweeps or their average. Only sweeps give intervals.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"`` or your own protocol.
    side : str | None
        The stimulated side. None chooses it from the data.
    picks : str | list | None
        The channels to make derivations from, as in MNE.
    method : str
        ``"auto"`` uses the template if there is one, and otherwise a Bayesian fit of
        the waveform. ``"walsh"`` and ``"amuse-walsh"`` are the methods of Vedala et al.
        (2012). ``"template"`` fits a latency shift and a gain.
    template : mne.Evoked | None
        The subject's own baseline, with the same channels and filters.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Peaks
        Each component on each derivation. ``peaks["N20"]`` is on the best one.

    Notes
    -----
    With every method, a peak is found only where a matched filter shows that noise
    does not explain it, and never at the edge of its window.

    ``"walsh"`` low-passes the average at 250 Hz without delay, and finds the extremes
    of its convolution with [1, -1, -1, 1] / 4. The half sample by which that kernel
    shifts is undone, and above 6,400 Hz it is spread to keep the paper's span.

    ``"amuse-walsh"`` first screens the trials: within 25 µV once detrended, and with
    0-50 Hz at least 10 dB above 100-200 Hz. Later trials replace those that fail; where
    fewer than ten pass, the quietest others fill up. Then comes :func:`apply_amuse`.
    """
    protocol = get_protocol(nerve)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}; use one of {', '.join(METHODS)}.")
    if method == "auto" and template is not None:
        method = "template"
    if (method == "template") != isinstance(template, mne.Evoked):
        raise ValueError(
            "method='template' needs a template, the subject's own baseline as an Evoked, "
            "and the Walsh methods take none."
        )
    is_average = isinstance(inst, mne.Evoked)
    if method == "amuse-walsh" or not is_average:
        check_epochs(inst, 3 if method == "amuse-walsh" else 2)
    check_sfreq(inst.info["sfreq"])
    recorded = get_sweeps(inst, pick_names(inst.info, picks, body=True))
    check_coverage(recorded, protocol.components[0])
    source = recorded
    if template is not None:
        names = [
            n for n in recorded.names if n in template.ch_names and n not in template.info["bads"]
        ]
        if not names:
            raise ValueError(
                f"The template has none of the channels {recorded.names[:6]}; average it "
                "from epochs that were made in the same way."
            )
        source = get_sweeps(template, names)
        check_coverage(source, protocol.components[0])
    montage = make_montage(inst.info, source, protocol, side, picks is not None)
    sweeps = montage.apply(recorded)
    fits: list[Fit] = []
    if template is None:
        table, chosen = search(sweeps, montage, protocol, method)
    else:
        source = montage.apply(source)
        table, chosen = template_peaks(source, montage, protocol)
        table, fits = _against_template(sweeps, source, table, protocol)

    best: dict[str, Peak] = {}
    rows = []
    for group, leads in zip(groups(protocol), table, strict=True):
        for lead, found in leads.items():
            for component, one in zip(group, found, strict=True):
                rows.append(
                    as_peak(
                        component,
                        sweeps.names[lead.row],
                        lead.sign,
                        one,
                        not is_average,
                    )
                )
                best.setdefault(component.name, rows[-1])
    pair = [best[c.name].amplitude for c in groups(protocol)[0][:2] if c.name in best]
    peaks = Peaks(
        best,
        rows,
        abs(pair[0] - pair[1]) if len(pair) == 2 else np.nan,
        Waves.of(sweeps, inst.nave if is_average else len(sweeps.data)),
        side or chosen,
        side is None and chosen is not None,
        method,
        *((fits[0].gain, fits[0].shift) if fits else ()),
    )
    logger.info("%s", repr(peaks)[9:-1])
    return peaks
