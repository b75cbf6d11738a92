"""Find the peaks of Epochs or an Evoked."""

import pickle
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import scipy

from .. import model, protocols
from .._log import Verbose, logger, verbose, warn
from ..recording import Sweeps, as_averages, check_epochs, get_sweeps, one_limb, update_derivations
from ..result import NO_CHANNEL, Value
from ._giant import with_giant_wave
from ._marks import Peak, make_curve
from ._published import walsh_estimates
from ._result import Peaks, peaks_text

METHODS = ("auto", "walsh", "amuse-walsh", "template")
#: How often a template's peak is "found" in noise.
_ALPHA = 0.04
#: A baseline serves many times in a row, so its peaks are kept.
_TEMPLATES: dict[bytes, model.Response] = {}


def check_coverage(sweeps: Sweeps, main: protocols.Component) -> None:
    """Refuse sweeps that miss the main peak's usual time, and warn if they end soon after."""
    first, last = max(sweeps.times[0], 0), min(sweeps.times[-1], sweeps.limit)
    window = f"the {main} window of {1e3 * main.window[0]:g}-{1e3 * main.window[1]:g} ms"
    have = f"The sweeps are free of stimuli from {1e3 * first:.0f} to {1e3 * last:.0f} ms"
    if first > main.latency - main.width or sweeps.times[-1] < main.latency + 2 * main.width:
        raise ValueError(f"{have}, which leaves {window} outside the epoch; cut longer ones.")
    if last < (main.latency + main.window[1]) / 2:
        warn(f"{have}, so only a part of {window} is searched.")


def warn_of_guesses(response: model.Response) -> None:
    """Say so if the channels for the main peak are bad, or their names do not tell them."""
    main, measurements = response.protocol.components[0], response.findings[0].measurements
    if lost := [side for side in response.search.lost if response.side in (None, side)]:
        warn(f"No good channel is left for the {main} of the {lost[0]} side; check the bads.")
    channels = {channel.name: channel for channel in response.sweeps.channels}
    first = channels[measurements[0].derivation.weights[0][0]] if measurements else None
    if (
        first is None
        or first.site != "scalp"
        or main.sensors
        or any(c.side for c in response.search.candidates)
    ):
        return
    names = [name for name, channel in channels.items() if channel.site == "scalp"]
    if len(names) > len(measurements):
        logger.info("No known electrodes, so no side; a montage would give it")
    else:
        remedy = "Name channels by their electrodes, as in C3'-Fz."
        if response.protocol.species != "human":
            remedy = "Name the screws with Protocol.with_electrodes (--electrodes)."
        warn(
            f"No channel ({', '.join(names[:4])}) is a known derivation of the {main}; "
            f"taking each to have the polarity of {main.derivations[0]}, unless it clearly has "
            f"the other. {remedy}"
        )


def _as_peak(
    component: protocols.Component, measured: model.Measurement, estimate: model.Estimate
) -> Peak:
    sign = measured.derivation.sign
    amplitude = Value.within(estimate.amplitude, estimate.amplitude_ci).times(sign)
    return Peak(
        name=component.name,
        ch_name=measured.derivation.name,
        found=estimate.found,
        latency=estimate.latency,
        latency_ci=estimate.latency_ci,
        amplitude=amplitude.value,
        amplitude_ci=amplitude.interval,
        snr=estimate.score,
        standard_error=amplitude.error,
        label=component.label,
    )


def _with_mean(peak: Peak, waves: list[model.LateWave]) -> Peak:
    """Add to a late peak the mean over its window, in the same derivation."""
    for wave in waves:
        derivation = wave.measurement.derivation
        if (wave.component.name, derivation.name) == (peak.name, peak.ch_name):
            mean = wave.mean.times(derivation.sign)
            return replace(peak, mean_amplitude=mean.value, mean_amplitude_ci=mean.interval)
    return peak


def _unrecorded(component: protocols.Component) -> Peak:
    nowhere = (np.nan, np.nan)
    blank = Peak(component.name, NO_CHANNEL, False, np.nan, nowhere, np.nan, nowhere, 0.0)
    return replace(blank, label=component.label)


def _peak_to_peak(peaks: list[model.Estimate]) -> Value:
    """Give the size from the first peak to the second."""
    if len(peaks) < 2 or np.isnan(size := abs(peaks[0].amplitude - peaks[1].amplitude)):
        return Value()
    return Value.within(size, peaks[1].peak_to_peak_ci)


def as_peaks(
    response: model.Response, method: str = "auto", fit: model.TemplateFit | None = None
) -> Peaks:
    """Give the model's peaks, on every derivation."""
    sweeps, rows, sizes = response.sweeps, [], {}
    by_name: dict[str, list[model.Measurement]] = {}
    for finding in response.findings:
        for measured in finding.measurements:
            pairs = zip(finding.group, measured.peaks, strict=True)
            rows += [_as_peak(component, measured, estimate) for component, estimate in pairs]
            by_name.setdefault(measured.derivation.name, []).append(measured)
            if finding is response.findings[0]:
                sizes[measured.derivation.name] = _peak_to_peak(measured.peaks)
        if not finding.measurements:
            rows += map(_unrecorded, finding.group)
    ends = dict.fromkeys(by_name, response.protocol.window[1])
    for component in protocols.late_components(response.protocol):
        if component is response.protocol.components[0]:
            continue  # its finding has it
        found = [wave.measurement for wave in response.late if wave.component == component]
        for measured in found:
            rows.append(_as_peak(component, measured, measured.peaks[0]))
            by_name.setdefault(measured.derivation.name, []).append(measured)
            ends[measured.derivation.name] = measured.average.grid.times[-1]
        if not found:
            rows.append(_unrecorded(component))
    rows = [_with_mean(peak, response.late) for peak in rows]
    best: dict[str, Peak] = {}
    for peak in rows:
        best.setdefault(peak.name, peak)
    size = next(iter(sizes.values()), Value())
    main, cited = response.findings[0].group, response.cortex
    is_cited = cited.present and response.late_verdict is not None
    return Peaks(
        best=best,
        rows=rows,
        peak_to_peak=size.value,
        side=response.side,
        side_inferred=response.side_inferred,
        method=method,
        gain=fit.gain.value if fit else np.nan,
        shift=fit.shift.value if fit else np.nan,
        notes=response.remarks,
        curves={name: make_curve(sweeps, found, ends[name]) for name, found in by_name.items()},
        peak_to_peak_ci=size.interval,
        pair=(main[0].name, main[1].name) if main[1:] else None,
        _sizes=sizes,
        _cited=(cited.group[0].name, cited.measurements[0].derivation.name) if is_cited else None,
        _interpeaks=protocols.interpeaks(response.protocol),
        _order=protocols.wave_order(response.protocol),
        _sampling=(sweeps.sfreq, sweeps.times[0], sweeps.nave or len(sweeps.data)),
    )


def _by_walsh(response: model.Response, amuse: bool) -> model.Response:
    """Place the peaks that are there with the Walsh operator."""
    findings = []
    for finding in response.findings:
        group, found = finding.group, finding.measurements
        placed = [walsh_estimates(response.sweeps, measured, group, amuse) for measured in found]
        findings.append(replace(finding, measurements=placed))
    return replace(response, findings=findings)


def _moved(
    base: model.Measurement, average: model.Average, fit: model.TemplateFit | None
) -> model.Measurement:
    """Apply a fitted shift and gain to a template's peaks, and to the curve that has them."""
    if fit is None or base.fit is None:
        unseen = [model.Estimate()] * len(base.peaks)
        return model.Measurement(base.derivation, unseen, average, average.artifact)
    peaks, before = [], np.nan
    for known in base.peaks:
        amplitude = fit.gain.times(known.amplitude)
        peak = model.Estimate(
            amplitude=amplitude.value,
            amplitude_ci=amplitude.interval,
            score=fit.score if known.found else 0.0,
            peak_to_peak_ci=fit.gain.times(abs(known.amplitude - before)).interval,
        )
        if known.found and fit.pvalue <= _ALPHA and not fit.at_edge:
            low, high = (known.latency + bound for bound in fit.shift.interval)
            latency = known.latency + fit.shift.value
            peak = replace(peak, found=True, latency=latency, latency_ci=(low, high))
        peaks.append(peak)
        before = known.amplitude
    curve = (base.fit[0] + fit.shift.value, fit.gain.value * base.fit[1])
    return model.Measurement(base.derivation, peaks, average, average.artifact, curve)


def _own_peaks(template: Sweeps, protocol: protocols.Protocol, side: str | None) -> model.Response:
    facts = template.data, template.times, template.channels, template.band, protocol, side
    key = pickle.dumps(facts)
    if key not in _TEMPLATES:
        if len(_TEMPLATES) > 4:
            _TEMPLATES.clear()
        _TEMPLATES[key] = model.fit_response(template, protocol, side, as_template=True)
    return _TEMPLATES[key]


def _against_template(
    sweeps: Sweeps, template: Sweeps, protocol: protocols.Protocol, side: str | None
) -> Peaks:
    """Fit each level's channels together, and move the template's peaks."""
    known, waves = _own_peaks(template, protocol, side), template.mean
    protocol = known.protocol
    if all(known.latency is None for known in known.findings):
        raise ValueError(
            f"The template shows no {protocol.components[0]}; use an average of more "
            "sweeps with a clear response, and check its nave, nerve and side."
        )
    if not np.array_equal(template.times, sweeps.times):
        clear = (template.times < template.pulse.start) | (template.times > template.pulse.stop)
        spline = scipy.interpolate.CubicSpline(template.times[clear], waves[:, clear], axis=1)
        waves = spline(sweeps.times.clip(*template.times[clear][[0, -1]]))
    findings, fits = [], []
    main, *lower = known.findings
    for finding in [main, *(level for level in lower if level.measurements)]:
        window, fit, measurements = model.Window(sweeps, protocol, finding.group), None, []
        vectors = [measured.derivation.vector(sweeps.names) for measured in finding.measurements]
        if finding.latency is not None:
            fit = model.TemplateFilters(window, waves, finding.latency, vectors[0]).fit()
            fits.append(fit)
        for measured, vector in zip(finding.measurements, vectors, strict=True):
            measurements.append(_moved(measured, window.average(vector), fit))
        found = bool(measurements) and measurements[0].peaks[0].found
        verdict = "present" if found else "inconclusive"
        findings.append(replace(finding, verdict=verdict, measurements=measurements))
    # A template's shift and gain say nothing of the late waves, so these are read by themselves.
    response = replace(known, sweeps=sweeps, findings=findings, late=[], late_verdict=None)
    late = model.with_late_waves(response, _ALPHA, 1.0).late
    return as_peaks(replace(response, late=late), "template", fits[0])


@verbose
def find_sep_peaks(
    inst: mne.BaseEpochs | mne.Evoked | list[mne.Evoked],
    nerve: str | protocols.Protocol,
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
    inst : mne.Epochs | mne.Evoked | list of mne.Evoked
        The sweeps, their average, or replications of it.
    %(nerve)s
    %(side)s
    %(picks)s
    method : str
        ``"auto"`` uses the template if there is one, and otherwise a Bayesian fit of
        the waveform. ``"walsh"`` and ``"amuse-walsh"`` are the methods of Vedala et al.
        (2012). ``"template"`` fits a latency shift and a gain.
    template : mne.Evoked | None
        The subject's own baseline, with the same channels and filters.
    %(verbose)s

    Returns
    -------
    Peaks
        Each component on each derivation. ``peaks["N20"]`` is on the best one.

    Notes
    -----
    A peak is a turning point of a curve that is fitted to the average, and its amplitude is
    that curve's value; :meth:`Peaks.plot` draws both. Without a template, peaks are found only
    where the verdict is "present" at an alpha of 0.05. See :doc:`/methods/model`.

    ``"walsh"`` low-passes the average at 250 Hz without delay, and finds the extremes
    of its convolution with [1, -1, -1, 1] / 4. The half sample by which that kernel
    shifts is undone, and above 6,400 Hz it is spread to keep the paper's span.

    ``"amuse-walsh"`` first screens the trials: within 25 µV once detrended, and with
    0-50 Hz at least 10 dB above 100-200 Hz. Later trials replace those that fail; where
    fewer than ten pass, the quietest others fill up. Then comes :func:`apply_amuse`.

    References
    ----------
    %(Vedala et al. 2012)s

    Examples
    --------
    %(simulated epochs)s
    >>> round(epochs.find_sep_peaks("median")["N20"].latency, 3)
    0.02
    """
    protocol = protocols.get_protocol(nerve)
    protocols.check_choice("method", method, METHODS)
    if method == "auto" and template is not None:
        method = "template"
    if (method == "template") != isinstance(template, mne.Evoked):
        raise ValueError(
            "method='template' needs a template, the subject's own baseline as an Evoked, "
            "and the Walsh methods take none."
        )
    protocols.check_side(side)
    inst = one_limb(inst, protocol, side)
    if method == "amuse-walsh" or as_averages(inst) is None:
        check_epochs(inst, 3 if method == "amuse-walsh" else 2)
    sweeps = get_sweeps(inst, picks, body=True, protocol=protocol)
    check_coverage(sweeps, protocol.components[0])
    if template is None:
        response = model.fit_response(sweeps, protocol, side)
        if response.rival:
            warn(response.findings[0].reason)
        if picks is None:
            warn_of_guesses(response)
        if method != "auto":
            response = _by_walsh(response, amuse=method == "amuse-walsh")
        peaks = as_peaks(response, method)
        if method == "auto" and protocols.late_components(protocol):
            peaks = with_giant_wave(peaks, response.protocol)
    else:
        template = update_derivations(template)[0]
        good = set(template.ch_names) - set(template.info["bads"])
        names = [name for name in sweeps.names if name in good]
        if not names:
            raise ValueError(f"The template has none of the channels {sweeps.names[:6]}; add one.")
        shared = None if names == template.ch_names else names
        source = get_sweeps(template, shared, body=True, protocol=protocol)
        check_coverage(source, protocol.components[0])
        if source.names != sweeps.names:
            sweeps = get_sweeps(inst, source.names, protocol=protocol)
        peaks = _against_template(sweeps, source, protocol, side)
    logger.info("%s", " ".join([f"{peaks_text(peaks)}.", *peaks.notes]))
    return peaks
