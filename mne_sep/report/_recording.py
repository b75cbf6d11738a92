"""The summary, the report and the files of one analysis."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._figures import offscreen
from .._output import DISCLAIMER, write_csv, write_json
from ..channels import display_unit
from ..peaks._result import Peak, Peaks, peak_row
from ..source._result import Localization, source_row
from ._page import add_figure, add_html, number, paragraph, save_report, start_report, table

if TYPE_CHECKING:
    from ..analysis import Analysis

PEAK_COLUMNS = (
    "component ch_name best found latency latency_low latency_high amplitude amplitude_low "
    "amplitude_high snr"
).split()
_SETTINGS = {
    "nerve": "Nerve",
    "side": "Stimulated side",
    "side_inferred": "Side chosen from the data",
    "stimuli": "Stimuli found from",
    "n_stimuli": "Stimuli",
    "rate": "Stimulus rate (Hz)",
    "delay": "Trigger delay (s)",
    "sfreq": "Sampling rate (Hz)",
    "highpass": "High-pass (Hz)",
    "lowpass": "Low-pass (Hz)",
    "alpha": "Alpha",
    "version": "mne_sep version",
}


def _unit(peaks: Peaks, peak: Peak) -> tuple[float, str]:
    return display_unit(peaks._waves.units[peaks._waves.names.index(peak.ch_name)])


def _interval(bounds: tuple[float, float], factor: float) -> str:
    return f" ({number(bounds[0], factor)} to {number(bounds[1], factor)})" * bool(
        np.isfinite(bounds[0])
    )


def _measures(peaks: Peaks, peak: Peak) -> tuple[str, str]:
    """Write a peak's latency and amplitude, each with its interval."""
    if not peak.found:
        return "not found", "–"
    factor, unit = _unit(peaks, peak)
    return (
        f"{number(peak.latency, 1e3)} ms{_interval(peak.latency_ci, 1e3)}",
        f"{number(peak.amplitude, factor)} {unit}{_interval(peak.amplitude_ci, factor)}",
    )


def _source_line(found: Localization) -> str:
    frame, place = ("head frame", 1e3 * found.pos) if found.mni is None else ("MNI", found.mni)
    hand = (
        "" if found.hand_distance is None else f", {found.hand_distance:.0f} mm from the hand area"
    )
    return (
        f"Source{' (implausible)' * bool(found.warnings)}: {found.hemisphere} hemisphere, {frame} "
        f"({', '.join(f'{v:.0f}' for v in place)}) mm{hand}; {found.modality.upper()}, "
        f"{found.gof:.0f}% of the field explained."
    )


def summary(analysis: Analysis) -> list[str]:
    """Give the answer in a few lines, of which the first is the verdict."""
    detection, peaks = analysis.detection, analysis.peaks
    lines = ["No verdict", "An average has no trials to test, so only its peaks are measured."]
    if detection is not None:
        lines = [f"Response {detection.verdict}", detection.reason]
    side = f", {peaks.side} side" if peaks.side else ", side unknown"
    lines.append(
        f"{analysis.settings['nerve'].capitalize()} "
        f"nerve{side}{' (chosen from the data)' * peaks.side_inferred}."
    )
    main = next(iter(peaks.values()))
    for peak in peaks.values():
        latency, amplitude = _measures(peaks, peak)
        text = f"{peak.name} at {latency}, {amplitude}," if peak.found else f"{peak.name} not found"
        doubtful = (
            peak.found and detection and not detection.present and peak.ch_name == main.ch_name
        )
        lines.append(
            f"{text} in {peak.ch_name}{'; not confirmed by the detector' * bool(doubtful)}."
        )
    if peaks.interpeak:
        lines.append(
            "Between peaks: "
            + ", ".join(f"{k} {1e3 * v:.1f} ms" for k, v in peaks.interpeak.items())
            + "."
        )
    return lines + ([_source_line(analysis.localization)] if analysis.localization else [])


def make_report(analysis: Analysis) -> mne.Report:
    """Make the report of one recording."""
    detection, peaks, source = analysis.detection, analysis.peaks, analysis.localization
    headline, *lines = summary(analysis)
    mood = {"present": "good", "absent": "bad"}.get(
        detection.verdict if detection else "", "unsure"
    )
    report = start_report("Somatosensory evoked response", headline, mood, lines, analysis.notes)
    with offscreen():
        caption = "Positive is up. The marks are estimates, so they may lie off a noisy curve."
        if detection:
            caption += " Odd and even sweeps should agree. Red bars are 95% intervals."
        add_figure(report, "Waveform", peaks.plot(show=False), caption)
        rows = [(p.name, p.ch_name, *_measures(peaks, p), number(p.snr)) for p in peaks.rows]
        heads = ("Peak", "Derivation", "Latency (95% interval)", "Amplitude (95% interval)", "SNR")
        add_html(report, "Peaks", table(heads, rows))
        if analysis.spectrum is not None:
            caption = (
                "Each frequency alone, so noise passes the line at the rate alpha. The "
                "verdict is one joint test."
            )
            add_figure(report, "Spectrum", analysis.spectrum.plot(show=False), caption)
        if source is not None:
            for kind, title, caption in (
                (
                    "dipole",
                    "Source",
                    "The region covers noise, but not the errors of the head model.",
                ),
                ("cortex", "Source estimate", "The cross marks the source."),
                ("topography", "Field", "What remains should look like noise."),
            ):
                add_figure(report, title, source.plot(kind, show=False), caption)
    if analysis.epochs is not None:
        counts = [
            ("used", len(analysis.epochs)),
            *((f"rejected: {k}", v) for k, v in analysis.rejected.items()),
        ]
        add_html(
            report,
            "Rejected sweeps",
            table(("Sweeps", "Count"), counts)
            + paragraph("None was rejected.") * (not analysis.rejected),
        )
    settings = [
        (label, analysis.settings[k])
        for k, label in _SETTINGS.items()
        if analysis.settings.get(k) is not None
    ]
    if detection is not None:
        factor, unit = _unit(peaks, next(iter(peaks.values())))
        settings += [
            ("Window tested (ms)", " to ".join(number(t, 1e3) for t in detection.window)),
            (
                f"Smallest response that would be seen ({unit})",
                number(detection.min_amplitude, factor),
            ),
            ("Locked mains removed (Hz)", ", ".join(f"{f:g}" for f in detection.mains) or "none"),
        ]
    add_html(report, "Settings", table(("Setting", "Value"), settings))
    return report


def results(analysis: Analysis) -> dict[str, Any]:
    """Give the content of ``results.json``, in SI units."""
    detection, peaks, source = analysis.detection, analysis.peaks, analysis.localization
    names = (
        "verdict",
        "present",
        "pvalue",
        "n_epochs",
        "min_amplitude",
        "reason",
        "window",
        "mains",
    )
    return {
        "verdict": detection and detection.verdict,
        "detection": detection and {name: getattr(detection, name) for name in names},
        "peaks": {name: peak_row(peak) for name, peak in peaks.items()},
        "peak_to_peak": peaks.peak_to_peak,
        "interpeak": peaks.interpeak,
        "localization": source and source_row(source),
        "rejected": analysis.rejected,
        "notes": analysis.notes,
        "settings": analysis.settings,
        "disclaimer": DISCLAIMER,
    }


def save_analysis(analysis: Analysis, folder: Path) -> None:
    """Write the three files. The report is first, since it alone can fail to be made."""
    save_report(make_report(analysis), folder / "report.html")
    peaks = analysis.peaks
    rows = [peak_row(peak) | {"best": peak is peaks[peak.name]} for peak in peaks.rows]
    write_csv(folder / "peaks.csv", rows, PEAK_COLUMNS)
    write_json(folder / "results.json", results(analysis))
