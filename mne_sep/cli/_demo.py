"""``mne-sep demo``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..analysis import analysis_summary, analyze
from ..monitor import track_sep, trend_summary
from ..prepare import make_epochs
from ..result import DISCLAIMER, whole
from ..simulation import simulate_sep
from ..source import HeadModel
from ._analyze import say

_NOTE = "This recording is simulated."
#: The response in V: small for the verdict, and larger for the monitor and the source.
_SMALL, _LARGE = 2.5e-6, 6e-6
#: The monitor's noise in V, its baseline, and the gain of its three stretches, with their sweeps.
_QUIET, _BASELINE, _INJURY = 10e-6, 200, ((1, 0.25, 1), (350, 200, 200))
#: To be quick, the sources are this far apart in m, and the stimuli come at this rate in Hz.
_SPACING, _FAST = 0.014, 7.3


def _verdict(out: Path) -> None:
    say("1. A median response of 2.5 µV in 20 µV of noise, with no trigger (simulated)")
    raw, truth = simulate_sep("median", n_stimuli=800, amplitude=_SMALL, trigger=False)
    analysis = analyze(raw, "median")
    analysis.notes.append(_NOTE)
    analysis.save(out)
    say(*analysis_summary(analysis), f"Truth: N20 at {1e3 * truth.latencies['N20']:.1f} ms.")
    say(f"Report: {out / 'report.html'}", "")


def _injury(out: Path) -> None:
    say("2. A tibial response that falls by 75% at sweep 351, and is back at 551 (simulated)")
    gain = np.repeat(*_INJURY)
    raw, _ = simulate_sep(
        "tibial", n_stimuli=len(gain), gain=gain, amplitude=_LARGE, noise=_QUIET, sfreq=1200
    )
    trend = track_sep(make_epochs(raw, "tibial"), "tibial", n_baseline=_BASELINE)
    replace(trend, notes=[_NOTE]).save(out)
    with whole(out / "injury_raw.fif") as draft:
        raw.save(draft, verbose="error")
    say(*trend_summary(trend), f"Report: {out / 'report.html'}")
    say(
        f"To watch it happen, run this and open {out / 'live' / 'live.html'}:",
        f"  mne-sep monitor {out / 'injury_raw.fif'} --nerve tibial --n-baseline {_BASELINE} "
        f"--speed 1 --out {out / 'live'}",
        "",
    )


def _source(out: Path) -> None:
    say("3. The N20 in 64 EEG and 306 MEG channels together, in a sphere (simulated)")
    options: dict = {"n_stimuli": 80, "rate": _FAST, "amplitude": 2 * _LARGE, "sfreq": 1000}
    raw, truth = simulate_sep(sensors="eeg+meg", **options)
    head = HeadModel.sphere(raw.info, spacing=_SPACING)
    analysis = analyze(raw, "median", side="right", head=head)
    analysis.notes.append(_NOTE)
    analysis.save(out)
    say(*analysis_summary(analysis))
    if analysis.localization is not None:
        error = 1e3 * np.linalg.norm(analysis.localization.pos - truth.pos)
        say(f"Truth: the source is {error:.1f} mm from the one found.")
    say(f"Report: {out / 'report.html'}", "")


def run_demo(args: Namespace) -> int:
    """Simulate three recordings, and show what is found beside the truth."""
    _verdict(args.out)
    _injury(args.out / "monitoring")
    _source(args.out / "localization")
    say(DISCLAIMER)
    return 0
