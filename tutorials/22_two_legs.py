"""
Two legs in one table of averages (simulated)
=============================================

Surgical machines export averages, often of several limbs in one table. We write such a table for
both legs, follow each leg by itself, and list the alarms as for a folder of past operations.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_sep

mne.set_log_level("warning")
response = mne_sep.simulate_sep("tibial", n_stimuli=1, sfreq=2000)[1].evoked.crop(0, 0.1)
wave = 1e6 * np.subtract(*response.get_data(["CPz", "Fpz"]))
gains = {"L": np.repeat([1, 0.2], [12, 8]), "R": np.repeat([1, 0.3, 1], [12, 3, 5])}
rng, columns = np.random.default_rng(0), {"Time (ms)": 1e3 * response.times}
for number in range(20):
    for side, gain in gains.items():
        label = f"Tib {side} Cz'-Fpz 10:{3 * number:02}:00 (uV)"
        columns[label] = gain[number] * wave + rng.normal(0, 0.1, len(wave))
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
pd.DataFrame(columns).to_csv(folder / "op1.csv", index=False)

# %%
# Each leg by itself
# ------------------
# The labels name the limb and the time of day, so nothing else is needed.

trends = mne_sep.track_limbs(mne_sep.read_averages(folder / "op1.csv"), n_baseline=5)
for limb, trend in trends.items():
    print(limb, trend)
trends["tibial", "left"].plot()

# %%
# Both legs fall at 10:36. The right one comes back, and the left one's alarm stands to the end.
#
# A table of alarms
# -----------------
# In a shell, this is ``mne-sep monitor FOLDER --out review``.

review = folder / "review"
command = [sys.executable, "-m", "mne_sep", "monitor", folder, "--out", review]
subprocess.run(command, check=True, capture_output=True)
table = pd.read_csv(review / "operations.csv")
print(table[["operation", "limb", "clock", "amplitude_percent", "outcome", "end_clock"]])
scratch.cleanup()
