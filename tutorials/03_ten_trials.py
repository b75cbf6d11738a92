"""
Peaks from ten trials
=====================

A simulated P37 comes 3 ms late and a fifth smaller than in the baseline. How well do ten trials
show that?
"""

import mne

import mne_sep

mne.set_log_level("warning")
options = dict(side="right", amplitude=8e-6, noise=8e-6, muscle=0)
raw, truth = mne_sep.simulate_sep("tibial", n_stimuli=500, **options)
baseline = mne_sep.make_epochs(raw, "tibial", side="right").average()
raw, _ = mne_sep.simulate_sep("tibial", n_stimuli=100, gain=0.8, shift=0.003, seed=1, **options)
ten = mne_sep.make_epochs(raw, "tibial", side="right")[:10]

print(f"{'truth':12} {1e3 * truth.latencies['P37'] + 3:.1f} ms")
for method in ("walsh", "amuse-walsh", "auto", "template"):
    template = baseline if method == "template" else None
    peaks = ten.find_sep_peaks("tibial", side="right", method=method, template=template)
    low, high = peaks["P37"].latency_ci
    print(f"{method:12} {1e3 * peaks['P37'].latency:.1f} ms ({1e3 * low:.1f} to {1e3 * high:.1f})")

# %%
# One run proves little; :ref:`peak-accuracy` has thousands. The template also gives the change
# itself.

print(f"gain {peaks.gain:.2f}, shift {1e3 * peaks.shift:.1f} ms")
peaks.plot()

# %%
# AMUSE takes the ten trials as its channels, and removes components that are a single rhythm.
# Mains is one, so here are sweeps that were cut without removing it.

unclean = mne_sep.simulate_sep("tibial", n_stimuli=10, mains=30e-6, **options)[0]
events = mne_sep.find_stimuli(unclean)
mne_sep.plot_amuse(mne.Epochs(unclean, events, tmin=-0.02, tmax=0.1, picks="CPz"))
