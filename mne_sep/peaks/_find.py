"""Find the peaks of Epochs or an Evoked."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..channels import pick_names
from ..prepare._sweeps import Sweeps, check_epochs, check_sfreq, get_sweeps
from ..protocols import Component, Protocol, get_protocol, groups
from ._montage import make_montage
from ._posterior import Estimate
from ._result import Peak, Peaks, Waves
from ._search import against_template, search, template_peaks
from ._template import Fit

METHODS = ("auto", "walsh", "amuse-walsh", "template")
_NO_INTERVAL = (np.nan, np.nan)


def check_coverage(sweeps: Sweeps, main: Component) -> None:
    """Refuse sweeps that miss the main peak's window, and warn if they miss a part."""
    first, last = (max(sweeps.times[0], sweeps.pulse.stop), min(sweeps.times[-1], sweeps.limit))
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
        table, fits = against_template(sweeps, source, table, protocol)

    best: dict[str, Peak] = {}
    rows = []
    for group, leads in zip(groups(protocol), table, strict=True):
        for lead, found in leads.items():
            for component, one in zip(group, found, strict=True):
                rows.append(
                    as_peak(component, sweeps.names[lead.row], lead.sign, one, not is_average)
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
