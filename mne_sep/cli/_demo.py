"""``mne-sep demo``."""

from argparse import Namespace

import numpy as np

from .._output import DISCLAIMER
from ..analysis import analyze
from ..monitor import track_sep
from ..prepare import make_epochs
from ..report import analysis_summary, save_trend, trend_summary
from ..simulation import simulate_sep
from ._analyze import say

_NOTE = "This recording is simulated."


def run_demo(args: Namespace) -> int:
    """Simulate three recordings, and show what is found beside the truth."""
    say("1. A median response of 2.5 µV in 20 µV of noise, with no trigger (simulated)")
    raw, truth = simulate_sep("median", n_stimuli=800, trigger=False)
    analysis = analyze(raw, "median")
    analysis.notes.append(_NOTE)
    analysis.save(args.out)
    say(*analysis_summary(analysis), f"Truth: N20 at {1e3 * truth.latencies['N20']:.1f} ms.")
    say(f"Report: {args.out / 'report.html'}", "")

    say("2. A tibial response that falls by 75% at sweep 1501, and is back at 2301 (simulated)")
    gain = np.repeat([1, 0.25, 1], [1500, 800, 700])
    raw, _ = simulate_sep(
        "tibial", n_stimuli=len(gain), gain=gain, amplitude=4e-6, noise=12e-6, sfreq=1200
    )
    trend = track_sep(make_epochs(raw, "tibial"), "tibial", n_baseline=500)
    save_trend(trend, args.out / "monitoring", [_NOTE])
    say(*trend_summary(trend), f"Report: {args.out / 'monitoring' / 'report.html'}", "")

    say("3. The N20 in 64 EEG and 306 MEG channels together (simulated)")
    raw, truth = simulate_sep(
        "median", sensors="eeg+meg", n_stimuli=300, rate=7.3, amplitude=5e-6, sfreq=1000
    )
    analysis = analyze(raw, "median", side="right")
    analysis.notes.append(_NOTE)
    analysis.save(args.out / "localization")
    say(*analysis_summary(analysis))
    if analysis.localization is not None:
        error = 1e3 * np.linalg.norm(analysis.localization.pos - truth.pos)
        say(f"Truth: the source is {error:.1f} mm from the one found.")
    say(f"Report: {args.out / 'localization' / 'report.html'}", "", DISCLAIMER)
    return 0
