"""
Later waves, and correcting a mark (real)
=========================================

Attention and movement act mostly on the waves that follow the :term:`N20`. We measure those in a
second person of the study of the first tutorial, and then move a mark by hand.
"""

import mne

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71b()

# %%
# Ask for the later waves
# -----------------------
# A :term:`protocol` lists the components of a nerve, with their derivations and search windows.

protocol = mne_sep.get_protocol("median", late=True)
peaks = mne_sep.find_sep_peaks(evoked, protocol)
table = peaks.to_data_frame().query("best")
print(table[["component", "ch_name", "found", "latency", "amplitude"]].to_string(index=False))
peaks.plot()

# %%
# Each component is read where it is usually largest, so there is a panel for each derivation. The
# N30 and the N140 are "not found": their windows hold no peak that stands out, and mne_sep does not
# report the edge of a window in its place. A broad wave also has a mean over a fixed window, which
# needs no peak.

print(f"N140, mean over 120-170 ms: {1e6 * peaks['N140'].mean_amplitude:.2f} µV")

# %%
# Correct a mark
# --------------
# This person's P25 is broad, and you might put its mark a little later.
# :meth:`~mne_sep.Peaks.correct` gives a copy with the mark moved, and every figure and table then
# says so. In a report, you :doc:`drag the marks </how_to/correct>`.

corrected = mne_sep.find_sep_peaks(evoked, "median").correct(P25=0.0297)
corrected.plot()

# %%
# A cap with names of its own
# ---------------------------
# The 256 electrodes of this recording (Graichen et al. 2015) have neither standard names nor
# positions. mne_sep then takes the pair between which the first cortical field is strongest.

dense = mne_sep.datasets.load_median_eeg_256()
mne_sep.analyze(dense, "median").plot()

# %%
# The positive wave at 14 ms is the P14, a :term:`far field` of the brainstem. Without positions,
# only time tells it from the cortex, so set a montage whenever you have one.
