"""
Where the N20 comes from (real)
===============================

The :term:`N20` arises in the back wall of the central sulcus, opposite the stimulated hand. We look
for it in the 71-channel average of the first tutorial, without an MRI.
"""

import mne

import mne_sep

mne.set_log_level("warning")
evoked = mne_sep.datasets.load_median_eeg_71()

# %%
# One dipole
# ----------
# :func:`~mne_sep.localize` fits the electrodes onto a template :term:`head model`, finds the N20 in
# time, and scans the brain for the :term:`dipole` that explains it.

source = mne_sep.localize(evoked, side="right")
print(source)
print(f"{source.hand_distance:.0f} mm from the usual hand area")
source.plot()

# %%
# The dipole lies in the left hand area, and points forward. The dotted ring is the uncertainty from
# noise alone. The solid one also allows for a head that is not this person's, so it is the one to
# report.
#
# Always check the fit. If one dipole is the right model, little of the field remains.

source.plot("topography")

# %%
# Two dipoles
# -----------
# A radial source, the P22, follows the N20 closely. The two can be fitted together, and each then
# has a waveform.

both = mne_sep.localize(evoked, component=["N20", "P22"])
print(both)
both.plot("course")

# %%
# A map, and on into MNE
# ----------------------
# sLORETA gives a map over the cortex in place of a point.

mne_sep.localize(evoked, method="sloreta").plot("cortex")

# %%
# The result holds MNE's own objects, so any of MNE's methods can take over.

stc = mne.minimum_norm.apply_inverse(source.evoked, source.inverse_operator, source.lambda2, "dSPM")
subjects_dir = mne_sep.HeadModel.template().subjects_dir
print(mne.compute_source_morph(stc, spacing=3, smooth=2, subjects_dir=subjects_dir).apply(stc))

peak = source.evoked.copy().crop(source.latency, source.latency)
dipole, _ = mne.fit_dipole(peak, source.noise_cov, source.bem, source.trans)
print(f"fit_dipole lands {1e3 * sum((dipole.pos[0] - source.pos) ** 2) ** 0.5:.1f} mm away")

# %%
# A second person
# ---------------

print(mne_sep.localize(mne_sep.datasets.load_median_eeg_71b(), side="right"))
