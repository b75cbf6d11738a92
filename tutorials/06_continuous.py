"""
From a continuous recording to an answer (mixed)
================================================

We go through the steps of :func:`~mne_sep.analyze` one by one, on a recording without a trigger
channel, as they come from operating rooms.

The recording is mixed. The cortical response is the real one of the first tutorial, at half its
size, and the background is real EEG of another person. The artifact, the mains and the responses
below the cortex are simulated.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71().shift_time(-0.005).crop(0, 0.12)
fade = np.interp(evoked.times, [0.005, 0.01, 0.08, 0.12], [0, 1, 1, 0])  # drops its artifact
wave = fade * np.subtract(*evoked.get_data(["CP3", "Fz"]))
eeg = mne_sep.datasets.load_background_eeg().get_data("Cz")
raw, truth = mne_sep.simulate_sep(
    n_stimuli=800, sfreq=1200, waveform=wave / 2, background=eeg, trigger=False
)

# %%
# Find the stimuli
# ----------------
# Each stimulus leaves a spike of up to a millivolt. This :term:`stimulus artifact` is hundreds of
# times larger than the response, and it tells when the stimuli came.

events = mne_sep.find_stimuli(raw)
print(len(events), "stimuli")

# %%
# Cut clean sweeps
# ----------------
# :func:`~mne_sep.make_epochs` repairs the artifacts, removes the mains, filters, and forms the
# nerve's derivations. Importing mne_sep has given Epochs the methods that we use from here on.

epochs = mne_sep.make_epochs(raw, "median", side="right", events=events).drop_noisy()
print(len(epochs), "sweeps of", epochs.ch_names)

# %%
# Why not filter and cut as usual? A filter spreads the artifact over the response.

pair = mne.set_bipolar_reference(raw, "CP3", "Fz").pick("CP3-Fz").filter(30, 300)
usual = mne.Epochs(pair, events, tmin=-0.05, tmax=0.1, baseline=None).average()
repaired = epochs.average().pick("CP3-Fz")
comparison, ax = plt.subplots(figsize=(7.5, 3.3), layout="constrained")
ax.plot(1e3 * usual.times, 1e6 * usual.data[0], "0.7", lw=1, label="30-300 Hz, without repair")
ax.plot(1e3 * repaired.times, 1e6 * repaired.data[0], "k", label="make_epochs")
ax.plot(1e3 * evoked.times, 1e6 * wave / 2, "C1--", label="the true response")
ax.set(xlim=(-20, 60), ylim=(-10, 10), xlabel="Time (ms)", ylabel="CP3-Fz (µV)")
ax.legend(loc="lower right")

# %%
# Test and measure
# ----------------

print(epochs.detect_response("median"))
peaks = epochs.find_sep_peaks("median")
print(peaks["N20"], f"(truth: {1e3 * truth.latencies['N20']:.1f} ms)")
peaks.plot()

# %%
# There is a panel for each :term:`level` of the pathway: the cortex (N20 and P25), the nerve (N9),
# the spinal cord (N13) and the brainstem (P14). The thin curves are the odd and the even sweeps. A
# true peak shows in both.
#
# Too few sweeps
# --------------
# A response that is not seen is not therefore absent. With 20 sweeps the answer says what could
# have been missed.

print(epochs[:20].detect_response("median"))

# %%
# The sequential test looks again as the sweeps come in, and stops as soon as it can.

epochs.detect_response("median", sequential=True).plot()
