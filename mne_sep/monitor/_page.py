"""The report and the files of a monitored recording."""

import html
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .. import result
from ..peaks import peak_row
from ._clock import describe, item_of
from ._feeds import Limb
from ._limbs import Monitoring
from ._state import Alarm, Mark, MonitorBaseline, size_words
from ._summary import (
    OUTCOMES,
    alarm_rows,
    baseline_text,
    is_back,
    limbs_headline,
    limbs_summary,
    meaning,
    mood_of,
    status_of,
    trend_summary,
)
from ._trend import Trend, against_first, limb_of, trend_columns

_TITLE = "Somatosensory monitoring"
#: A report draws the curves of so many alarms.
_DRAWN = 12


def _events(trend: Trend) -> str:
    """Tabulate the marks, the alarms, the recoveries and the new baselines."""
    events: list[tuple[Alarm | Mark | MonitorBaseline, str, str]] = []
    for number, baseline in enumerate(trend.baselines[1:], 1):
        events.append((baseline, "new baseline", baseline_text(trend, number).partition(": ")[2]))
    events += [(mark, "mark", mark.text) for mark in trend.marks]
    for alarm, row in zip(trend.alarms, alarm_rows(trend), strict=True):
        course = ", ".join([*size_words(row["gain"], row["delay"]), OUTCOMES[row["outcome"]]])
        events.append((alarm, "alarm", f"{meaning(alarm)}. Then: {course}."))
    events += [(recovery, "recovery", f"{recovery.kind} is back") for recovery in trend.recoveries]
    events.sort(key=lambda event: event[0].index)
    rows = [(describe(event, trend.clock, trend.averaged), *rest) for event, *rest in events]
    return result.table(("When", "Event", "What"), rows) if rows else ""


def _add_limb(page: result.Page, prefix: str, trend: Trend, negative_up: bool) -> None:
    """Add the trend, its events, and the curves that raised the last alarms."""
    caption = "In the waterfall the first baseline is blue, and rows under an alarm are red."
    page.add_figure(f"{prefix}Trend", trend.plot(negative_up=negative_up, show=False), caption)
    if events := _events(trend):
        page.add(f"{prefix}Events", events)
    for number in list(trend.curves)[-_DRAWN:]:
        figure = trend.plot_alarm(number, negative_up=negative_up, show=False)
        page.add_figure(f"{prefix}Alarm {number + 1}", figure, meaning(trend.alarms[number]))


@result.make_page.register
def _page(trend: Trend, negative_up: bool) -> result.Page:
    headline, *lines = trend_summary(trend)
    page = result.Page.answering(_TITLE, headline, mood_of(trend), lines, trend.notes)
    _add_limb(page, "", trend, negative_up)
    page.add("Settings", result.table(("Setting", "Value"), _settings(trend).items()))
    page.add("Methods", _trends_methods([trend]))
    return page


def _settings(trend: Trend) -> dict[str, Any]:
    return {"method": trend.method, "n_baseline": trend.n_baseline, "side": trend.side}


@result.write_files.register
def _files(trend: Trend, folder: Path) -> None:
    result.write_table(folder / "trend.csv", trend_columns(trend))
    content = _results(trend) | {"notes": trend.notes, "settings": _settings(trend)}
    result.write_json(folder / "results.json", content)


def _results(trend: Trend) -> dict:
    return {
        "status": status_of(trend),
        "limb": limb_of(trend),
        "against_first": against_first(trend)._asdict() | {"is_back": is_back(trend)}
        if trend.new_baselines
        else None,
        "alarms": [asdict(alarm) for alarm in trend.alarms],
        "recoveries": [asdict(recovery) for recovery in trend.recoveries],
        "episodes": alarm_rows(trend),
        "new_baselines": trend.new_baselines,
        "baselines": [asdict(baseline) for baseline in trend.baselines],
        "marks": [asdict(mark) for mark in trend.marks],
        "gaps": trend.gaps,
        "clock": trend.clock,
        "curves": [{"alarm": number} | vars(curves) for number, curves in trend.curves.items()],
        "baseline": peak_row(trend.baseline),
        "disclaimer": result.DISCLAIMER,
    }


@result.together()
@result.offscreen()
def _save_limbs(
    trends: dict[Limb, Trend],
    unmonitored: dict[Limb, str],
    folder: Path,
    notes: list[str],
    negative_up: bool,
) -> None:
    """Write a folder for each limb, and ``report.html`` and ``results.json`` for all."""
    for limb, trend in trends.items():
        own = folder / limb.stem
        replace(trend, notes=notes).save(own, negative_up=negative_up)
    moods = [*map(mood_of, trends.values()), "unsure" if unmonitored else "good"]
    lines = [f"{limb.name.capitalize()}: Not monitored. {why}" for limb, why in unmonitored.items()]
    summaries = {limb: trend_summary(trend) for limb, trend in trends.items()}
    lines += [summary[0] for summary in summaries.values()]
    mood = min(moods, key=("bad", "unsure", "good").index)
    page = result.Page.answering(_TITLE, limbs_headline(trends, unmonitored), mood, lines, notes)
    for limb, trend in trends.items():
        title = html.escape(limb.name.capitalize())
        page.add(title, "".join(f"<div>{html.escape(line)}</div>" for line in summaries[limb]))
        _add_limb(page, f"{title}: ", trend, negative_up)
    page.add("Methods", _trends_methods(trends.values()))
    page.save(folder)
    kinds = {kind for trend in trends.values() for kind in status_of(trend).split(", ")} - {"ok"}
    content = {
        "status": ", ".join(sorted(kinds | ({"unmonitored"} if unmonitored else set()))) or "ok",
        "limbs": {limb.name: _results(trend) for limb, trend in trends.items()},
        "unmonitored": {limb.name: cause for limb, cause in unmonitored.items()},
        "notes": notes,
    }
    result.write_json(folder / "results.json", content | {"disclaimer": result.DISCLAIMER})


def save_run(
    monitoring: Monitoring, folder: Path, notes: list[str], negative_up: bool, by_limb: Any = False
) -> list[str]:
    """Write a run's files, and give its outcome. Only with ``by_limb`` has one limb a folder."""
    trends, unmonitored = monitoring.trends(), monitoring.unmonitored()
    if by_limb or len(monitoring.limbs) > 1:
        _save_limbs(trends, unmonitored, folder, notes, negative_up)
    else:
        replace(*trends.values(), notes=notes).save(folder, negative_up=negative_up)
    return limbs_summary(trends, unmonitored)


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
    items = f"{item_of(trends[0].averaged)}s"
    total = result.value_range(len(trend.gain) for trend in trends)
    first = result.value_range(trend.n_baseline for trend in trends)
    peaks = result.listed(f"{trend.baseline.name} in {trend.baseline.ch_name}" for trend in trends)
    unusable = sum(int((~trend.usable).sum()) for trend in trends)
    renewed = sum(len(trend.new_baselines) for trend in trends)
    return result.methods_section(
        f"The {peaks} was followed over {total} {items}, of which the first {first} were the "
        "baseline.",
        rules.get(trends[0].method, otherwise),
        f"A new baseline was taken {renewed} time(s)." if renewed else "",
        f"Saturated, flat or very noisy {items} were left out ({unusable} in all).",
    )
