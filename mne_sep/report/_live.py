"""The page that is watched during surgery. It is opened from disk, with no server."""

from __future__ import annotations

import html
import json
import time
from pathlib import Path

import numpy as np

from .._output import DISCLAIMER, whole
from ..monitor import GAIN_LIMIT, Limb, Theatre, Trend, episodes, sketch
from ._monitoring import CAUSES

#: The page calls itself stale after this many s without news.
_STALE = 3
#: The points of a trend, and the waves of a waterfall.
_POINTS, _WAVES = 300, 14
#: The top of the amplitude axis, as a gain.
_TOP = 1.75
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
 justify-content:space-between;font-size:5.5vh;font-weight:700}
section p{margin:.5vh 1.5vh;font-size:3.2vh}
section div{flex:1;display:flex;gap:2vh;min-height:0;padding:0 1.5vh .5vh}
figure{margin:0;flex:3;display:flex;flex-direction:column;min-width:0}figure:first-child{flex:2}
svg{flex:1;min-height:0;width:100%}figcaption,footer{color:#9da7b3}footer{padding:0 1.5vh 1vh}
path{fill:none;stroke:#e6edf3;stroke-width:2;vector-effect:non-scaling-stroke}
"""
# A page from disk may not fetch, but it may load a script.
_SCRIPT = """
let latest = %s;
function show(news) {
  if (news.written !== latest.written) document.getElementById("limbs").innerHTML = news.limbs;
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


def _path(x: np.ndarray, y: np.ndarray, style: str = "") -> str:
    """Draw a line in a box of 1,000 by 1,000, with gaps at NaN."""
    drawn = np.isfinite(y)
    moves = np.where(np.append(False, drawn[:-1]), "L", "M")[drawn].tolist()
    points = np.round(1e3 * np.array([x, y])[:, drawn]).astype(int).tolist()
    return f'<path style="{style}" d="{"".join(map("{}{} {}".format, moves, *points))}"/>'


def _figure(content: str, caption: str) -> str:
    svg = f'<svg viewBox="0 0 1000 1000" preserveAspectRatio="none">{content}</svg>'
    return f"<figure>{svg}<figcaption>{html.escape(caption)}</figcaption></figure>"


def _waterfall(trend: Trend, spans: list[tuple[str, int, int]], negative_up: bool) -> str:
    """Stack the first block, which is the baseline's, on the latest ones."""
    rows, times, waves = trend.waterfall.waves(trend.baseline.latency)
    shown = sorted({0, *range(max(len(rows) - _WAVES, 0), len(rows))} if rows else ())
    scale = (1 if negative_up else -1) / (3 * np.ptp(waves[0]) + 1e-300) if rows else 0
    x, paths = (times - times[0]) / np.ptp(times), []
    for place, index in enumerate(shown):
        middle = (rows[index] + 0.5) * trend.waterfall.size
        alarmed = any(first <= middle <= last for kind, first, last in spans if kind != "signal")
        colour = "#58a6ff" if middle < trend.n_baseline else "#ff7b72" if alarmed else "#e6edf3"
        paths.append(
            _path(x, (place + 3) / (_WAVES + 6) + scale * waves[index], f"stroke:{colour}")
        )
    up = "negative" if negative_up else "positive"
    return _figure("".join(paths), f"{1e3 * times[0]:.0f}-{1e3 * times[-1]:.0f} ms, {up} up")


def _course(trend: Trend, spans: list[tuple[str, int, int]], count: int) -> str:
    """Draw the amplitude since the start, with the alarms behind it."""
    parts = [
        f'<rect x="{1e3 * first / count:.0f}" width="{max(1e3 * (last - first) / count, 4):.0f}" '
        f'height="1000" fill="{"#9a6700" if kind == "signal" else "#d1242f"}" opacity=".4"/>'
        for kind, first, last in spans[-50:]
    ]
    for level, colour in ((1, "#58a6ff"), (GAIN_LIMIT, "#f0b400")):
        parts.append(
            _path(np.arange(2), np.full(2, 1 - level / _TOP), f"stroke:{colour};stroke-dasharray:6")
        )
    heights = 1 - trend.gain.clip(0, _TOP) / _TOP
    parts.append(_path(np.linspace(0, 1, len(heights)), heights, "stroke-width:3"))
    minutes = np.nan_to_num(trend.times[-1] - trend.times[0]) / 60
    return _figure("".join(parts), f"Amplitude over {minutes:.0f} min; lines at 100% and 50%")


def limb_state(theatre: Theatre, limb: Limb, stalled: bool = False) -> tuple[str, str, str]:
    """Give a limb's state as a class, in a word or two, and in a line."""
    gathering = f"{theatre.count(limb)} of {theatre.n_baseline} sweeps"
    refusal = theatre.refusals.get(limb, "")
    if limb not in theatre.monitors:
        if stalled or refusal:
            return "signal", "NO SIGNAL" if stalled else "NO BASELINE", f"{gathering}. {refusal}"
        return "waiting", "BASELINE", gathering
    trend = sketch(theatre.monitors[limb], 1)[0]
    kinds = [] if trend.status == "ok" else trend.status.split(", ")
    parts = []
    if np.isfinite(trend.gain[-1]) and "signal" not in kinds:
        parts.append(f"amplitude {trend.gain[-1]:.0%}")
        if np.isfinite(trend.latency[-1]):
            parts.append(f"{trend.baseline.name} {1e3 * trend.latency[-1]:.1f} ms")
    latest = {one.kind: one for one in trend.alarms if one.kind in kinds}
    parts += {
        f"{one.level}: {CAUSES[one.level].rpartition(': ')[2]}"
        for one in latest.values()
        if one.level
    }
    if limb in theatre.gathered:
        parts.append(f"new baseline: {gathering}{', refused once' if refusal else ''}")
    mood = "ok" if not kinds else "signal" if kinds == ["signal"] else "alarm"
    return mood, ", ".join(_STATES[kind] for kind in kinds) or "OK", "; ".join(parts)


def _panel(theatre: Theatre, limb: Limb, stalled: bool, negative_up: bool) -> str:
    mood, state, line = limb_state(theatre, limb, stalled)
    pictures = ""
    if limb in theatre.monitors:
        trend, count = sketch(theatre.monitors[limb], _POINTS)
        spans = episodes(trend.alarms, trend.recoveries, trend.new_baselines, count)
        pictures = (
            f"<div>{_waterfall(trend, spans, negative_up)}{_course(trend, spans, count)}</div>"
        )
    return (
        f'<section class="{mood}"><header><span>{html.escape(limb.name.capitalize())}</span>'
        f"<span>{state}</span></header><p>{html.escape(line) or '&nbsp;'}</p>{pictures}</section>"
    )


def write_live(
    folder: Path,
    theatre: Theatre,
    stalled: set[Limb],
    negative_up: bool = False,
    ended: bool = False,
) -> None:
    """Write ``live.html``, and ``live.js``, from which an open page keeps itself up to date."""
    limbs = "".join(_panel(theatre, limb, limb in stalled, negative_up) for limb in theatre.limbs)
    stamp = {"written": time.time(), "ended": ended}
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        "<title>Somatosensory monitoring</title>"
        f'<style>{_STYLE}</style><body><div id="stale" role="alert" hidden></div>'
        '<noscript><div id="stale">This page does not update without JavaScript.</div></noscript>'
        f'<main id="limbs">{limbs}</main><footer>{DISCLAIMER}</footer>'
        f"<script>{_SCRIPT % (json.dumps(stamp), _STALE)}</script></body></html>"
    )
    for name, text in (
        ("live.js", f"show({json.dumps(stamp | {'limbs': limbs})});"),
        ("live.html", page),
    ):
        with whole(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
