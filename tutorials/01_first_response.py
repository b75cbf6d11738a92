"""
Your first response (real)
==========================

We take a real average, ask whether the cortex responded, measure the response, and write a report.

A person's right median nerve was stimulated at the wrist 1,198 times, and the EEG was recorded with
71 electrodes (Delatolas, Antonakakis, Wolters and Zervakis, EMBC 2023).
"""

import tempfile

import mne

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71()
evoked.copy().crop(0.01, 0.06).plot_joint(times=[0.0233, 0.036])

# %%
# The first cortical wave is the :term:`N20`, at 23 ms here. Its map is negative behind the left
# central sulcus and positive in front of it. The :term:`derivation` CP3-Fz lies across those two
# poles, so that is where the N20 is measured.
#
# Is there a response?
# --------------------
# :func:`~mne_sep.analyze` needs only the data and the name of the nerve. It also takes a Raw,
# Epochs or the path of a file.

analysis = mne_sep.analyze(evoked, "median")
print(analysis.detection)
print(*analysis.notes)

# %%
# The :term:`verdict` is "present". Always read the notes too. This one says that the
# :term:`stimulus artifact` comes over 5 ms after the trigger, which is why the N20 seems late. We
# keep the file's own times here; ``delay=0.005`` would correct them.
#
# When, and how large?
# --------------------
# The peaks are in SI units, each with a 95% interval.

n20 = analysis.peaks["N20"]
print(f"N20 at {1e3 * n20.latency:.1f} ms, {1e6 * n20.amplitude:.1f} µV, in {n20.ch_name}")
print(f"{1e6 * analysis.peaks.peak_to_peak:.1f} µV from the N20 to the P25")
analysis.plot()

# %%
# The grey curve is the plain average, with a gap where the artifact was. The peaks are read from
# the black curve, which is fitted to it, and the red bars are their intervals. Check any result
# this way: the black curve should follow the grey one, and the marks should sit on its peaks.
#
# One channel is enough
# ---------------------
# A clinical machine exports one derivation from 0 to 50 ms, and draws negative values upward.
# Without a baseline the height of each peak is less certain, but the size from
# :term:`peak to peak` is nearly the same.

export = mne.set_bipolar_reference(evoked, "CP3", "Fz").pick("CP3-Fz").crop(0, 0.05)
peaks = mne_sep.analyze(export, "median").peaks
print(peaks)
peaks.plot(negative_up=True)

# %%
# Write a report
# --------------
# ``analysis.save("results")`` writes a report and two tables. You can also add the result to an
# :class:`mne.Report` of your own.

report = mne.Report(title="My study")
analysis.add_to_report(report, title="Right median nerve")
with tempfile.TemporaryDirectory() as folder:
    report.save(f"{folder}/report.html", open_browser=False)
