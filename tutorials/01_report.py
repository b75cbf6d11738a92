"""
From a recording to a report
============================

One call finds the stimuli, cleans the sweeps, tests for a response and measures its peaks. The
recording here is simulated: 2.5 µV in 20 µV of noise, with no trigger.
"""

import tempfile

import mne

import mne_sep

mne.set_log_level("warning")
raw, truth = mne_sep.simulate_sep("median", n_stimuli=800, trigger=False)
analysis = mne_sep.analyze(raw, "median")
print(analysis.detection)
print(analysis.peaks["N20"], f"(truth: {1e3 * truth.latencies['N20']:.1f} ms)")

# %%
# ``save`` writes the report and the tables, and ``analysis.report()`` gives the
# :class:`mne.Report` to add to.

with tempfile.TemporaryDirectory() as folder:
    analysis.save(folder)

# %%
# The same, step by step
# ----------------------
# Importing mne_sep has given Epochs the methods used here.

events = mne_sep.find_stimuli(raw)
epochs = mne_sep.make_epochs(raw, "median", side="right", events=events).drop_noisy()
print(f"{len(epochs)} of {len(events)} sweeps kept:", epochs.detect_response("median").verdict)

# %%
# A real peak shows in both the odd and the even sweeps. The red bars are 95% intervals.

epochs.find_sep_peaks("median", side="right").plot()
