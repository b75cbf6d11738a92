"""
The N20 from EEG and MEG
========================

A dipole is simulated in 64 EEG and 306 MEG channels, and found again without an MRI.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
options = dict(n_stimuli=200, rate=7.3, amplitude=6e-6, sfreq=1000)
raw, truth = mne_sep.simulate_sep("median", sensors="eeg+meg", **options)
epochs = mne_sep.make_epochs(raw, "median", sensors=True)

source = epochs.localize(side="right")
print(source)
print(f"{1e3 * np.linalg.norm(source.pos - truth.pos):.1f} mm from the truth")
source.plot()

# %%
# If the dipole is the right model, what remains of the field is noise.

source.plot("topography")

# %%
# sLORETA gives a map. It is in ``stc`` as well, for MNE's own plots.

epochs.localize(method="sloreta").plot("cortex")

# %%
# On into MNE
# -----------
# The result holds MNE's own objects. Here are another inverse method, morphed to a coarser
# cortex, and MNE's dipole fit.
stc = mne.minimum_norm.apply_inverse(source.evoked, source.inverse_operator, source.lambda2, "dSPM")
subjects_dir = mne_sep.HeadModel.template().subjects_dir
print(mne.compute_source_morph(stc, spacing=3, smooth=2, subjects_dir=subjects_dir).apply(stc))

peak = source.evoked.copy().crop(source.latency, source.latency)
dipole, _ = mne.fit_dipole(peak, source.noise_cov, source.bem, source.trans)
print(f"fit_dipole lands {1e3 * np.linalg.norm(dipole.pos[0] - source.pos):.1f} mm from MUSIC")

# %%
# Table I
# -------
# Mideksa et al. (2012) counted the subjects that came out right. With a known source, the table
# can be in mm. The simulation uses a sphere, which favours that head here. With MEG kept in,
# the table has three more columns.

heads = [mne_sep.HeadModel.template(), mne_sep.HeadModel.sphere(epochs.info, spacing=0.012)]
mne_sep.compare_localizations(epochs.pick("eeg"), heads, reference=truth.pos).plot()
