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
# One average is enough for a verdict. The peaks are read from the black curve, which is fitted to
# the grey average. In the real recording the trigger leads the stimulus by about 5 ms, so the N20
# seems late.
print(analysis.detection)

analysis.plot()

# %%
# A clinical machine exports less: one derivation from 0 to 50 ms. Without a baseline the height of
# each peak is less sure, but the size from peak to peak is not.
export = mne.set_bipolar_reference(evoked, "CP3", "Fz").pick("CP3-Fz").crop(0, 0.05)
peaks = mne_sep.analyze(export, "median").peaks
print(peaks)
peaks.plot(negative_up=True)

# %%
# The electrodes are registered to the template's scalp, and the source is fitted at the latency
# that was measured above.

analysis.localization.plot()

# %%
# One dipole explains nearly all of the field.

analysis.localization.plot("topography")

# %%
# The N20 is tangential. A radial P22 follows it closely, and the two are fitted together. In the
# real recording the second dipole peaks 2.5 ms after the first; the simulation has none, and warns.
both = mne_sep.localize(evoked, component=["N20", "P22"])
print(both)
both.plot()
both.plot("course")
