"""
The whole cap
=============

A simulated response in 64 electrodes waxes and wanes. A spatial filter follows it sweep by sweep.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
gain = 1 + 0.5 * np.sin(np.arange(300) / 20)
options = dict(n_stimuli=300, rate=7.3, amplitude=5e-6, noise=10e-6)
raw, _ = mne_sep.simulate_sep(sensors="eeg", gain=gain, sfreq=1000, **options)
epochs = mne_sep.make_epochs(raw, "median", sensors=True)

spatial = epochs.fit_spatial_filter("median")
print(spatial, spatial.apply(epochs.average()), sep="\n")
spatial.plot()

# %%
# Single trials
# -------------
# The root of the reliability predicts how well the amplitudes follow the truth.
trials = epochs.find_single_trials("median")
print(trials)
print(f"correlation with the truth: {np.corrcoef(-trials.amplitude, gain)[0, 1]:.2f}")
trials.plot()

# %%
# The 600 Hz burst
# ----------------
# This needs the unfiltered recording, at a high rate. Here a modelled burst rides on the N20.
clean = mne_sep.simulate_sep(n_stimuli=1, sfreq=5000, amplitude=5e-6)[1].evoked
burst = np.exp(-0.5 * ((clean.times - 0.02) / 0.0025) ** 2) * np.sin(2 * np.pi * 600 * clean.times)
waveform = np.subtract(*clean.get_data(["CP3", "Fz"])) + 3e-7 * burst
raw, _ = mne_sep.simulate_sep(waveform=waveform, sfreq=5000, jitter=0, **options)
hfo = mne_sep.find_hfo(raw, "median")
print(hfo)
hfo.plot()
