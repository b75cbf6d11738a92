"""
A real recording
================

The average of 1,198 right median stimuli in 71 channels, from Delatolas, Antonakakis, Wolters
and Zervakis (EMBC 2023). Drop ``download=False`` to fetch it.
"""

import mne

import mne_sep

mne.set_log_level("warning")
try:
    evoked = mne_sep.datasets.load_median_eeg_71(download=False)
except FileNotFoundError:
    print("The real recording is not on this machine and is left out. What follows is SIMULATED.")
    raw, _ = mne_sep.simulate_sep(sensors="eeg", amplitude=7e-6, sfreq=1200)
    evoked = mne_sep.make_epochs(raw, "median", sensors=True).average()

analysis = mne_sep.analyze(evoked, "median")
print(analysis.peaks)
print(analysis.localization)

# %%
# One average shows its noise in its baseline, which is enough for a verdict. In the real
# recording the trigger leads the stimulus by about 5 ms, so the N20 seems late.
print(analysis.levels)

analysis.plot()

# %%
# The electrodes are registered to the template's scalp, and the source is fitted at the latency
# that was measured above.

analysis.localization.plot()

# %%
# One dipole explains nearly all of the field.

analysis.localization.plot("topography")
