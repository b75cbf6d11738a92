"""The reports of a source, of a calibration and of comparisons."""

import math

from ..result import Page, make_page, number
from ._calibrate import Calibration
from ._compare import Comparison, Separation
from ._result import Localization, place_text
from ._solve import DISTRIBUTED

_METHODS = DISTRIBUTED | {"music": "MUSIC", "mne": "minimum norm"}


def source_line(found: Localization) -> str:
    """Sum a source up in one sentence."""
    areas = {"hand": found.hand_distance, "foot": found.foot_distance}
    away = [f", {mm:.0f} mm from the {area} area" for area, mm in areas.items() if mm is not None]
    return (
        f"Source{' (implausible)' if found.warnings else ''}: {place_text(found, 'head frame')}"
        f"{''.join(away)}; {found.modality.upper()}, {found.gof:.0f}% of the field explained."
    )


def add_source(page: Page, source: Localization) -> None:
    """Add the pictures of a source."""
    for kind, title, caption in (
        ("dipole", "Source", "The region covers noise, registration and the head model."),
        ("cortex", "Source estimate", "The cross marks the source."),
        ("topography", "Field", "What remains should look like noise."),
    ):
        page.add_figure(title, source.plot(kind, show=False), caption)


def _mood(warnings: list[str]) -> str:
    return "unsure" if warnings else "good"


@make_page.register
def _localization_page(source: Localization, negative_up: bool) -> Page:
    """Make the report of a source, and of those that were fitted with it."""
    every = source.sources.values()
    lines = [f"{fit.component} at {1e3 * fit.latency:.1f} ms. {source_line(fit)}" for fit in every]
    warnings = list(dict.fromkeys(text for fitted in every for text in fitted.warnings))
    headline = f"{' and '.join(source.sources)}, localized by {_METHODS[source.method]}"
    notes = warnings + source.notes
    page = Page.answering("Somatosensory source", headline, _mood(warnings), lines, notes)
    add_source(page, source)
    caption = "The moment of each dipole, which is fixed in place and direction."
    page.add_figure("Source waveform", source.plot("course", show=False), caption)
    return page


@make_page.register
def _calibration_page(calibration: Calibration, negative_up: bool) -> Page:
    """Make the report of a skull's conductivity."""
    headline = "The data cannot tell the skull's conductivity"
    if math.isfinite(calibration.conductivity):
        low, high = (number(bound, 1e3) for bound in calibration.conductivity_ci)
        headline = f"Skull {number(calibration.conductivity, 1e3)} mS/m ({low} to {high})"
    lines, warnings = [source_line(calibration.source)], calibration.warnings
    page = Page.answering("Skull calibration", headline, _mood(warnings), lines, warnings)
    caption = "With the right skull, the dipole of the MEG predicts the size of the EEG."
    page.add_figure("Fit", calibration.plot(show=False), caption)
    return page


@make_page.register
def _separation_page(separation: Separation, negative_up: bool) -> Page:
    """Make the report of the distance between two sources."""
    low, high = (number(bound, 1e3) for bound in separation.distance_ci)
    headline = f"{number(separation.distance, 1e3)} mm apart ({low} to {high})"
    lines = [f"{name}. {source_line(found)}" for name, found in separation.results.items()]
    warnings = separation.warnings
    page = Page.answering("Two sources", headline, _mood(warnings), lines, warnings)
    caption = "The interval starts at zero if the two cannot be told apart."
    page.add_figure("Sources", separation.plot(show=False), caption)
    return page


@make_page.register
def _comparison_page(comparison: Comparison, negative_up: bool) -> Page:
    """Make the report of several heads and methods."""
    doubted = [", ".join(key) for key, found in comparison.results.items() if found.warnings]
    notes = [f"These sources are implausible: {'; '.join(doubted)}."] if doubted else []
    headline = f"Distances from {comparison.reference}"
    page = Page.answering("Localizations compared", headline, _mood(notes), [], notes)
    caption = "A row for each method and head, and a column for each kind of data."
    page.add_figure("Distances", comparison.plot(show=False), caption)
    return page
