"""The summary, the report and the files of one analysis."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._figures import offscreen
from .._output import DISCLAIMER, together, write_csv, write_json
from ..peaks import NO_CHANNEL, Peak, Peaks, in_time_order, peak_row, plot_peaks, swing_row, unit_of
from ..protocols import nerve_words
from ..source import source_row
from . import _methods
from ._page import Page, add_figure, add_html, number, paragraph, save_report, start_report, table
from ._source import add_source, source_line

if TYPE_CHECKING:
    from ..analysis import Analysis

PEAK_COLUMNS = (
    "component ch_name best found latency latency_low latency_high amplitude amplitude_low "
    "amplitude_high snr pair peak_to_peak peak_to_peak_low peak_to_peak_high "
    "standard_error mean_amplitude mean_amplitude_low mean_amplitude_high corrected"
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


def interval(bounds: tuple[float, float], factor: float, digits: int = 1) -> str:
    """Write an interval in brackets, or nothing where there is none."""
    return (
        f" ({number(bounds[0], factor, digits)} to {number(bounds[1], factor, digits)})"
        if np.isfinite(bounds[0])
        else ""
    )


def _measures(peaks: Peaks, peak: Peak) -> tuple[str, str]:
    """Write a peak's latency and amplitude, each with its interval."""
    if not peak.found:
        return "removed" if peak.corrected else "not found", "–"
    factor, unit = unit_of(peaks, peak)
    return (
        f"{number(peak.latency, 1e3)} ms{interval(peak.latency_ci, 1e3)}"
        + (" (corrected)" if peak.corrected else ""),
        f"{number(peak.amplitude, factor)} {unit}{interval(peak.amplitude_ci, factor)}",
    )


def _swing(peaks: Peaks, peak: Peak) -> str:
    """Write the size from peak to peak in a peak's derivation, with its interval."""
    (factor, unit), row = unit_of(peaks, peak), swing_row(peaks, peak.ch_name)
    bounds = row["peak_to_peak_low"], row["peak_to_peak_high"]
    return f"{number(row['peak_to_peak'], factor)} {unit}{interval(bounds, factor)}"


def _peak_table(peaks: Peaks) -> str:
    """Tabulate every peak in order of time, and then the sizes from peak to peak."""
    rows = [
        (one.name, one.ch_name, *_measures(peaks, one), number(one.snr))
        for one in in_time_order(peaks.rows)
    ]
    for one in (one for one in peaks.rows if one.name == next(iter(peaks))):
        if pair := swing_row(peaks, one.ch_name)["pair"]:
            rows.append((pair, one.ch_name, "–", _swing(peaks, one), "–"))
    for one in (one for one in peaks.rows if np.isfinite(one.mean_amplitude)):
        factor, unit = unit_of(peaks, one)
        mean = (
            f"{number(one.mean_amplitude, factor)} {unit}{interval(one.mean_amplitude_ci, factor)}"
        )
        rows.append((f"{one.name} mean", one.ch_name, "–", mean, "–"))
    heads = ("Peak", "Derivation", "Latency (95% interval)", "Amplitude (95% interval)", "SNR")
    return table(heads, rows)


def summary(analysis: Analysis) -> list[str]:
    """Give the answer in a few lines, of which the first is the verdict on the cortex."""
    peaks, levels = analysis.peaks, analysis.levels
    lines = [f"Response {levels['cortical']}", analysis.reasons["cortical"]]
    if analysis.settings.get("n_averages") == 1:
        lines.append("One average has no trials to test; it is judged by what EEG can leave in it.")
    if len(levels) > 1:
        lines.append(
            "Levels: " + ", ".join(f"{k} {verdict}" for k, verdict in levels.items()) + "."
        )
    side = f"{peaks.side} side" if peaks.side else "side unknown"
    side += " (chosen from the data)" if peaks.side_inferred else ""
    lines.append(f"{nerve_words(analysis.settings['nerve']).capitalize()}, {side}.")
    for peak in in_time_order(peaks.values()):
        latency, amplitude = _measures(peaks, peak)
        text = f"{peak.name} at {latency}, {amplitude}," if peak.found else f"{peak.name} {latency}"
        lacking = peak.ch_name == NO_CHANNEL
        lines.append(f"{text}, for lack of a channel." if lacking else f"{text} in {peak.ch_name}.")
    main = next(iter(peaks.values()))
    if pair := swing_row(peaks, main.ch_name)["pair"]:
        lines.append(f"{pair} {_swing(peaks, main)} from peak to peak, in {main.ch_name}.")
    if peaks.interpeak:
        times = ", ".join(f"{k} {1e3 * v:.1f} ms" for k, v in peaks.interpeak.items())
        lines.append(f"Between peaks: {times}.")
    return lines + ([source_line(analysis.localization)] if analysis.localization else [])


def make_report(analysis: Analysis, negative_up: bool = False) -> Page:
    """Make the report of one recording."""
    detection, peaks, source = analysis.detection, analysis.peaks, analysis.localization
    headline, *lines = summary(analysis)
    mood = {"present": "good", "absent": "bad"}.get(analysis.levels["cortical"], "unsure")
    report = start_report("Somatosensory evoked response", headline, mood, lines, analysis.notes)
    if len(analysis.levels) > 1:
        reasons = [
            (level, verdict, analysis.reasons[level]) for level, verdict in analysis.levels.items()
        ]
        add_html(report, "Levels", table(("Level", "Verdict", "Reason"), reasons))
    with offscreen():
        caption = (
            f"{'Negative' if negative_up else 'Positive'} is up. Offset, artifact and mains are "
            "taken out. Peaks are read from the black curve, which should follow the grey average. "
            "Thin curves, if any, should agree, and the red bars are 95% intervals."
        )
        add_figure(report, "Waveform", peaks.plot(negative_up=negative_up, show=False), caption)
        add_html(report, "Peaks", _peak_table(peaks))
        if others := [one for one in peaks.rows if one.found and one is not peaks[one.name]]:
            figure = plot_peaks(peaks.curves, others, None, negative_up, False)
            add_figure(report, "Other derivations", figure, "The table's other peaks.")
        if analysis.spectrum is not None:
            caption = (
                "Each frequency alone, so noise passes the line at the rate alpha. The "
                "verdict is one joint test."
            )
            add_figure(report, "Spectrum", analysis.spectrum.plot(show=False), caption)
    if source is not None:
        add_source(report, source)
    if analysis.epochs is not None:
        counts = [
            ("used", len(analysis.epochs)),
            *((f"rejected: {k}", v) for k, v in analysis.rejected.items()),
        ]
        add_html(
            report,
            "Rejected sweeps",
            table(("Sweeps", "Count"), counts)
            + ("" if analysis.rejected else paragraph("None was rejected.")),
        )
    settings = [
        (label, analysis.settings[k])
        for k, label in _SETTINGS.items()
        if analysis.settings.get(k) is not None
    ]
    factor, unit = unit_of(peaks, next(iter(peaks.values())))
    settings += [
        ("Window tested (ms)", " to ".join(number(t, 1e3) for t in detection.window)),
        (
            f"Smallest response that would be seen ({unit})",
            number(detection.min_amplitude, factor),
        ),
        ("Locked mains removed (Hz)", ", ".join(f"{f:g}" for f in detection.mains) or "none"),
    ]
    add_html(report, "Settings", table(("Setting", "Value"), settings))
    add_html(report, "Methods", _methods.of_analysis(analysis))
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
        "verdict": detection.verdict,
        "detection": {name: getattr(detection, name) for name in names},
        "levels": analysis.levels,
        "reasons": analysis.reasons,
        "peaks": {name: peak_row(peak) for name, peak in peaks.items()},
        "peak_to_peak": peaks.peak_to_peak,
        "peak_to_peak_ci": peaks.peak_to_peak_ci,
        "interpeak": peaks.interpeak,
        "localization": source and source_row(source),
        "rejected": analysis.rejected,
        "notes": analysis.notes,
        "settings": analysis.settings,
        "disclaimer": DISCLAIMER,
    }


@together()
def save_analysis(analysis: Analysis, folder: Path, negative_up: bool = False) -> None:
    """Write the three files."""
    save_report(make_report(analysis, negative_up), folder / "report.html")
    peaks = analysis.peaks
    rows = [
        peak_row(peak) | {"best": peak is peaks[peak.name]} | swing_row(peaks, peak.ch_name)
        for peak in peaks.rows
    ]
    write_csv(folder / "peaks.csv", rows, PEAK_COLUMNS)
    write_json(folder / "results.json", results(analysis))
