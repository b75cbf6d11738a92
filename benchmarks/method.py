"""The worked figure of the manual, and the README's: python -m benchmarks.method."""

import mne
import numpy as np
from scipy import special

import mne_sep
from benchmarks.runner import picture
from mne_sep.model import POWER, fit_response
from mne_sep.recording import get_sweeps


def worked():
    raw, truth = mne_sep.simulate_sep(n_stimuli=200, rate=5, amplitude=4e-6, noise=8e-6)
    pair = mne.set_bipolar_reference(raw, "CP3", "Fz").pick("CP3-Fz")
    epochs = mne.Epochs(pair, truth.events, None, -0.05, 0.1, None, preload=True)
    search = fit_response(get_sweeps(epochs), mne_sep.get_protocol("median"), "right").search
    (candidate,), latencies = search.candidates, 1e3 * search.waveforms.latencies
    trace = search.trace(candidate)
    gap = trace.average.grid.runs[1][0]
    with picture("method", (7, 7)) as figure:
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
        middle.fill_between(latencies, height, color="0.8", label="posterior (scaled)")
        middle.set_ylabel("Score (standard errors)")
        for ax in (top, middle):
            ax.legend(frameon=False, loc="upper left", ncols=1 + (ax is top))
        epochs.find_sep_peaks("median").plot(axes=bottom, show=False)


def example():
    raw, _ = mne_sep.simulate_sep("tibial", n_stimuli=1200, trigger=False)
    epochs = mne_sep.make_epochs(raw, "tibial", side="right").drop_noisy()
    with picture("example", (7.5, 3.3)) as figure:
        epochs.find_sep_peaks("tibial", side="right").plot(axes=figure.subplots(), show=False)


if __name__ == "__main__":
    worked()
    example()
