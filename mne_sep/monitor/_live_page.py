"""The page that is watched during surgery. It is opened from disk, with no server."""

import html
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..result import DISCLAIMER, asset, whole
from ._clock import describe, time_of_day
from ._feeds import Limb
from ._limbs import Monitoring
from ._live_charts import limb_charts
from ._monitor import record_of
from ._record import LimbRecord
from ._state import RECOVERED, AgainstFirst, is_beyond_limits
from ._summary import CAUSES

#: The page calls itself stale after this many s without news.
_STALE = 3
#: The charts are redrawn after so many s, or at any event. The page lists so many marks and notes.
_REDRAW, _MARKS, _NOTES = 5.0, 6, 2
#: If a total loss would take longer than this to show, in s, the lack of an alarm says little.
_TOO_SLOW = 300.0
_STATES = {
    "amplitude": "AMPLITUDE DOWN",
    "latency": "LATENCY UP",
    "coherence": "COHERENCE",
    "signal": "NO SIGNAL",
}
#: The classes of a limb's state, the gravest first.
_MOODS = ("alarm", "signal", "rebased", "waiting", "ok")
_KEYS = (
    "In the terminal: <kbd>m</kbd> text <kbd>Enter</kbd> marks an event; <kbd>b</kbd> "
    "<kbd>Enter</kbd> takes a new baseline; <kbd>Ctrl-C</kbd> ends."
)
_STYLE, _SCRIPT = (asset("monitor", name) for name in ("page.css", "page.js"))


class LimbState(NamedTuple):
    """A limb's state as one of ``_MOODS``, in a word or two, and in a line."""

    mood: str
    words: str
    line: str


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def _readings(monitoring: Monitoring, record: LimbRecord) -> list[str]:
    """Say what is measured now, and where the cause of any alarm seems to be."""
    now, peak, parts = record.latest, record.known.peak, []
    if "signal" in record.standing:
        blind = monitoring.now - record.signal_loss.blind
        since = f" for {_span(max(blind, 0))}" if np.isfinite(blind) else ""
        parts.append(f"no usable {monitoring.items}{since}")
    elif np.isfinite(now.gain):
        parts.append(f"amplitude {max(now.gain, 0):.0%}")
        if np.isfinite(now.shift):
            latency = 1e3 * (peak.latency + now.shift)
            parts.append(f"{peak.name} {latency:.1f} ms ({now.shift / peak.latency:+z.0%})")
    alarms = [record.alarms[number] for _, number in sorted(record.standing.items())]
    if monitoring.averaged:
        age = monitoring.now - record.time_of(record.count)
        since = f", {_span(max(age, 0))} ago" if np.isfinite(age) else ""
        parts.append(f"average {record.count}{since}")
        changes = [alarm for alarm in alarms if alarm.kind != "signal"]
        parts += [f"alarm at {describe(alarm, monitoring.clock, True)}" for alarm in changes]
    levels = dict.fromkeys(alarm.level for alarm in alarms)
    parts += [f"{level}: {CAUSES[level].rpartition(': ')[2]}" for level in levels if level]
    if not alarms and np.isfinite(wait := record.feedback_time()):
        parts.append(f"a loss would show in {_span(wait)}")
    return parts


def limb_state(monitoring: Monitoring, limb: Limb, stalled: bool = False) -> LimbState:
    """Give a limb's state."""
    gathering = f"{monitoring.count(limb)} of {monitoring.n_baseline} {monitoring.items}"
    refusal = monitoring.refusals.get(limb, "")
    if limb not in monitoring.monitors:
        line = f"{gathering}. {refusal}" if limb in monitoring.gathered else refusal
        if stalled or refusal:
            return LimbState("signal", "NO SIGNAL" if stalled else "NOT MONITORED", line)
        return LimbState("waiting", "BASELINE", gathering)
    record = record_of(monitoring.monitors[limb])
    kinds, now, parts = sorted(record.standing), record.latest, _readings(monitoring, record)
    first = AgainstFirst.of(record.baselines, now.gain, record.known.peak.latency + now.shift)
    if limb in monitoring.gathered:
        parts.append(f"taking a new baseline: {gathering}")
    line = "; ".join(parts)
    if record.new_baselines:
        last = record.baselines[-1]
        since = (
            f"no. {last.index}" if last.time is None else time_of_day(last.time, monitoring.clock)
        )
        line = f"Against the first baseline: {first}. New baseline ({since}): {line or 'checking'}"
    if refusal:
        line = f"NEW BASELINE REFUSED; the old one stays. {refusal.partition('. ')[0]}. Now: {line}"
    if kinds:
        mood = "signal" if kinds == ["signal"] else "alarm"
        return LimbState(mood, ", ".join(_STATES[kind] for kind in kinds), line)
    if record.new_baselines and not first.is_back:
        if first.gain < RECOVERED:
            return LimbState("rebased", f"{first.gain:.0%} OF FIRST BASELINE", line)
        is_known = np.isfinite(first).all()
        return LimbState(
            "rebased", "LATER THAN FIRST BASELINE" if is_known else "NEW BASELINE", line
        )
    # "OK" needs a response that has been seen since the last gap, lately, and within the limits.
    is_old = monitoring.averaged and monitoring.now - record.signal_loss.heard > monitoring.stall
    is_seen = np.isfinite(now.gain) or monitoring.method == "coherence"
    if is_old or not is_seen or is_beyond_limits(now.gain, now.shift / record.known.peak.latency):
        return LimbState("waiting", "CHECKING", line)
    if record.feedback_time() > _TOO_SLOW:
        return LimbState("signal", "TOO NOISY", line)
    return LimbState("ok", "OK", line)


def _title(states: dict[str, LimbState]) -> str:
    """Give the tab's title: the gravest state, and the limbs that have it."""
    mood = min((state.mood for state in states.values()), key=_MOODS.index, default="waiting")
    gravest = {name: state.words for name, state in states.items() if state.mood == mood}
    words = "ALARM" if mood == "alarm" else next(iter(gravest.values()), "WAITING")
    return f"{words}: {', '.join(gravest) or 'no data yet'}"


class LivePage:
    """``live.html``, and ``live.js``, from which an open page keeps itself up to date."""

    def __init__(self, folder: Path, monitoring: Monitoring, negative_up: bool) -> None:
        self.folder, self.monitoring, self.negative_up = folder, monitoring, negative_up
        #: Each limb's charts, with what they were drawn for. They cost more than the rest.
        self._charts: dict[Limb, tuple[tuple, str]] = {}

    def _name(self, limb: Limb) -> str:
        """Name a limb, with the side that its baseline has shown."""
        if limb in self.monitoring.monitors:
            limb = limb._replace(side=record_of(self.monitoring.monitors[limb]).known.side)
        return limb.name.capitalize()

    def _panel(self, limb: Limb, state: LimbState, ended: bool) -> str:
        monitoring, charts = self.monitoring, ""
        if limb in monitoring.monitors:
            record = record_of(monitoring.monitors[limb])
            events = len(record.alarms) + len(record.baselines) + len(monitoring.marks)
            events += record.count if monitoring.averaged else 0
            key = (state.mood, ended, events, time.monotonic() // _REDRAW)
            if self._charts.get(limb, ((), ""))[0] != key:
                self._charts[limb] = key, limb_charts(monitoring, limb, self.negative_up)
            charts = self._charts[limb][1]
        return (
            f'<section class="{state.mood}"><header><span>{html.escape(self._name(limb))}</span> '
            f"<span>{state.words}</span></header><p>{html.escape(state.line) or '&nbsp;'}</p>"
            f"{charts}</section>"
        )

    def _marks(self, notes: Sequence[str]) -> str:
        """Give the clock, the last marks and the last notes."""
        monitoring = self.monitoring

        def when(time: float) -> str:
            return time_of_day(time, monitoring.clock) if np.isfinite(time) else ""

        marks = list(enumerate(monitoring.marks, 1))[-_MARKS:]
        parts = [f"<b>{when(monitoring.now)}</b>"]
        parts += [f"<span>({n}) {when(at)} {html.escape(text)}</span>" for n, (at, text) in marks]
        return "".join([*parts, *(f"<p>Note: {html.escape(note)}</p>" for note in notes[-_NOTES:])])

    def write(self, stalled: set[Limb], ended: bool = False, notes: Sequence[str] = ()) -> None:
        """Write both files."""
        monitoring = self.monitoring
        states = {limb: limb_state(monitoring, limb, limb in stalled) for limb in monitoring.limbs}
        limbs = "".join(self._panel(limb, state, ended) for limb, state in states.items())
        title = _title({self._name(limb): state for limb, state in states.items()})
        marks, stamp = self._marks(notes), {"written": time.time(), "ended": ended}
        page = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>{html.escape(title)}</title>"
            f'<style>{_STYLE}</style><body><div id="stale" role="alert" hidden></div>'
            '<noscript><div id="stale">This page does not update without JavaScript.</div>'
            f'</noscript><main id="limbs">{limbs}</main><div id="marks">{marks}</div>'
            f"<footer>{_KEYS} {DISCLAIMER}</footer>"
            f"<script>let latest = {json.dumps(stamp)}, staleAfter = {_STALE};\n{_SCRIPT}</script>"
            "</body></html>"
        )
        news = json.dumps(stamp | {"title": title, "limbs": limbs, "marks": marks})
        for name, text in (("live.js", f"show({news});"), ("live.html", page)):
            with whole(self.folder / name) as draft:
                draft.write_text(text, encoding="utf-8")
