"""The reports of a source, of a calibration and of comparisons."""

from __future__ import annotations

import math

from .._figures import offscreen
from ..source import Calibration, Comparison, Localization, Separation
from ._page import Page, add_figure, number, start_report

_METHODS = {
    "music": "MUSIC",
    "mne": "minimum norm",
    "dspm": "dSPM",
    "sloreta": "sLORETA",
    "eloreta": "eLORETA",
}


def source_line(found: Localization) -> str:
    frame, place = ("head frame", 1e3 * found.pos) if found.mni is None else ("MNI", found.mni)
    areas = {"hand": found.hand_distance, "foot": found.foot_distance}
    away = "".join(
        f", {mm:.0f} mm from the {area} area" for area, mm in areas.items() if mm is not None
    )
    return (
        f"Source{' (implausible)' if found.warnings else ''}: "
        f"{found.label or f'{found.hemisphere} hemisphere'}, "
        f"{frame} ({', '.join(f'{v:.0f}' for v in place)}) mm{away}; {found.modality.upper()}, "
        f"{found.gof:.0f}% of the field explained."
    )


def add_source(report: Page, source: Localization) -> None:
    """Add the pictures of a source."""
    with offscreen():
        for kind, title, caption in (
            ("dipole", "Source", "The region covers noise, registration and the head model."),
            ("cortex", "Source estimate", "The cross marks the source."),
            ("topography", "Field", "What remains should look like noise."),
        ):
            add_figure(report, title, source.plot(kind, show=False), caption)


def _mood(warnings: list[str]) -> str:
    return "unsure" if warnings else "good"


def localization_report(source: Localization) -> Page:
    """Make the report of a source, and of those that were fitted with it."""
    every = source.sources.values()
    lines = [f"{one.component} at {1e3 * one.latency:.1f} ms. {source_line(one)}" for one in every]
    warnings = list(dict.fromkeys(text for one in every for text in one.warnings))
    headline = f"{' and '.join(source.sources)}, localized by {_METHODS[source.method]}"
    report = start_report(
        "Somatosensory source", headline, _mood(warnings), lines, warnings + source.notes
    )
    add_source(report, source)
    with offscreen():
        caption = "The moment of each dipole, which is fixed in place and direction."
        add_figure(report, "Source waveform", source.plot("course", show=False), caption)
    return report


def calibration_report(calibration: Calibration) -> Page:
    """Make the report of a skull's conductivity."""
    headline = "The data cannot tell the skull's conductivity"
    if math.isfinite(calibration.conductivity):
        low, high = (number(one, 1e3) for one in calibration.conductivity_ci)
        headline = f"Skull {number(calibration.conductivity, 1e3)} mS/m ({low} to {high})"
    lines, warnings = [source_line(calibration.source)], calibration.warnings
    report = start_report("Skull calibration", headline, _mood(warnings), lines, warnings)
    with offscreen():
        caption = "With the right skull, the dipole of the MEG predicts the size of the EEG."
        add_figure(report, "Fit", calibration.plot(show=False), caption)
    return report


def separation_report(separation: Separation) -> Page:
    """Make the report of the distance between two sources."""
    low, high = (number(one, 1e3) for one in separation.distance_ci)
    headline = f"{number(separation.distance, 1e3)} mm apart ({low} to {high})"
    lines = [f"{name}. {source_line(one)}" for name, one in separation.results.items()]
    warnings = separation.warnings
    report = start_report("Two sources", headline, _mood(warnings), lines, warnings)
    with offscreen():
        caption = "The interval starts at zero if the two cannot be told apart."
        add_figure(report, "Sources", separation.plot(show=False), caption)
    return report


def comparison_report(comparison: Comparison) -> Page:
    """Make the report of several heads and methods."""
    doubted = [", ".join(key) for key, one in comparison.results.items() if one.warnings]
    notes = [f"These sources are implausible: {'; '.join(doubted)}."] if doubted else []
    headline = f"Distances from {comparison.reference}"
    report = start_report("Localizations compared", headline, _mood(notes), [], notes)
    with offscreen():
        caption = "A row for each method and head, and a column for each kind of data."
        add_figure(report, "Distances", comparison.plot(show=False), caption)
    return report
