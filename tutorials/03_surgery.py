"""
A response is lost in surgery (real)
====================================

During an operation, a machine averaged the left median response every few minutes for four hours.
We follow its 42 averages, and find when and by how much the response changed. The export is from
Y. Pisarev. mne_sep is research software, not a medical device.
"""

import mne

import mne_sep

mne.set_log_level("warning")
averages = mne_sep.datasets.load_inomed()
print(len(averages), "averages, from", averages[0].comment, "to", averages[-1].comment)

# %%
# Has it changed?
# ---------------
# The first five averages are the :term:`monitoring baseline`. Each later one is compared with it,
# and raises an alarm if it is under half its size or over 10% later.

trend = mne_sep.track_sep(averages, "median", n_baseline=5)
for alarm in trend.alarms:
    print(f"{alarm.kind} alarm at {averages[alarm.index].comment}")
trend.plot(negative_up=True)

# %%
# The :term:`waterfall` on the left stacks the averages, with the earliest on top. The N20 grows a
# little for nearly three hours, and then falls from one average to the next. There is one alarm,
# and it stands to the end. The latency is no longer plotted once too little is left to time.
#
# An alarm keeps the curve that raised it, so that you can judge it by eye.

trend.plot_alarm(negative_up=True)

# %%
# A new baseline is no recovery
# -----------------------------
# To watch what is left, we can take the five averages after the fall as a new baseline. That ends
# the alarm, but the monitor keeps both baselines.

monitor = mne_sep.Monitor(averages[:5], "median")
monitor.update(averages[5:32])
monitor.new_baseline(averages[27:32])
monitor.update(averages[32:])
print(monitor)
monitor.trend.plot(negative_up=True)

# %%
# The limit steps down at the dotted line, while the amplitude stays a share of the first baseline.
#
# By how much?
# ------------
# The baseline can serve as a :term:`template` for any one average. The :term:`gain` is the size of
# the response relative to it.

baseline = mne.combine_evoked(averages[:5], "equal")
baseline.nave = 1  # the export does not count its sweeps, and 5 would mean five sweeps
for average in averages[25:30]:
    peaks = mne_sep.find_sep_peaks(average, "median", template=baseline)
    print(f"{average.comment}: gain {peaks.gain:.2f}")

# %%
# To compare two stretches, make them two conditions. For averages, the conditions are their
# comments.

for number, average in enumerate(averages):
    average.comment = "before" if number < trend.alarms[0].index else "after"
conditions = mne_sep.measure_conditions(averages, "median")
size = conditions.contrast("after", "before")["N20-P25"]
print(f"after over before: {size.ratio:.2f} ({size.ratio_ci[0]:.2f} to {size.ratio_ci[1]:.2f})")
conditions.plot(negative_up=True)

# %%
# The marks of a condition come from a fit that has a baseline of its own. Both orange marks lie
# below their curve for that reason, while the distance between them is right. Prefer the size from
# :term:`peak to peak` to that of one peak.
#
# Live, and for many operations
# -----------------------------
# ``mne-sep monitor median-left.txt --speed 300`` replays this export on a live page in a minute.
# With ``--follow`` the command watches an export that is still growing, and given a folder it lists
# the alarms of all operations in it. :doc:`/how_to/monitor` explains each.
