"""The summary, the report and the files of a monitored recording."""

from dataclasses import asdict
from pathlib import Path

from .._figures import offscreen
from .._output import DISCLAIMER, write_csv, write_json
from ..monitor._trend import Trend, describe, trend_columns
from ..peaks._result import peak_row
from ._page import add_figure, add_html, save_report, start_report, table

MEANINGS = {
    "amplitude": "amplitude below 50% of the baseline",
    "latency": "latency up by more than 10%",
    "coherence": "coherence index beyond 2 SD",
    "signal": "signal unusable or stalled",
}


def summary(trend: Trend) -> list[str]:
    """Give the outcome in a few lines, of which the first is the state at the end."""
    count, items = len(trend.alarms), "averages" if trend._averaged else "sweeps"
    headline = f"{count} alarm{'s' * (count != 1)}, all recovered" if count else "No alarm"
    if trend.status != "ok":
        headline = f"Alarm standing: {trend.status}"
    elif len(trend.gain) == trend.n_baseline:
        headline = "Nothing was monitored after the baseline"
    peak = trend.baseline
    return [
        headline,
        f"Baseline of {trend.n_baseline} {items}: {peak.name} at {1e3 * peak.latency:.1f} "
        f"ms in {peak.ch_name}.",
        f"Monitored {len(trend.gain) - trend.n_baseline} {items}, of which "
        f"{(~trend.usable).sum()} were unusable.",
        *(
            f"Alarm at {describe(a, trend.clock, trend._averaged)}: {MEANINGS[a.kind]}."
            for a in trend.alarms[:6]
        ),
        *[f"And {count - 6} more alarms."] * (count > 6),
    ]


def save_trend(trend: Trend, folder: Path, notes: list[str]) -> None:
    """Write ``report.html``, ``trend.csv`` and ``results.json``."""
    headline, *lines = summary(trend)
    mood = (
        "good"
        if headline == "No alarm"
        else "unsure"
        if trend.status in ("ok", "signal")
        else "bad"
    )
    report = start_report("Somatosensory monitoring", headline, mood, lines, notes)
    with offscreen():
        caption = "In the waterfall the baseline is blue, and rows under an alarm are red."
        add_figure(report, "Trend", trend.plot(show=False), caption)
    events = [(a, "alarm") for a in trend.alarms] + [(a, "recovery") for a in trend.recoveries]
    rows = [
        (describe(one, trend.clock, trend._averaged), what, MEANINGS[one.kind])
        for one, what in sorted(events, key=lambda event: event[0].index)
    ]
    if rows:
        add_html(report, "Events", table(("When", "Event", "Kind"), rows))
    settings = {"method": trend.method, "n_baseline": trend.n_baseline, "side": trend.side}
    add_html(report, "Settings", table(("Setting", "Value"), list(settings.items())))
    save_report(report, folder / "report.html")
    columns = trend_columns(trend)
    rows_by_name = (
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    write_csv(folder / "trend.csv", rows_by_name, list(columns))
    content = {
        "status": trend.status,
        "alarms": [asdict(one) for one in trend.alarms],
        "recoveries": [asdict(one) for one in trend.recoveries],
        "baseline": peak_row(trend.baseline),
        "notes": notes,
        "settings": settings,
        "disclaimer": DISCLAIMER,
    }
    write_json(folder / "results.json", content)
