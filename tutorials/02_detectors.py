"""
The detectors
=============

The figures of Infantosi et al. and Melges et al. (2006), redrawn for a simulated group with
tibial stimulation at their two rates.
"""

import matplotlib.pyplot as plt
import mne

import mne_sep

mne.set_log_level("warning")
group = []
for seed in range(10):
    rate = 4.91 if seed % 2 else 5.13
    options = dict(n_stimuli=800, rate=rate, sfreq=1200, noise=12e-6, amplitude=3e-6, seed=seed)
    raw, _ = mne_sep.simulate_sep("tibial", **options)
    group.append(mne_sep.make_epochs(raw, "tibial", side="right"))
print(group[0].detect_response("tibial"))

# %%
# One subject
# -----------
# MSC says at which harmonics the response lies. For 500 epochs the threshold is 0.0060.

group[0][:500].compute_ord("msc", fmax=150).plot()

# %%
# MCSM joins the derivations. More epochs lower its threshold from 0.0300 to 0.0037.

_, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, count in zip(axes, (100, 800), strict=True):
    group[0][:count].compute_ord("mcsm", fmax=150).plot(axes=ax, show=False)

# %%
# The group
# ---------
# The driving band is where 70% of the subjects respond in either derivation.

spectra = [epochs[:500].compute_ord("lord", fmax=150) for epochs in group]
mne_sep.find_driving_band(spectra).plot()

# %%
# Stopping early
# --------------
# The sequential test stops at its first verdict, and still holds alpha.

group[0].detect_response("tibial", sequential=True).plot()
