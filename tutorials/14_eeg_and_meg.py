"""
EEG together with MEG (simulated)
=================================

We localize the N20 in 64 EEG and 306 MEG channels, compare two conditions at its source, and fit
the conductivity of the skull. The data is simulated, in a sphere whose skull conducts 0.004 S/m.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
options = dict(sensors="eeg+meg", rate=7.3, amplitude=1e-5, sfreq=1000)
raw, truth = mne_sep.simulate_sep(n_stimuli=160, gain=[1, 0.6] * 80, **options)
epochs = mne_sep.make_epochs(raw, "median", sensors=True)
epochs.events[1::2, 2] = 2
epochs.event_id = {"rest": 1, "move": 2}
head = mne_sep.HeadModel.sphere(epochs.info, spacing=0.012)

# %%
# One source from both
# --------------------
# We fit the dipole to all trials together, so that it favours neither condition.

source = mne_sep.localize(epochs.average(), head, side="right")
print(f"{1e3 * np.linalg.norm(source.pos - truth.pos):.1f} mm from the truth")
source.plot("topography")

# %%
# Mideksa et al. (2012) compared methods and kinds of sensor in their Table I. With a known source,
# the same table can be in mm.

mne_sep.compare_localizations(epochs["rest"], [head], reference=truth.pos).plot()

# %%
# Conditions at the source
# ------------------------
# :meth:`~mne_sep.Localization.apply` turns the 370 sensors into one channel, the dipole's moment.
# Every second response was made 0.6 times as large, and the ratio finds that.

conditions = source.apply(epochs).measure_conditions("median")
print(conditions.contrast("move", "rest"))
conditions.plot()

# %%
# Two sources
# -----------
# The same call serves two fingers. Here it is the hand against the foot, which the simulation puts
# 40 mm apart.

leg = mne_sep.simulate_sep("tibial", n_stimuli=80, **options)[0]
foot = mne_sep.make_epochs(leg, "tibial", sensors=True).localize(head, nerve="tibial")
apart = mne_sep.compare_localizations({"hand": source, "foot": foot})
print(apart)
apart.plot()

# %%
# The skull
# ---------
# EEG depends on the skull's conductivity, and MEG hardly does. We start from a skull that conducts
# three times too well. In the right panel, the dipole from MEG then predicts a larger EEG than was
# measured. With the fitted skull, the two curves meet.

wrong = mne.make_sphere_model((0, 0.015, 0.045), 0.095, sigmas=(0.33, 1.0, 0.012, 0.33))
calibration = mne_sep.calibrate_skull(epochs["rest"], "median", head=wrong)
print(calibration)
calibration.plot()

# %%
# The calibrated head serves this person's later recordings of EEG alone.

for name, model in (("wrong", wrong), ("calibrated", calibration.head)):
    found = epochs["rest"].localize(model, modality="eeg")
    print(f"{name} skull: {1e3 * np.linalg.norm(found.pos - truth.pos):.1f} mm from the truth")
