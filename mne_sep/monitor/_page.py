"""The summary, the report and the files of a monitored recording."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..peaks import peak_row
from ..result import (
    DISCLAIMER,
    Page,
    listed,
    make_page,
    methods_section,
    offscreen,
    table,
    together,
    value_range,
    write_files,
    write_json,
    write_table,
)
from ._feeds import Limb
from ._state import Alarm, Mark, describe, time_of_day
from ._trend import Trend, trend_columns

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


def trend_summary(trend: Trend) -> list[str]:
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
        f"Alarm at {when(alarm)}: {meaning(alarm)}."
        for alarm in trend.alarms
        if not (alarm.kind == "signal" and timed)
    ]
    gaps = [
        f"No usable {items} for {stop - start:.0f} s from {time_of_day(start, trend.clock)}."
        for start, stop in (spans if timed else ())
    ]
    marks = [f"Marked at {when(mark)}: {mark.text}" for mark in trend.marks]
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


def _add_figures(page: Page, title: str, trend: Trend, negative_up: bool) -> None:
    """Add the trend, and the curves that raised the last alarms."""
    caption = "In the waterfall the baseline is blue, and rows under an alarm are red."
    page.add_figure(title, trend.plot(negative_up=negative_up, show=False), caption)
    for number in list(trend.curves)[-_DRAWN:]:
        figure = trend.plot_alarm(number, negative_up=negative_up, show=False)
        page.add_figure(f"{title}: alarm {number + 1}", figure, meaning(trend.alarms[number]))


@make_page.register
def _page(trend: Trend, negative_up: bool) -> Page:
    headline, *lines = trend_summary(trend)
    mood = mood_of(trend)
    page = Page.answering("Somatosensory monitoring", headline, mood, lines, trend.notes)
    _add_figures(page, "Trend", trend, negative_up)
    events: list[tuple[Alarm | Mark, str, str]] = []
    events += [(mark, "mark", mark.text) for mark in trend.marks]
    events += [(alarm, "alarm", meaning(alarm)) for alarm in trend.alarms]
    events += [(recovery, "recovery", f"{recovery.kind} is back") for recovery in trend.recoveries]
    rows = [
        (describe(event, trend.clock, trend.averaged), what, text)
        for event, what, text in sorted(events, key=lambda event: event[0].index)
    ]
    if rows:
        page.add("Events", table(("When", "Event", "Kind"), rows))
    page.add("Settings", table(("Setting", "Value"), _settings(trend).items()))
    page.add("Methods", _trends_methods([trend]))
    return page


def _settings(trend: Trend) -> dict[str, Any]:
    return {"method": trend.method, "n_baseline": trend.n_baseline, "side": trend.side}


@write_files.register
def _files(trend: Trend, folder: Path) -> None:
    write_table(folder / "trend.csv", trend_columns(trend))
    content = _results(trend) | {"notes": trend.notes, "settings": _settings(trend)}
    write_json(folder / "results.json", content)


def _results(trend: Trend) -> dict:
    return {
        "status": trend.status,
        "alarms": [asdict(alarm) for alarm in trend.alarms],
        "recoveries": [asdict(recovery) for recovery in trend.recoveries],
        "new_baselines": trend.new_baselines,
        "marks": [asdict(mark) for mark in trend.marks],
        "gaps": trend.gaps,
        "curves": [{"alarm": number} | vars(curves) for number, curves in trend.curves.items()],
        "baseline": peak_row(trend.baseline),
        "disclaimer": DISCLAIMER,
    }


def limbs_summary(trends: dict[Limb, Trend]) -> list[str]:
    """Give each limb's outcome under its name."""
    lines = []
    for limb, trend in trends.items():
        headline, *rest = trend_summary(trend)
        lines += [f"{limb.name.capitalize()}: {headline}", *(f"  {line}" for line in rest)]
    return lines


@together()
@offscreen()
def save_limbs(
    trends: dict[Limb, Trend], folder: Path, notes: list[str], negative_up: bool
) -> None:
    """Write a folder for each limb, and ``report.html`` and ``results.json`` for all."""
    for limb, trend in trends.items():
        own = folder / limb.name.replace(" ", "-")
        replace(trend, notes=notes).save(own, negative_up=negative_up)
    standing = [limb.name for limb, trend in trends.items() if trend.status != "ok"]
    mood = min(map(mood_of, trends.values()), key=("bad", "unsure", "good").index)
    headline = f"Alarm standing: {', '.join(standing)}" if standing else "No alarm is standing"
    page = Page.answering("Somatosensory monitoring", headline, mood, limbs_summary(trends), notes)
    for limb, trend in trends.items():
        _add_figures(page, limb.name.capitalize(), trend, negative_up)
    page.add("Methods", _trends_methods(trends.values()))
    page.save(folder)
    kinds = {kind for trend in trends.values() for kind in trend.status.split(", ")} - {"ok"}
    limbs = {limb.name: _results(trend) for limb, trend in trends.items()}
    content = {"status": ", ".join(sorted(kinds)) or "ok", "limbs": limbs, "notes": notes}
    write_json(folder / "results.json", content | {"disclaimer": DISCLAIMER})


def _trends_methods(trends: Iterable[Trend]) -> str:
    """Describe the monitoring of one limb or several."""
    trends = list(trends)
    rules = {
        "template": "Each new one was matched to the baseline's waveform for gain and latency, by "
        "filters that adapted to the noise. A likelihood ratio over the latest ones raised an "
        "alarm at an amplitude below 50% or a latency over 110% of the baseline or the recent "
        "level. Peripheral and systemic controls, where recorded, named its cause (MacDonald et "
        "al. 2019).",
        "coherence": "An alarm was raised when the coherence index left its baseline by more than "
        "2 SD (Gerovichev et al.).",
    }
    otherwise = (
        "Averages of successive blocks were compared with it, and an alarm was raised at an "
        "amplitude below 50% or a latency over 110%."
    )
    items = "averages" if trends[0].averaged else "sweeps"
    total = value_range(len(trend.gain) for trend in trends)
    first = value_range(trend.n_baseline for trend in trends)
    peaks = listed(f"{trend.baseline.name} in {trend.baseline.ch_name}" for trend in trends)
    return methods_section(
        [
            f"The {peaks} was followed over {total} {items}, of which the first {first} were the "
            "baseline.",
            rules.get(trends[0].method, otherwise),
            f"Saturated, flat or very noisy {items} were left out "
            f"({sum(int((~trend.usable).sum()) for trend in trends)} in all).",
        ]
    )
