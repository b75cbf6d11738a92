"""
A change, from few sweeps (mixed)
=================================

A person's own earlier response is the best guide to a later one. We use it to measure a peak from
ten sweeps, and to monitor an injury sweep by sweep.

The data is mixed: the real response of the first tutorial is added, at twice its size, to real EEG
of another person, and the changes are simulated. mne_sep is research software, not a medical
device.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71().shift_time(-0.005).crop(0, 0.12)
fade = np.interp(evoked.times, [0.005, 0.01, 0.08, 0.12], [0, 1, 1, 0])  # drops its artifact
wave = fade * np.subtract(*evoked.get_data(["CP3", "Fz"]))
eeg = mne_sep.datasets.load_background_eeg().get_data("Cz")
options = dict(sfreq=1200, waveform=2 * wave, background=eeg, amplitude=8e-6)

# %%
# Ten sweeps
# ----------
# After a baseline of 500 sweeps, the response comes 2 ms later. We compare the default method, the
# two of Vedala et al. (2012), and the baseline as a :term:`template`.

raw, truth = mne_sep.simulate_sep(n_stimuli=510, shift=0.002 * (np.arange(510) >= 500), **options)
epochs = mne_sep.make_epochs(raw, "median", side="right").pick(["CP3-Fz"])
baseline, ten = epochs[:500].average(), epochs[500:]

print(f"{'truth':12} N20 at {1e3 * truth.latencies['N20'] + 2:.1f} ms")
for method in ("auto", "walsh", "amuse-walsh", "template"):
    template = baseline if method == "template" else None
    peaks = ten.find_sep_peaks("median", method=method, template=template)
    print(f"{method:12} {peaks['N20']}")
print(f"gain {peaks.gain:.2f}, shift {1e3 * peaks.shift:.1f} ms")
peaks.plot()

# %%
# The average of ten sweeps is mostly noise, but the known waveform can still be placed in it. One
# run proves little, and :ref:`the measurements <peak-accuracy>` have thousands.
#
# AMUSE, the first step of Vedala et al., takes the ten sweeps as its channels and removes
# components that are a single rhythm. Mains is one, so we show it on sweeps that were cut without
# cleaning.

mne_sep.plot_amuse(mne.Epochs(raw, truth.events[:10], tmin=-0.02, tmax=0.1, picks="CP3"))

# %%
# Monitor an injury
# -----------------
# Now the response falls to a quarter at sweep 800, and comes back at 1,100. Before that,
# electrocautery drowns the signal for 15 s.

gain = np.repeat([1, 0.25, 1], [800, 300, 250])
raw, _ = mne_sep.simulate_sep(n_stimuli=len(gain), gain=gain, **options)
raw[:3, 130 * 1200 : 145 * 1200] = np.random.default_rng(0).normal(0, 5e-4, (3, 15 * 1200))
epochs = mne_sep.make_epochs(raw, "median", side="right")

# %%
# A :class:`~mne_sep.Monitor` takes the sweeps as they come, and returns the alarms that are new.

monitor = mne_sep.Monitor(epochs[:500], "median")
for first in range(500, len(epochs), 50):
    for alarm in monitor.update(epochs[first : first + 50]):
        print(f"{alarm.kind} alarm at sweep {alarm.index}")
monitor.mark("rod placed", time=170)
print("The cause of the last:", monitor.trend.alarms[-1].level)
monitor.trend.plot()

# %%
# Under cautery nothing can be judged, so that stretch is grey and raises a "signal" alarm. The loss
# is "central", because the N9 shows that the nerve still conducts.
#
# The conventional rule compares averages of 200 sweeps, and has to wait for the end of one.

print(epochs.track_sep("median", n_baseline=500, method="block"))

# %%
# The coherence index of Gerovichev et al. leaves its limits of 2 SD with any change, and often
# without one.

epochs.compute_coherence_index(picks="CP3-Fz", n_baseline=500).plot()

# %%
# ``mne-sep demo`` prints a command that replays such an injury on a live page.
# :doc:`/how_to/monitor` explains that page, and how to follow several limbs or an amplifier.
