"""
The frequencies of a response (mixed)
=====================================

A response that repeats with each stimulus lies at multiples of the stimulus rate. The detectors of
Infantosi et al. and Melges et al. (2006) test each of these harmonics. We redraw their figures.

The data is mixed: the real response of the first tutorial is added, at 50-100% of its size, to the
resting EEG of eight people. That EEG was low-passed, so we also add 2.5 µV of white noise.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71().shift_time(-0.005).crop(0, 0.12)
fade = np.interp(evoked.times, [0.005, 0.01, 0.08, 0.12], [0, 1, 1, 0])  # drops its artifact
wave = fade * np.subtract(*evoked.get_data(["CP3", "Fz"]))
rng, group = np.random.default_rng(0), []
for person in range(8):
    eeg = mne_sep.datasets.load_resting_eeg(person).pick(["C3", "Fz"]).resample(1200).get_data()
    eeg = eeg[0] - eeg[1] + rng.normal(0, 2.5e-6, eeg.shape[1])
    size, rate = rng.uniform(0.5, 1), 4.91 if person % 2 else 5.13
    raw, _ = mne_sep.simulate_sep(
        n_stimuli=800, rate=rate, sfreq=1200, waveform=size * wave, background=eeg, seed=person
    )
    group.append(mne_sep.make_epochs(raw, "median", side="right").pick(["CP3-Fz", "CP3-CP4"]))

# %%
# One person
# ----------
# The :term:`MSC` is 0 where the sweeps have nothing in common, and 1 where they are the same. With
# 500 sweeps, noise passes the dashed line at one harmonic in twenty.

spectrum = group[0][:500].compute_ord("msc", fmax=150)
spectrum.plot()

# %%
# Use this to see where a response lies, and :func:`~mne_sep.detect_response` to decide whether
# there is one: among 30 harmonics, some pass by chance.
#
# The multiple component synchrony measure (MCSM) joins the derivations, and uses their phases
# alone. More sweeps lower its threshold, from 0.0300 to 0.0037 here.

_, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, count in zip(axes, (100, 800), strict=True):
    group[0][:count].compute_ord("mcsm", fmax=150).plot(axes=ax, show=False)

# %%
# The group
# ---------
# The :term:`driving band` is the run of harmonics at which 70% of the people respond in either
# derivation. All eight have the same waveform here, so this shows the method and is no finding.

spectra = [epochs[:500].compute_ord("lord", fmax=150) for epochs in group]
mne_sep.find_driving_band(spectra).plot()
