"""
What the whole cap adds (mixed)
===============================

Electrodes share much of their noise, so a weighted sum of them can be quieter than any pair. With
such a :term:`spatial filter`, we follow a response from sweep to sweep.

The data is mixed. The real field of the first tutorial waxes and wanes in the real resting EEG of
another person, with 2.5 µV of white noise added because that EEG was low-passed.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71().shift_time(-0.005).crop(-0.05, 0.1)
evoked.data *= np.interp(evoked.times, [0.005, 0.01, 0.08, 0.1], [0, 1, 1, 0])  # drops its artifact
rest = mne_sep.datasets.load_resting_eeg(0).resample(1200)
evoked.pick([name for name in rest.ch_names if name in evoked.ch_names]).set_montage(None)
events = mne.make_fixed_length_events(rest, start=1, duration=0.213)[:600]
data = mne.Epochs(rest, events, None, -0.05, 0.1, baseline=None).get_data(evoked.ch_names)
gain = 1 + 0.5 * np.sin(np.arange(600) / 40)
data += gain[:, None, None] * evoked.data + np.random.default_rng(0).normal(0, 2.5e-6, data.shape)
epochs = mne.EpochsArray(data, evoked.info, events, evoked.tmin)

# %%
# A spatial filter
# ----------------
# The map is the field that the filter passes. Its ``gain`` says how much clearer one sweep is
# through the filter than in the best derivation.

spatial = epochs.fit_spatial_filter("median")
print(spatial)
spatial.plot()

# %%
# Single trials
# -------------
# Each sweep gets an amplitude and a latency. Their reliability is the share of their variance that
# is not noise, and its root predicts how well they follow the truth.

trials = epochs.find_single_trials("median")
print(trials)
print(f"correlation with the truth: {np.corrcoef(-trials.amplitude, gain)[0, 1]:.2f}")
trials.plot()

# %%
# The 600 Hz burst
# ----------------
# A burst of about 600 Hz rides on the N20. Finding it needs an unfiltered recording at a high rate.
# We have no real one, so this part is simulated throughout.

clean = mne_sep.simulate_sep(n_stimuli=1, sfreq=5000, amplitude=5e-6)[1].evoked
burst = np.exp(-0.5 * ((clean.times - 0.02) / 0.0025) ** 2) * np.sin(2 * np.pi * 600 * clean.times)
waveform = np.subtract(*clean.get_data(["CP3", "Fz"])) + 3e-7 * burst
raw, _ = mne_sep.simulate_sep(
    n_stimuli=300, rate=7.3, sfreq=5000, waveform=waveform, jitter=0, noise=10e-6
)
hfo = mne_sep.find_hfo(raw, "median")
print(hfo)
hfo.plot()

# %%
# The dashed box is where the burst is sought, and the lower panel is the average within that band.
