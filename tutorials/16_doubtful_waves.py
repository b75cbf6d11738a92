"""
When not to trust a wave (simulated)
====================================

A curve can have a peak at the right time that is no N20. Here we make four such recordings, and see
what the figure and the notes say about each. The data is simulated, so we know the truth.
"""

# %%
# Start from a clear response
# ---------------------------
# We cut the sweeps with plain MNE, and keep one :term:`derivation`.

import mne
import numpy as np

import mne_sep

mne.set_log_level("error")
raw, truth = mne_sep.simulate_sep(n_stimuli=300, amplitude=5e-6, noise=3e-6, mains=0)
raw = mne.set_bipolar_reference(raw, "CP3", "Fz").pick("CP3-Fz")
epochs = mne.Epochs(raw, truth.events, tmin=-0.05, tmax=0.11, baseline=None, preload=True)


def show(data):
    """Analyse these sweeps in place of the recorded ones."""
    sweeps = mne.EpochsArray(data, epochs.info, epochs.events, epochs.tmin)
    analysis = mne_sep.analyze(sweeps, "median", side="right")
    print(analysis, *(analysis.notes or [analysis.detection.reason]), sep="\n")
    return analysis


data, times = epochs.get_data(), epochs.times
clear = show(data)

# %%
# Mains hum is in the average
# ---------------------------
# At some rates of stimulation, the hum has the same phase in every sweep, and averaging does not
# cancel it.

show(data + 1e-6 * np.cos(2 * np.pi * 50 * times)).plot()

# %%
# The grey curve is the plain average. The green one, mostly hidden under the black fit, is what is
# left without the hum and the artifact's tail. A cursor on the grey curve would give another
# height, so a note gives both.
#
# Only half of the sweeps have the wave
# -------------------------------------
# We take the response out of the second half, as if the stimulator had slipped off the nerve.

response = (data.mean(axis=0) - data.mean(axis=0)[:, :1]) * (times > 0.012)
lost = data.copy()
lost[150:] -= response
halved = show(lost)

# %%
# The average still has an N20 of half the size. But a wave must :ref:`replicate <replication>`, so
# the verdict is "inconclusive", and each half gets its own answer.
#
# The channel is upside down
# --------------------------

show(-data).plot()

# %%
# The negative wave is really the P25. Taken for the N20, it would suggest slow conduction.
#
# The response is later than its window
# -------------------------------------
# We delay the response by 25 ms.

delay = round(0.025 * epochs.info["sfreq"])
slow = show(data - response + np.roll(response, delay, axis=1) * (times > 0.012))

# %%
# No ripple inside the window is marked in its place. If you judge that wave to be the N20, widen
# the window.

protocol = mne_sep.get_protocol("median").with_windows(N20=(0.03, 0.055))
print(slow.epochs.find_sep_peaks(protocol, side="right"))
