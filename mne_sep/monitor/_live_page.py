"""The page that is watched during surgery. It is opened from disk, with no server."""

import html
import json
import time
from pathlib import Path

import numpy as np

from ..result import DISCLAIMER, whole
from ._feeds import Limb
from ._limbs import Monitoring
from ._live_charts import STYLE, limb_charts
from ._monitor import record_of
from ._page import CAUSES
from ._state import time_of_day

#: The page calls itself stale after this many s without news.
_STALE = 3
#: The charts are redrawn after so many s, or at any event. The page lists so many marks.
_REDRAW, _MARKS = 5.0, 6
_STATES = {
    "amplitude": "AMPLITUDE DOWN",
    "latency": "LATENCY UP",
    "coherence": "COHERENCE",
    "signal": "NO SIGNAL",
}

_STYLE = """
body{margin:0;background:#0d1117;color:#e6edf3;font:2.2vh/1.25 system-ui,sans-serif;
 height:100vh;display:flex;flex-direction:column}
#stale{background:#f0b400;color:#000;font-size:6vh;font-weight:700;padding:1.5vh;text-align:center}
#limbs{flex:1;display:grid;gap:1vh;padding:1vh;min-height:0;grid-auto-rows:minmax(0,1fr);
 grid-template-columns:repeat(auto-fit,minmax(45vw,1fr))}
.stale #limbs{filter:grayscale(1);opacity:.35}
section{display:flex;flex-direction:column;min-height:0;
  border:.6vh solid var(--c);border-radius:1vh}
.ok{--c:#1a7f37}.alarm{--c:#d1242f}.signal{--c:#9a6700}.waiting{--c:#57606a}
header{background:var(--c);color:#fff;padding:.4vh 1.5vh;display:flex;flex-wrap:wrap;
 justify-content:space-between;font-size:4.5vh;font-weight:700}
section p{margin:.5vh 1.5vh;font-size:2.2vh}
.charts{flex:1;display:flex;gap:1vh;min-height:0;padding:0 1vh .5vh 1.5vh}
.charts>div{flex:3;display:flex;flex-direction:column;min-width:0}.charts>div:last-child{flex:4}
#marks{color:#d2a8ff;padding:0 1.5vh}#marks b{color:#e6edf3}#marks span{margin-left:1.5em}
footer{color:#9da7b3;padding:0 1.5vh 1vh}
"""
# A page from disk may not fetch, but it may load a script.
_SCRIPT = """
let latest = %s;
function show(news) {
  if (news.written !== latest.written)
    for (const id of ["limbs", "marks"]) document.getElementById(id).innerHTML = news[id];
  latest = news;
}
function check() {
  const age = Date.now() / 1000 - latest.written, banner = document.getElementById("stale");
  banner.hidden = !latest.ended && age < %d;
  banner.textContent = latest.ended ? "MONITORING HAS ENDED"
    : `STOPPED: NOT UPDATED FOR ${Math.round(age)} s. Do not rely on this page.`;
  document.body.className = banner.hidden ? "" : "stale";
  const script = document.createElement("script");
  script.onload = script.onerror = () => script.remove();
  script.src = "live.js?" + Date.now();
  document.head.append(script);
}
check();
setInterval(check, 300);
"""


def limb_state(monitoring: Monitoring, limb: Limb, stalled: bool = False) -> tuple[str, str, str]:
    """Give a limb's state as a class, in a word or two, and in a line."""
    gathering = f"{monitoring.count(limb)} of {monitoring.n_baseline} sweeps"
    refusal = monitoring.refusals.get(limb, "")
    if limb not in monitoring.monitors:
        if stalled or refusal:
            return "signal", "NO SIGNAL" if stalled else "NO BASELINE", f"{gathering}. {refusal}"
        return "waiting", "BASELINE", gathering
    record = record_of(monitoring.monitors[limb])
    kinds, now, peak, parts = sorted(record.standing), record.latest, record.known.peak, []
    if "signal" in kinds:
        blind = max(monitoring.now - record.signal_loss.blind, 0)
        parts.append(f"no usable sweeps for {blind:.0f} s")
    elif np.isfinite(now.gain):
        parts.append(f"amplitude {max(now.gain, 0):.0%}")
        if np.isfinite(now.shift):
            latency = 1e3 * (peak.latency + now.shift)
            parts.append(f"{peak.name} {latency:.1f} ms ({now.shift / peak.latency:+z.0%})")
    levels = dict.fromkeys(record.alarms[record.standing[kind]].level for kind in kinds)
    parts += [f"{level}: {CAUSES[level].rpartition(': ')[2]}" for level in levels if level]
    if not kinds and np.isfinite(wait := record.feedback_time()):
        parts.append(f"a loss would show in {wait:.0f} s")
    if limb in monitoring.gathered:
        parts.append(f"new baseline: {gathering}{', refused once' if refusal else ''}")
    if kinds:
        mood = "signal" if kinds == ["signal"] else "alarm"
        return mood, ", ".join(_STATES[kind] for kind in kinds), "; ".join(parts)
    # "OK" needs a response that has been seen since the last gap.
    seen = np.isfinite(now.gain) or monitoring.method == "coherence"
    return "ok" if seen else "waiting", "OK" if seen else "CHECKING", "; ".join(parts)


class LivePage:
    """``live.html``, and ``live.js``, from which an open page keeps itself up to date."""

    def __init__(self, folder: Path, monitoring: Monitoring, negative_up: bool) -> None:
        self.folder, self.monitoring, self.negative_up = folder, monitoring, negative_up
        #: Each limb's charts, with what they were drawn for. They cost more than the rest.
        self._charts: dict[Limb, tuple[tuple, str]] = {}

    def _panel(self, limb: Limb, stalled: bool, ended: bool) -> str:
        monitoring, charts = self.monitoring, ""
        mood, state, line = limb_state(monitoring, limb, stalled)
        if limb in monitoring.monitors:
            record = record_of(monitoring.monitors[limb])
            events = len(record.alarms) + len(record.new_baselines) + len(monitoring.marks)
            key = (state, ended, events, time.monotonic() // _REDRAW)
            if self._charts.get(limb, ((), ""))[0] != key:
                self._charts[limb] = key, limb_charts(monitoring, limb, self.negative_up)
            charts, limb = self._charts[limb][1], limb._replace(side=record.known.side)
        return (
            f'<section class="{mood}"><header><span>{html.escape(limb.name.capitalize())}</span>'
            f"<span>{state}</span></header><p>{html.escape(line) or '&nbsp;'}</p>{charts}</section>"
        )

    def write(self, stalled: set[Limb], ended: bool = False) -> None:
        """Write both files."""
        monitoring = self.monitoring
        limbs = "".join(self._panel(limb, limb in stalled, ended) for limb in monitoring.limbs)
        marks = f"<b>{time_of_day(monitoring.now, monitoring.clock)}</b>" + "".join(
            f"<span>({number}) {time_of_day(when, monitoring.clock)[:5]} {html.escape(text)}</span>"
            for number, (when, text) in list(enumerate(monitoring.marks, 1))[-_MARKS:]
        )
        stamp = {"written": time.time(), "ended": ended}
        page = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            "<title>Somatosensory monitoring</title>"
            f'<style>{_STYLE}{STYLE}</style><body><div id="stale" role="alert" hidden></div>'
            '<noscript><div id="stale">This page does not update without JavaScript.</div>'
            f'</noscript><main id="limbs">{limbs}</main><div id="marks">{marks}</div>'
            f"<footer>{DISCLAIMER}</footer>"
            f"<script>{_SCRIPT % (json.dumps(stamp), _STALE)}</script></body></html>"
        )
        news = json.dumps(stamp | {"limbs": limbs, "marks": marks})
        for name, text in (("live.js", f"show({news});"), ("live.html", page)):
            with whole(self.folder / name) as draft:
                draft.write_text(text, encoding="utf-8")
