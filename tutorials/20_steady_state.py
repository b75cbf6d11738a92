"""
A steady state from vibration (simulated)
=========================================

Two fingers vibrate at once, at 21 and at 27 Hz, and the person attends to one of them. The cortex
follows each at its own frequency. In this simulation, attention raises a response from 0.4 to
0.6 µV, in noise of 10 µV.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
rng, times = np.random.default_rng(0), np.arange(1000) / 500
codes = rng.permutation(np.repeat([1, 2], 100))
data = rng.normal(0, 1e-5, (len(codes), 3, len(times)))
for code, freq in ((1, 21), (2, 27)):
    sizes = np.where(codes == code, 0.6e-6, 0.4e-6)
    data[:, 0] += np.outer(sizes, np.sin(2 * np.pi * freq * times))
epochs = mne.EpochsArray(
    data,
    mne.create_info(["C3", "Cz", "C4"], 500, "eeg"),
    events=np.column_stack([1500 * np.arange(len(codes)), 0 * codes, codes]),
    event_id={"thumb": 1, "index": 2},
)

# %%
# Amplitudes and verdicts
# -----------------------
# We ask for both frequencies, and for 33 Hz, at which nothing vibrates. The lines are the spectra
# of the plain averages. Noise keeps them above zero everywhere, also at 33 Hz. The marks are free
# of that bias, and are filled where a response is detected.
steady = mne_sep.measure_steady_state(epochs, [21, 27, 33], picks="C3")
steady.plot()
print(steady.to_data_frame()[["condition", "freq", "verdict", "amplitude", "phase"]])

# %%
# Does attention matter?
# ----------------------
# Each frequency is a measure. Several people's results go into :func:`mne_sep.summarize_group`,
# as those of :func:`mne_sep.measure_conditions` do.
contrast = steady.contrast("thumb", "index", measures=[21, 27])
print(contrast.quote(21))
print(contrast.quote(27))
