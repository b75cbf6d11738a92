"""
Your own files, and a BIDS study
================================

The files are simulated here first. Put your own paths in their place.
"""

import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np

import mne_sep

mne.set_log_level("error")
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
options = dict(n_stimuli=420, noise=10e-6, amplitude=3e-6, trigger=False)

# %%
# Sweeps in a spreadsheet
# -----------------------
# This table has a time column, but names neither its unit nor its derivation.

epochs = mne_sep.make_epochs(mne_sep.simulate_sep(**options)[0], "median")
sweeps = 1e6 * epochs.get_data("CP3-Fz")[:, 0]
np.savetxt(folder / "sweeps.csv", np.vstack([1e3 * epochs.times, sweeps]).T, "%.4f", ";")

analysis = mne_sep.analyze(folder / "sweeps.csv", "median", unit="uV", ch_name="C3'-Fz")
print(analysis)
analysis.plot()

# %%
# A BIDS study
# ------------
# The nerve comes from the metadata, here the name of the task.

for subject in range(6):
    raw, _ = mne_sep.simulate_sep(latency=0.019 + 0.0005 * subject, seed=subject, **options)
    path = mne_bids.BIDSPath(f"{subject + 1:02}", task="median", root=folder / "bids")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)

study = mne_sep.analyze_study(folder / "bids", folder / "results")
table = study.to_data_frame().query("component == 'N20'")
print(table[["recording", "side", "verdict", "latency"]].to_string(index=False))

# %%
# ``results`` now holds a report for each recording, the table and the group report.
# ``mne-sep analyze bids --out results`` does the same.

study.bands["median", "msc", 400].plot()
scratch.cleanup()
