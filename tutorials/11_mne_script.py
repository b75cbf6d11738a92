"""
In your own MNE pipeline (simulated)
====================================

A cap's recording is usually filtered, cleaned by ICA, interpolated and re-referenced. All of that
can stay as it is. Only the stimulus artifact must be repaired first, since any filter would spread
it over the response. The recording here is simulated, so that the answer can be checked.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
raw, truth = mne_sep.simulate_sep(
    sensors="eeg", n_stimuli=600, rate=7.3, sfreq=1000, amplitude=6e-6, noise=5e-6
)

# %%
# We add two everyday faults: blinks, which are largest near the eyes, and a loose electrode at C3,
# over the hand area.
rng = np.random.default_rng(0)
blinks = sum(np.exp(-0.5 * ((raw.times - at) / 0.07) ** 2) for at in rng.uniform(1, 82, 25))
eyes = raw.get_montage().get_positions()["ch_pos"]["Fpz"]
for name, place in raw.get_montage().get_positions()["ch_pos"].items():
    size = 150e-6 * np.exp(-np.linalg.norm(place - eyes) / 0.06)
    raw.apply_function(lambda signal, size=size: signal + size * blinks, name)
raw.apply_function(lambda signal: rng.normal(0, 50e-6, len(signal)), "C3")
raw.info["bads"] = ["C3"]

# %%
# Repair the artifact
# -------------------
# :func:`~mne_sep.repair_artifact` gives a copy of the Raw with the same channels. The spikes of
# about a millivolt are gone, and each stimulus has an annotation.
repaired = mne_sep.repair_artifact(raw)
print(repaired.annotations)
repaired.plot(start=3, duration=0.8, n_channels=10, scalings=dict(eeg=50e-6), show_scrollbars=False)

# %%
# Go on as always
# ---------------
# Keep the band wide: the N20 is a few ms long, and a low-pass at 40 Hz would remove it. In the
# average, the wave of about 1 µV before 15 ms is what is left of the artifact's tail.
repaired.filter(1, 300).notch_filter([50, 150])
ica = mne.preprocessing.ICA(n_components=15, method="infomax", random_state=0)
ica.fit(repaired, decim=10)
ica.exclude = [np.abs(ica.score_sources(repaired, "Fp1", l_freq=1, h_freq=10)).argmax()]
ica.apply(repaired)
repaired.interpolate_bads(origin=(0, 0.01, 0.04)).set_eeg_reference("average")
epochs = mne.Epochs(repaired, tmin=-0.05, tmax=0.12, baseline=(None, -0.005), preload=True)
epochs.average().plot_joint(times=[0.02, 0.026])

# %%
# The peaks
# ---------
# Our methods work on these Epochs. They form the derivation CP3-Fz from the electrodes as they are
# now, so it has no blinks, and the reference does not matter. Had CP3 itself come loose, it would
# be better left bad: interpolation flattens the top of the field, and a neighbour can stand in.
peaks = epochs.find_sep_peaks("median")
peaks.plot()

n20, true_wave = peaks["N20"], np.subtract(*truth.evoked.get_data(["CP3", "Fz"]))
true_latency, true_amplitude = truth.latencies["N20"], true_wave[truth.evoked.times < 0.025].min()
print(f"N20 in {n20.ch_name}: {1e3 * n20.latency:.1f} ms, {1e6 * n20.amplitude:.2f} µV")
print(f"the truth:     {1e3 * true_latency:.1f} ms, {1e6 * true_amplitude:.2f} µV")

# %%
# The source
# ----------
# The recording was simulated in a sphere, so we localize in one. For a person, leave the head out,
# and the template is used.
source = epochs.localize(mne_sep.HeadModel.sphere(epochs.info))
print(source)
print(f"{1e3 * np.linalg.norm(source.pos - truth.pos):.0f} mm from the true dipole")
source.plot()
