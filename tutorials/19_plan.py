"""
An untidy BIDS dataset, and its plan (simulated)
================================================

Datasets hold more than the stimuli that we want: other tasks, button presses, processed copies. We
let a study say what it will use before it does any work. The data is simulated. Three people get
shocks in two sessions, and after a treatment their response is 30% smaller.
"""

import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

import mne_sep

mne.set_log_level("error")
scratch, rng = tempfile.TemporaryDirectory(), np.random.default_rng(0)
root, out = Path(scratch.name, "bids"), Path(scratch.name, "results")


def record(label, **options):
    """Simulate 150 stimuli, with a button press after every third."""
    options |= dict(n_stimuli=150, rate=2.1, sfreq=2000, noise=4e-6, seed=rng.integers(2**32))
    raw, truth = mne_sep.simulate_sep(trigger=False, **options)
    onsets = truth.events[:, 0] / raw.info["sfreq"]
    presses = mne.Annotations(onsets[::3] + rng.uniform(0.2, 0.35, 50), 0, "button")
    return raw.set_annotations(mne.Annotations(onsets, 0, label) + presses)


def write(raw, subject, session, task, **entities):
    """Add a recording to the dataset."""
    path = mne_bids.BIDSPath(subject, session, task, datatype="eeg", root=root, **entities)
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)


for subject in ("01", "02", "03"):
    size = rng.uniform(5e-6, 8e-6)
    write(record("shock", amplitude=size), subject, "baseline", "median")
    write(raw := record("shock", amplitude=size, gain=0.7), subject, "treated", "median")
write(raw.filter(1, 100), "03", "treated", "median", description="preproc")
write(record("tone", amplitude=0, artifact=0), "01", "treated", "auditory")

# %%
# The plan
# --------
# A dry run reads the tables and a few seconds of each recording. In a shell, it is
# ``mne-sep analyze bids --by session --dry-run``.
study = mne_sep.analyze_study(root, out, by="session", dry_run=True)
plan = pd.DataFrame(study.plan).convert_dtypes()
print(plan.query("used")[["person", "event", "n_events", "condition"]].to_string(index=False))

# %%
# Each session has its 150 shocks and nothing else. The other rows say what is left out, and why.
left_out = plan.query("not used and person != 'sub-02'")
print(left_out[["recording", "event", "reason"]].to_string(index=False))

# %%
# Without artifacts, nothing would tell the shocks from the presses. The study would then list the
# events and stop, and we would answer with ``event="shock"``.
#
# The study
# ---------
# It follows the plan, which is saved as ``plan.csv`` and stands in the report under the answer.
# Each person's response falls by about 30%, as we made it.
study = mne_sep.analyze_study(root, out, by="session")
effect = study.group.contrast("treated", "baseline")["N20-P25"]
print(f"treated over baseline: {effect.ratio:.2f}")
study.group.plot_values()
scratch.cleanup()
