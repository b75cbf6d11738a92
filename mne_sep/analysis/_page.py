"""The summary, the report and the files of one analysis."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import result
from ..peaks import (
    Peak,
    Peaks,
    drawn_derivations,
    giant_size,
    is_giant,
    pair_label,
    peak_row,
    peak_to_peak_row,
    peak_to_peak_text,
    plot_peaks,
    unit_of,
    worth_saying,
)
from ..protocols import labels_of, nerve_words
from ..source import add_source, source_line, source_row
from ._correct import corrected_by
from ._editor import Panel, editor, markable
from ._plot import field_sensors
from ._result import Analysis, is_late
from ._unused import unused_text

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


def _measures(peaks: Peaks, peak: Peak) -> tuple[str, str]:
    """Write a peak's latency and amplitude, each with its interval."""
    if not peak.found:
        return "removed" if peak.corrected else "not found", "–"
    factor, unit = unit_of(peaks, peak)
    latency = result.with_interval(peak.latency, peak.latency_ci, 1e3, unit="ms")
    amplitude = result.with_interval(peak.amplitude, peak.amplitude_ci, factor, unit=unit)
    return f"{latency} (corrected)" if peak.corrected else latency, amplitude


def _giant_text(analysis: Analysis) -> tuple[str, str] | None:
    """Write the name and the size of the swing to a giant response's third peak, if it has one."""
    name, size = giant_size(analysis.peaks, analysis.protocol)
    if np.isnan(size.value):
        return None
    return name, result.with_interval(size.value, size.interval, 1e6, unit="µV")


def _peak_table(analysis: Analysis) -> str:
    """Tabulate every peak in order of time, and then the sizes from peak to peak."""
    peaks = analysis.peaks
    main = next(iter(peaks.values()))
    rows = [
        (peak.called, peak.ch_name, *_measures(peaks, peak), result.number(peak.snr))
        for peak in worth_saying(peaks, peaks.rows)
    ]
    for peak in peaks.rows:
        if peak.name == main.name and (size := peak_to_peak_text(peaks, peak)):
            is_corrected = peak is main and any(peaks[n].corrected for n in peaks.pair or ())
            size += " (corrected)" if is_corrected else ""
            rows.append((pair_label(peaks), peak.ch_name, "–", size, "–"))
    if giant := _giant_text(analysis):
        name, size = giant
        rows.append((name, main.ch_name, "–", size, "–"))
    for peak in peaks.rows:
        if np.isfinite(peak.mean_amplitude):
            factor, unit = unit_of(peaks, peak)
            height, interval = peak.mean_amplitude, peak.mean_amplitude_ci
            mean = result.with_interval(height, interval, factor, unit=unit)
            rows.append((f"{peak.called} mean", peak.ch_name, "–", mean, "–"))
    heads = ("Peak", "Derivation", "Latency (95% interval)", "Amplitude (95% interval)", "SNR")
    return result.table(heads, rows)


def _stands_out(analysis: Analysis) -> list[str]:
    """List what is unusual in a response that is present, as far as that shows without norms."""
    peaks, found = analysis.peaks, []
    main = next(iter(peaks.values()))
    if is_late(analysis):
        found.append(f"the {main.called} at {1e3 * main.latency:.1f} ms is late for an adult")
    if is_giant(peaks, analysis.protocol):
        found.append("it is giant")
    if absent := [level for level, verdict in analysis.levels.items() if verdict == "absent"]:
        found.append(f"there is no {result.listed(absent, 'or')} response")
    return found


def _headline(analysis: Analysis) -> tuple[str, str]:
    """Give the first line, and the mood of its colour."""
    verdict, reader = analysis.detection.verdict, corrected_by([analysis])
    text, mood = f"Response {verdict}", {"present": "good", "absent": "bad"}.get(verdict, "unsure")
    below = [level for level, own in analysis.levels.items() if own == "present"]
    if verdict != "present" and below:
        text += f" at the cortical level, and present at the {result.listed(below)}"
    elif verdict == "present" and (unusual := _stands_out(analysis)):
        text, mood = f"{text}, but {result.listed(unusual)}", "unsure"
    if analysis._overruled:
        return f"{text}, as judged by {reader}", mood
    return f"{text}, with marks corrected by {reader}" if reader else text, mood


def analysis_summary(analysis: Analysis) -> list[str]:
    """Give the answer in a few lines: the finding, the peaks, and then the test."""
    peaks, levels, lines = analysis.peaks, analysis.levels, [_headline(analysis)[0]]
    test = [analysis.detection.reason]
    if analysis.settings.get("n_averages") == 1:
        test.append("One average has no trials to test; it is judged by the noise it may hold.")
    if not analysis.detection.present:  # then the reason is the answer
        lines, test = lines + test, []
    if len(levels) > 1:
        verdicts = ", ".join(f"{level} {verdict}" for level, verdict in levels.items())
        lines.append(f"Levels: {verdicts}.")
    side = f"{peaks.side} side" if peaks.side else "side unknown"
    side += " (chosen from the data)" if peaks.side_inferred else ""
    lines.append(f"{result.capitalized(nerve_words(analysis.protocol.name))}, {side}.")
    for peak in worth_saying(peaks, peaks.values()):
        latency, amplitude = _measures(peaks, peak)
        text = peak.called + (f" at {latency}, {amplitude}," if peak.found else f" {latency}")
        lacking = peak.ch_name == result.NO_CHANNEL
        lines.append(f"{text}, for lack of a channel." if lacking else f"{text} in {peak.ch_name}.")
    main = next(iter(peaks.values()))
    if size := peak_to_peak_text(peaks, main):
        flag = " (corrected)" if any(peaks[name].corrected for name in peaks.pair or ()) else ""
        lines.append(f"{pair_label(peaks)} {size} from peak to peak, in {main.ch_name}{flag}.")
    if giant := _giant_text(analysis):
        lines.append(f"{' '.join(giant)} from peak to peak.")
    if peaks.interpeak:
        times = ", ".join(f"{k} {1e3 * v:.1f} ms" for k, v in peaks.interpeak.items())
        lines.append(f"Between peaks: {times}.")
    if analysis.localization:
        lines.append(source_line(analysis.localization))
    return lines + test + ([unused_text(analysis.unused)] if analysis.unused else [])


def _waveforms(analysis: Analysis, negative_up: bool) -> str:
    """Draw the curves, with marks that the reader can correct."""
    peaks = analysis.peaks
    figure = peaks.plot(negative_up=negative_up, show=False)
    panels = [
        Panel(ax, analysis, [peak for peak in peaks.values() if peak.ch_name == name])
        for ax, name in zip(
            figure.axes, drawn_derivations(peaks.curves, peaks.values()), strict=False
        )
    ]
    caption = (
        f"{'Negative' if negative_up else 'Positive'} is up. The plain average is grey. Where it "
        "differs, the average without drift, artifact and mains is green. Peaks are read from the "
        "black curve, which is fitted to that. Thin curves, if any, should agree, and the red bars "
        "are 95% intervals."
    )
    return editor([markable(figure, panels, "Waveform", negative_up), result.caption(caption)])


@result.make_page.register
def _page(analysis: Analysis, negative_up: bool) -> result.Page:
    """Make the report of one recording."""
    detection, peaks, source = analysis.detection, analysis.peaks, analysis.localization
    title, lines = "Somatosensory evoked response", analysis_summary(analysis)[1:]
    page = result.Page.answering(title, *_headline(analysis), lines, analysis.notes)
    page.personal = True
    page.add("Waveform", _waveforms(analysis, negative_up))
    if len(analysis.levels) > 1:
        reasons = [(*verdict, analysis.reasons[verdict[0]]) for verdict in analysis.levels.items()]
        page.add("Levels", result.table(("Level", "Verdict", "Reason"), reasons))
    if field_sensors(analysis.evoked):
        caption = (
            "The plain average in every sensor, less its baseline, under its field at each peak. "
            "Gradiometers are mapped in pairs, and EEG against its average."
        )
        page.add_figure("Fields", analysis.plot_fields(show=False), caption)
    page.add("Peaks", _peak_table(analysis))
    if others := [peak for peak in peaks.rows if peak.found and peak is not peaks[peak.name]]:
        figure = plot_peaks(peaks.curves, others, None, negative_up)
        page.add_figure("Other derivations", figure, "The table's other peaks.")
    if analysis.spectrum is not None:
        caption = (
            "Each frequency alone, so noise passes the line at the rate alpha. The "
            "verdict is one joint test."
        )
        page.add_figure("Spectrum", analysis.spectrum.plot(show=False), caption)
    if source is not None:
        add_source(page, source)
    if analysis.epochs is not None:
        counts = [("used", len(analysis.epochs))]
        counts += [(f"rejected: {reason}", count) for reason, count in analysis.rejected.items()]
        remark = "" if analysis.rejected else result.paragraph("None was rejected.")
        page.add("Rejected sweeps", result.table(("Sweeps", "Count"), counts) + remark)
    known = {key: value for key, value in analysis.settings.items() if value is not None}
    settings = [(label, known[key]) for key, label in _SETTINGS.items() if key in known]
    factor, unit = unit_of(peaks, next(iter(peaks.values())))
    least = result.number(detection.min_amplitude, factor)
    settings += [
        ("Window tested (ms)", " to ".join(result.number(t, 1e3) for t in detection.window)),
        (f"Smallest response that would be seen ({unit})", least),
        ("Locked mains removed (Hz)", ", ".join(f"{f:g}" for f in detection.mains) or "none"),
    ]
    page.add("Settings", result.table(("Setting", "Value"), settings))
    page.add("Methods", _analysis_methods(analysis))
    return page


def analysis_results(analysis: Analysis) -> dict[str, Any]:
    """Give the content of ``results.json``, in SI units."""
    detection, peaks, source = analysis.detection, analysis.peaks, analysis.localization
    names = "verdict present pvalue n_epochs min_amplitude reason window mains".split()
    return {
        "verdict": detection.verdict,
        "finding": _headline(analysis)[0],
        "detection": {name: getattr(detection, name) for name in names},
        "levels": analysis.levels,
        "reasons": analysis.reasons,
        "peaks": {name: peak_row(peak) for name, peak in peaks.items()},
        "peak_to_peak": peaks.peak_to_peak,
        "peak_to_peak_ci": peaks.peak_to_peak_ci,
        "interpeak": peaks.interpeak,
        "localization": source and source_row(source),
        "corrections": {
            name: {"latency": row.latency, "automatic": row.automatic, "reader": row.reader}
            for name, row in analysis._marks.items()
        },
        "overruled": analysis._overruled,
        "unused": analysis.unused,
        "rejected": analysis.rejected,
        "notes": analysis.notes,
        "settings": analysis.settings,
        "disclaimer": result.DISCLAIMER,
    }


@result.write_files.register
def _files(analysis: Analysis, folder: Path) -> None:
    peaks = analysis.peaks
    rows = [
        peak_row(peak) | {"best": peak is peaks[peak.name]} | peak_to_peak_row(peaks, peak.ch_name)
        for peak in peaks.rows
    ]
    result.write_csv(folder / "peaks.csv", rows, PEAK_COLUMNS)
    result.write_json(folder / "results.json", analysis_results(analysis))


def analysis_sentences(
    settings: result.Settings,
    counts: list[int],
    rows: Iterable[Mapping],
    labels: Mapping[str, str] | None = None,
) -> list[str]:
    """Describe what ``analyze`` did to one recording or several."""
    rows, kept, alpha = list(rows), "", result.value_range(settings["alpha"])
    if counts:
        left = result.value_range(counts)
        kept = f"Sweeps were rejected by {result.REJECTION_RULE}, which left {left}."
    fitted = (
        "The first peaks were read, with 95% intervals, from a curve that was fitted to the "
        "average under the same model."
    )
    return [
        *result.recording_sentences(settings),
        kept,
        "The response was tested with matched filters against a model of noise, artifact and "
        f"mains, at an alpha of {alpha} corrected for the search.",
        "Each sweep was weighted by the inverse of its noise power." if counts else "",
        fitted
        if True in settings.get("fitted", [True]) and any(row["found"] for row in rows)
        else "",
        *result.late_sentences(settings),
        *result.peak_sentences(rows, labels),
    ]


def _analysis_methods(analysis: Analysis) -> str:
    counts = [] if analysis.epochs is None else [len(analysis.epochs)]
    rows = map(peak_row, analysis.peaks.values())
    settings, labels = result.gather_settings([analysis.settings]), labels_of(analysis.protocol)
    sentences = analysis_sentences(settings, counts, rows, labels)
    if (source := analysis.localization) is not None:
        sentences.append(
            f"The {labels.get(source.component, source.component)} was localized from "
            f"{source.modality.upper()} by a MUSIC scan for one dipole (after Mideksa et al. 2012)."
        )
    return result.methods_section(*sentences)


@result.make_figure.register
def _figure(analysis: Analysis, axes: Any, negative_up: bool) -> Any:
    return result.make_figure(analysis.peaks, axes, negative_up)
