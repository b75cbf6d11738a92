"""
Conditions and paired pulses
============================

One person, and two simulated experiments. In the first, movement lowers the cortical response by
40% while the stimulus stays the same. There are three times as many trials at rest.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
moving = np.random.default_rng(0).random(600) < 0.25
options = dict(sfreq=1200, amplitude=6e-6, noise=4e-6, seed=1)
raw, truth = mne_sep.simulate_sep(n_stimuli=600, gain=np.where(moving, 0.6, 1), **options)
events = truth.events.copy()
events[moving, 2] = 2

# %%
# Measure the conditions
# ----------------------
# Repair the artifact, and cut epochs as always. The derivation, the latencies and the waveform are
# chosen on all trials together, and each condition is then measured in the same way.
raw = mne_sep.repair_artifact(raw, events).filter(3, None)
epochs = mne.Epochs(raw, events, {"rest": 1, "move": 2}, -0.05, 0.12, preload=True)
conditions = epochs.measure_conditions("median", side="right")
print(conditions["move"])
conditions.plot()

# %%
# The top panel shows the smaller response during movement, with a wider band because it has fewer
# trials. The N9 over the nerve is the same in both, and the contrast says so: the change arose in
# the brain, and not at the stimulator.
contrast = conditions.contrast("move", "rest")
size = contrast["N20-P25"]
print(f"ratio {size.ratio:.2f} ({size.ratio_ci[0]:.2f} to {size.ratio_ci[1]:.2f})")
print(f"p = {size.pvalue:.1g}. {contrast.input_reason}")

# %%
# Correct a mark
# --------------
# If you would put a mark elsewhere, move it on the pooled response, where you cannot favour a
# condition. ``conditions.pooled.edit()`` lets you drag it instead.
print(conditions.pooled.correct(P25=0.0265)["P25"])
corrected = epochs.measure_conditions("median", side="right", corrections={"P25": 0.0265})
print(f"ratio {corrected.contrast('move', 'rest')['N20-P25'].ratio:.2f}")

# %%
# Paired pulses
# -------------
# Here single pulses take turns with pairs. Only the first pulse has a trigger, so the second is
# known by its artifact. The true ratios are 0.3, 0.5 and 0.9.
pairs = {0.01: 0.3, 0.03: 0.5, 0.1: 0.9}
raw, _ = mne_sep.simulate_sep(n_stimuli=600, rate=2.9, pairs=pairs, **options)
recovery = mne_sep.measure_recovery(raw, "median")
print(recovery)
recovery.plot()
