"""The summary, the report and the files of a monitored recording."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from .._figures import offscreen
from .._output import DISCLAIMER, together, write_csv, write_json
from ..monitor import Alarm, Limb, Mark, Trend, describe, time_of_day, trend_columns
from ..peaks import peak_row
from . import _methods
from ._page import Page, add_figure, add_html, save_report, start_report, table

MEANINGS = {
    "amplitude": "amplitude below 50% of the baseline or the recent level",
    "latency": "latency up by more than 10%",
    "coherence": "coherence index beyond 2 SD",
    "signal": "no usable sweeps",
}
CAUSES = {
    "peripheral": ("the nerve has changed too: check the stimulator and the limb's position"),
    "central": "the nerve still conducts, so the change is above it",
    "systemic": "controls have changed alike: check anaesthesia, temperature and blood pressure",
}
#: A summary lists so many events of a kind, and a report draws the curves of so many alarms.
_LISTED, _DRAWN = 6, 12


def meaning(alarm: Alarm) -> str:
    """Say what an alarm means, and its cause where that is known."""
    cause = f"; {alarm.level} ({CAUSES[alarm.level]})" if alarm.level else ""
    return MEANINGS[alarm.kind] + cause


def mood_of(trend: Trend) -> str:
    """Give the colour of an outcome."""
    if trend.status not in ("ok", "signal"):
        return "bad"
    return "good" if not trend.alarms and len(trend.gain) > trend.n_baseline else "unsure"


def _some(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _LISTED
    return [*lines[:_LISTED], f"And {more} more {what}."] if more > 0 else lines


def summary(trend: Trend) -> list[str]:
    """Give the outcome in a few lines, of which the first is the state at the end."""
    count, items = len(trend.alarms), "averages" if trend.averaged else "sweeps"
    ended = "recovered" if len(trend.recoveries) == count else "ended or reset by a new baseline"
    headline = f"{count} alarm{'' if count == 1 else 's'}, all {ended}" if count else "No alarm"
    if trend.status != "ok":
        headline = f"Alarm standing: {trend.status}"
    elif len(trend.gain) == trend.n_baseline:
        headline = "Nothing was monitored after the baseline"
    peak, when = trend.baseline, partial(describe, clock=trend.clock, averaged=trend.averaged)
    spans = trend.gaps
    timed = np.isfinite(spans).all()
    alarms = [
        f"Alarm at {when(one)}: {meaning(one)}."
        for one in trend.alarms
        if not (one.kind == "signal" and timed)
    ]
    gaps = [
        f"No usable {items} for {stop - start:.0f} s from {time_of_day(start, trend.clock)}."
        for start, stop in (spans if timed else ())
    ]
    marks = [f"Marked at {when(one)}: {one.text}" for one in trend.marks]
    return [
        headline,
        f"Baseline of {trend.n_baseline} {items}: {peak.name} at {1e3 * peak.latency:.1f} "
        f"ms in {peak.ch_name}.",
        f"Monitored {len(trend.gain) - trend.n_baseline} {items}, of which "
        f"{(~trend.usable).sum()} were unusable.",
        *_some(alarms, "alarms"),
        *_some(gaps, "stretches without usable sweeps"),
        *_some(marks, "marks"),
        *(f"A new baseline stands from number {index + 1} on." for index in trend.new_baselines),
    ]


def _add_figures(report: Page, title: str, trend: Trend, negative_up: bool) -> None:
    """Add the trend, and the curves that raised the last alarms."""
    with offscreen():
        caption = "In the waterfall the baseline is blue, and rows under an alarm are red."
        add_figure(report, title, trend.plot(negative_up=negative_up, show=False), caption)
        for number in list(trend.curves)[-_DRAWN:]:
            figure = trend.plot_alarm(number, negative_up=negative_up, show=False)
            add_figure(
                report, f"{title}: alarm {number + 1}", figure, meaning(trend.alarms[number])
            )


@together()
def save_trend(trend: Trend, folder: Path, notes: list[str], negative_up: bool = False) -> None:
    """Write ``report.html``, ``trend.csv`` and ``results.json``."""
    headline, *lines = summary(trend)
    mood = mood_of(trend)
    report = start_report("Somatosensory monitoring", headline, mood, lines, notes)
    _add_figures(report, "Trend", trend, negative_up)
    events: list[tuple[Alarm | Mark, str, str]] = [(one, "mark", one.text) for one in trend.marks]
    events += [(one, "alarm", meaning(one)) for one in trend.alarms]
    events += [(one, "recovery", f"{one.kind} is back") for one in trend.recoveries]
    rows = [
        (describe(one, trend.clock, trend.averaged), what, text)
        for one, what, text in sorted(events, key=lambda event: event[0].index)
    ]
    if rows:
        add_html(report, "Events", table(("When", "Event", "Kind"), rows))
    settings = {"method": trend.method, "n_baseline": trend.n_baseline, "side": trend.side}
    add_html(report, "Settings", table(("Setting", "Value"), list(settings.items())))
    add_html(report, "Methods", _methods.of_trends([trend]))
    save_report(report, folder / "report.html")
    columns = trend_columns(trend)
    rows_by_name = (
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    write_csv(folder / "trend.csv", rows_by_name, list(columns))
    write_json(folder / "results.json", _results(trend) | {"notes": notes, "settings": settings})


def _results(trend: Trend) -> dict:
    return {
        "status": trend.status,
        "alarms": [asdict(one) for one in trend.alarms],
        "recoveries": [asdict(one) for one in trend.recoveries],
        "new_baselines": trend.new_baselines,
        "marks": [asdict(one) for one in trend.marks],
        "gaps": trend.gaps,
        "curves": [{"alarm": number} | vars(one) for number, one in trend.curves.items()],
        "baseline": peak_row(trend.baseline),
        "disclaimer": DISCLAIMER,
    }


def limbs_summary(trends: dict[Limb, Trend]) -> list[str]:
    """Give each limb's outcome under its name."""
    lines = []
    for limb, trend in trends.items():
        headline, *rest = summary(trend)
        lines += [f"{limb.name.capitalize()}: {headline}", *(f"  {line}" for line in rest)]
    return lines


@together()
def save_limbs(
    trends: dict[Limb, Trend], folder: Path, notes: list[str], negative_up: bool
) -> None:
    """Write a folder for each limb, and ``report.html`` and ``results.json`` for all."""
    for limb, trend in trends.items():
        save_trend(trend, folder / limb.name.replace(" ", "-"), notes, negative_up)
    standing = [limb.name for limb, trend in trends.items() if trend.status != "ok"]
    mood = min(map(mood_of, trends.values()), key=("bad", "unsure", "good").index)
    headline = f"Alarm standing: {', '.join(standing)}" if standing else "No alarm is standing"
    report = start_report("Somatosensory monitoring", headline, mood, limbs_summary(trends), notes)
    for limb, trend in trends.items():
        _add_figures(report, limb.name.capitalize(), trend, negative_up)
    add_html(report, "Methods", _methods.of_trends(trends.values()))
    save_report(report, folder / "report.html")
    kinds = {kind for trend in trends.values() for kind in trend.status.split(", ")} - {"ok"}
    limbs = {limb.name: _results(trend) for limb, trend in trends.items()}
    content = {"status": ", ".join(sorted(kinds)) or "ok", "limbs": limbs, "notes": notes}
    write_json(folder / "results.json", content | {"disclaimer": DISCLAIMER})
