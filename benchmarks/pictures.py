"""The pictures of the README, the how-to pages and the methods: python -m benchmarks.pictures.

Those of the measurements are drawn by their benchmarks. ``live`` needs Chromium.
"""

import os
import runpy
import subprocess
import tempfile
from pathlib import Path

import matplotlib
import mne
import numpy as np
from scipy import special

import mne_sep
from benchmarks.runner import PICTURES, picture, run_parts
from mne_sep.model import POWER, fit_response
from mne_sep.monitor import Choice, LivePage, Monitoring, Playback
from mne_sep.recording import get_sweeps
from tests import theatre


def model():
    raw, truth = mne_sep.simulate_sep(n_stimuli=200, rate=5, amplitude=4e-6, noise=8e-6)
    pair = mne.set_bipolar_reference(raw, "CP3", "Fz").pick("CP3-Fz")
    epochs = mne.Epochs(pair, truth.events, None, -0.05, 0.1, None, preload=True)
    search = fit_response(get_sweeps(epochs), mne_sep.get_protocol("median"), "right").search
    (candidate,), latencies = search.candidates, 1e3 * search.waveforms.latencies
    trace = search.trace(candidate)
    gap = trace.average.grid.runs[1][0]
    with picture("model", (7, 7)) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True)
        times, *waves = (
            np.insert(one, gap, np.nan)
            for one in (1e3 * trace.average.grid.times, trace.average.mean, trace.average.artifact)
        )
        top.plot(times, np.transpose(waves), label=["average", "nuisance"])
        top.set_ylabel("Amplitude (µV)")
        middle.plot(latencies, trace.filter.scores.max(axis=0), "k", label="best match")
        threshold = trace.filter.needed(0.05) - special.ndtri(POWER)
        middle.plot(latencies, threshold, "r--", label="threshold")
        mass = special.softmax(search.odds["right"])
        height = trace.filter.scores.max() * mass / mass.max()
        middle.fill_between(
            1e3 * search.waveforms.possible, height, color="0.8", label="posterior (scaled)"
        )
        middle.set_ylabel("Score (standard errors)")
        for ax in (top, middle):
            ax.legend(frameon=False, loc="upper left", ncols=1 + (ax is top))
        epochs.find_sep_peaks("median").plot(axes=bottom, show=False)


def _save(name, figure):
    figure.savefig(PICTURES / f"{name}.png", dpi=100)


def _tutorial(number):
    """Run a tutorial, and give its variables."""
    (path,) = (Path(__file__).parents[1] / "tutorials").glob(f"{number:02}_*.py")
    return runpy.run_path(path)


def tutorials():
    matplotlib.use("agg")
    _save("example", _tutorial(1)["analysis"].plot())
    _save("trend", _tutorial(3)["trend"].plot(negative_up=True))
    _save("source", _tutorial(4)["source"].plot())
    continuous = _tutorial(6)
    _save("preparation", continuous["comparison"])
    _save("levels", continuous["peaks"].plot())
    _save("msc", _tutorial(7)["spectrum"].plot())
    _save("template", _tutorial(8)["peaks"].plot())
    with picture("conditions", (7.5, 3.3)) as figure:
        _tutorial(9)["conditions"].plot(axes=figure.subplots())
    _save("pattern", _tutorial(10)["spatial"].plot())
    _save("examination", _tutorial(12)["exam"].plot(negative_up=True))


def live():
    """Four limbs in real EEG: the left leg loses its cortex, and the left arm its stimulus."""
    cortex, nerve = np.ones((2, 4, 1100))
    cortex[1, 900:], cortex[2, 980:], nerve[2, 980:] = 0.2, 0, 0
    raw = theatre.operation(np.random.default_rng(0), 1100, cortex, nerve, 5e-6, person=5)
    playback = Playback(raw, "", Choice(theatre.LIMBS))
    watched = Monitoring.of(playback, 500, "template")
    watched.clock = 10 * 3600
    watched.play(playback, None)
    watched.now = raw.times[-1]
    flags = "headless disable-gpu disable-background-networking hide-scrollbars".split()
    flags += ["no-sandbox"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as folder:
        LivePage(Path(folder), watched, False).write(set())
        # Without its script the page does not turn grey while the browser starts.
        page = Path(folder, "live.html")
        page.write_text(page.read_text("utf-8").partition("<script>")[0], "utf-8")
        flags += [f"user-data-dir={folder}/profile", "window-size=1520,860"]
        flags += [f"screenshot={PICTURES / 'live.png'}"]
        subprocess.run(["chromium", *(f"--{one}" for one in flags), page.as_uri()], check=True)


if __name__ == "__main__":
    run_parts(model, tutorials, live)
