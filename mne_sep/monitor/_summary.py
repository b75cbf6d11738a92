"""The outcome of monitoring, in words and as rows of a table."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from ..result import listed
from ._clock import describe, item_of, time_of_day
from ._feeds import Limb
from ._state import Alarm, in_force, is_beyond_limits
from ._trend import Trend, against_first, episodes_of, limb_of

MEANINGS = {
    "amplitude": "amplitude below 50% of the baseline or the recent level",
    "latency": "latency up by more than 10%",
    "coherence": "coherence index beyond 2 SD",
    "signal": "no usable sweeps",
}
CAUSES = {
    "peripheral": "the nerve has changed too: check the stimulator and the limb's position",
    "central": "the nerve still conducts, so the change is above it",
    "systemic": "controls have changed alike: check anaesthesia, temperature and blood pressure",
}
#: How an episode has ended, for people.
OUTCOMES = {
    "recovered": "recovered",
    "new baseline": "ended by a new baseline, without a recovery",
    "next alarm": "followed by another",
    "standing": "standing",
}
#: A summary lists so many events of a kind.
_LISTED = 6


def meaning(alarm: Alarm) -> str:
    """Say what an alarm means, and its cause where that is known."""
    cause = f"; {alarm.level} ({CAUSES[alarm.level]})" if alarm.level else ""
    return MEANINGS[alarm.kind] + cause


def status_of(trend: Trend) -> str:
    """Give a trend's status for files, in which "ok" must mean that something was monitored."""
    is_empty = len(trend.gain) == trend.n_baseline
    return "unmonitored" if is_empty and trend.status == "ok" else trend.status


def is_back(trend: Trend) -> bool:
    """Tell whether no new baseline hides that the response is beyond the first one's limits."""
    return not trend.new_baselines or against_first(trend).is_back


def _is_in_doubt(trend: Trend) -> bool:
    """Tell whether the last reading is beyond a limit, though no alarm has confirmed it."""
    delay = trend.latency[-1] / trend.baseline.latency - 1
    is_read = len(trend.gain) > trend.baselines[-1].index
    return trend.status == "ok" and is_read and is_beyond_limits(trend.gain[-1], delay)


def mood_of(trend: Trend) -> str:
    """Give the colour of an outcome."""
    if trend.status not in ("ok", "signal"):
        return "bad"
    is_clear = is_back(trend) and status_of(trend) == "ok"
    is_clear &= not (trend.alarms or _is_in_doubt(trend))
    return "good" if is_clear else "unsure"


def headline_of(trend: Trend) -> str:
    """Give the state at the end in a few words."""
    count, ends = len(trend.alarms), Counter(episode.outcome for episode in episodes_of(trend))
    if trend.status != "ok":
        text = f"Alarm standing: {trend.status}"
    elif status_of(trend) != "ok":
        text = "Nothing was monitored after the baseline"
    elif not count:
        text = "No alarm"
    else:
        text, reset = f"{count} alarm{'' if count == 1 else 's'}, ", ends["new baseline"]
        share = "" if reset == count else f"{reset} "
        text += share + OUTCOMES["new baseline"] if reset else "all recovered"
    if _is_in_doubt(trend):
        text += "; the last reading is beyond a limit, but too uncertain for an alarm"
    if trend.new_baselines:
        text += f"; against the first baseline, {against_first(trend)}"
    return text


def baseline_text(trend: Trend, number: int) -> str:
    """Give the values of one of a trend's baselines."""
    baseline, items = trend.baselines[number], f"{item_of(trend.averaged)}s"
    text = f"{'New baseline' if number else 'Baseline'} of {baseline.n_epochs} {items}"
    if number:
        text += f", from {describe(baseline, trend.clock, trend.averaged)} on"
    if np.isnan(baseline.latency):
        return f"{text}: its values were not kept."
    text += f": {trend.baseline.name} at {1e3 * baseline.latency:.1f} ms in {baseline.ch_name}"
    if number and np.isfinite(baseline.gain):
        text += f", at {baseline.gain:.0%} of the first one's amplitude"
    return f"{text}."


def _some(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _LISTED
    return [*lines[:_LISTED], f"And {more} more {what}."] if more > 0 else lines


def trend_summary(trend: Trend) -> list[str]:
    """Give the outcome in a few lines, of which the first is the limb's state at the end."""
    items, spans = f"{item_of(trend.averaged)}s", trend.gaps
    when = partial(describe, clock=trend.clock, averaged=trend.averaged)
    timed = np.isfinite(spans).all()
    listed_alarms = [alarm for alarm in trend.alarms if not (alarm.kind == "signal" and timed)]
    alarms = [f"Alarm at {when(alarm)}: {meaning(alarm)}." for alarm in listed_alarms]
    gaps = [
        f"No usable {items} for {stop - start:.0f} s from {time_of_day(start, trend.clock)}."
        for start, stop in (spans if timed else ())
    ]
    marks = [f"Marked at {when(mark)}: {mark.text}" for mark in trend.marks]
    return [
        f"{limb_of(trend).capitalize()}: {headline_of(trend)}",
        *(baseline_text(trend, number) for number in range(len(trend.baselines))),
        f"Monitored {len(trend.gain) - trend.n_baseline} {items}, of which "
        f"{(~trend.usable).sum()} were unusable.",
        *_some(alarms, "alarms"),
        *_some(gaps, "stretches without usable sweeps"),
        *_some(marks, "marks"),
    ]


def limbs_headline(trends: dict[Limb, Trend], unmonitored: dict[Limb, str]) -> str:
    """Name the limbs that are not known to be well."""
    groups: dict[str, list[str]] = {
        what: [] for what in ("Alarm standing", "Not back to the first baseline", "In doubt")
    }
    groups["Not monitored"] = [limb.name for limb in unmonitored]
    for trend in trends.values():
        if trend.status != "ok":
            groups["Alarm standing"].append(limb_of(trend))
        elif status_of(trend) != "ok":
            groups["Not monitored"].append(limb_of(trend))
        elif _is_in_doubt(trend) or np.isnan(trend.baselines[-1].gain):
            groups["In doubt"].append(limb_of(trend))
        elif not is_back(trend):
            groups["Not back to the first baseline"].append(limb_of(trend))
    parts = [f"{what}: {listed(names)}" for what, names in groups.items() if names]
    return ". ".join(parts) or f"No alarm is standing: {listed(map(limb_of, trends.values()))}"


def limbs_summary(trends: dict[Limb, Trend], unmonitored: dict[Limb, str]) -> list[str]:
    """Give the outcome of all limbs in a line, and then each one's under its name."""
    if len(trends) == 1 and not unmonitored:
        return trend_summary(*trends.values())
    lines = [limbs_headline(trends, unmonitored)]
    for limb, cause in unmonitored.items():
        lines += [f"{limb.name.capitalize()}: Not monitored", f"  {cause}"]
    for trend in trends.values():
        headline, *rest = trend_summary(trend)
        lines += [headline, *(f"  {line}" for line in rest)]
    return lines


def alarm_rows(trend: Trend) -> list[dict[str, Any]]:
    """Give each alarm's time, size, cause and end. The size is the median over its episode."""

    def usual(values: np.ndarray) -> float:
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    rows = []
    for alarm, episode in zip(trend.alarms, episodes_of(trend, len(trend.gain)), strict=True):
        during = np.arange(episode.first, episode.last)[: 0 if alarm.kind == "signal" else None]
        bases, is_over = in_force(trend.baselines, during), episode.outcome != "standing"
        end = trend.times[min(episode.last, len(trend.times) - 1)]
        row = {
            "kind": alarm.kind,
            "index": alarm.index,
            "time": np.nan if alarm.time is None else alarm.time,
            "level": alarm.level,
            "gain": usual(trend.gain[during]),
            "gain_to_first": usual(trend.gain[during] * bases[0]),
            "latency": usual(trend.latency[during]),
            "delay": usual(trend.latency[during] / bases[1] - 1),
            "outcome": episode.outcome,
            "end_index": episode.last if is_over else None,
            "end_time": end if is_over else np.nan,
        }
        rows.append(row)
    return rows
