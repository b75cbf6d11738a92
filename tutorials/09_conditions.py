"""
Conditions and paired pulses (mixed)
====================================

We run two experiments on one person. In the first, movement lowers the cortical response by 40%,
and there are three times as many trials at rest. In the second, one pulse follows another closely.

The data is mixed: the real response of the first tutorial is added, at twice its size, to real EEG
of another person, and the effects are simulated.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71().shift_time(-0.005).crop(0, 0.12)
fade = np.interp(evoked.times, [0.005, 0.01, 0.08, 0.12], [0, 1, 1, 0])  # drops its artifact
wave = fade * np.subtract(*evoked.get_data(["CP3", "Fz"]))
eeg = mne_sep.datasets.load_background_eeg().get_data("Cz")
options = dict(sfreq=1200, waveform=2 * wave, background=eeg, amplitude=1.5e-5)
moving = np.random.default_rng(0).random(1200) < 0.25
raw, truth = mne_sep.simulate_sep(n_stimuli=1200, gain=np.where(moving, 0.6, 1), **options)
events = truth.events.copy()
events[moving, 2] = 2

# %%
# Measure the conditions
# ----------------------
# We repair the artifact, and then cut epochs as always. The derivation, the latencies and the
# waveform are chosen on all trials together, so the choice cannot favour a condition.

raw = mne_sep.repair_artifact(raw, events).filter(3, None)
epochs = mne.Epochs(raw, events, {"rest": 1, "move": 2}, -0.05, 0.12, preload=True)
conditions = epochs.measure_conditions("median", side="right")
print(conditions["move"])
conditions.plot()

# %%
# The top panel shows the smaller response during movement. Its band of one standard error is wider,
# because it has fewer trials. The N9 over the nerve is the same in both conditions, and the
# contrast says so. The change therefore arose in the brain, and not at the stimulator.

contrast = conditions.contrast("move", "rest")
size = contrast["N20-P25"]
print(f"ratio {size.ratio:.2f} ({size.ratio_ci[0]:.2f} to {size.ratio_ci[1]:.2f})")
print(f"p = {size.pvalue:.1g}. {contrast.input_reason}")

# %%
# If you would put a mark elsewhere, move it for all conditions alike. ``conditions.pooled.plot()``
# shows the response on which to decide.

corrected = epochs.measure_conditions("median", side="right", corrections={"P25": 0.022})
print(f"ratio {corrected.contrast('move', 'rest')['N20-P25'].ratio:.2f}")

# %%
# Paired pulses
# -------------
# The response to a second pulse is smaller, and recovers as the interval grows. Here single pulses
# take turns with pairs, and the true ratios are 0.3, 0.5 and 0.9. Only the first pulse has a
# trigger, so the second is known by its artifact.

pairs = {0.01: 0.3, 0.03: 0.5, 0.1: 0.9}
raw, _ = mne_sep.simulate_sep(n_stimuli=840, rate=2.9, pairs=pairs, **options)
recovery = mne_sep.measure_recovery(raw, "median")
print(recovery)
recovery.plot()

# %%
# The left panel is the recovery curve. On the right are the second responses, each after the
# response to a single pulse was subtracted.
