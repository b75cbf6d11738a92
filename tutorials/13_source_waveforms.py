"""
Source waveforms and the skull
==============================

We compare two conditions at the N20's source, measure how far two sources lie apart, and fit the
conductivity of the skull. The data is simulated, in a sphere whose skull conducts 0.004 S/m.
"""

import mne

import mne_sep

mne.set_log_level("warning")
options = dict(sensors="eeg+meg", rate=7.3, amplitude=1e-5, sfreq=1000)
raw, truth = mne_sep.simulate_sep(n_stimuli=160, gain=[1, 0.6] * 80, **options)
epochs = mne_sep.make_epochs(raw, "median", sensors=True)
epochs.events[1::2, 2] = 2
epochs.event_id = {"rest": 1, "move": 2}
head = mne_sep.HeadModel.sphere(epochs.info, spacing=0.01)

# %%
# Conditions at the source
# ------------------------
# We fit the dipole to all trials together, so that it favours neither condition. ``apply`` then
# turns the 370 sensors into one channel, in Am. Every second response was made 0.6 times as large.

source = mne_sep.localize(epochs.average(), head, side="right")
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
# We start from the simulation's own sphere, but with a skull that conducts three times too well.
# On the right, MEG then predicts a larger EEG than was measured. With the fitted skull the two
# curves meet.

wrong = mne.make_sphere_model((0, 0.015, 0.045), 0.095, sigmas=(0.33, 1.0, 0.012, 0.33))
calibration = mne_sep.calibrate_skull(epochs["rest"], "median", head=wrong)
print(calibration)
calibration.plot()

# %%
# The calibrated head serves this person's later recordings of EEG alone.

for model in (wrong, calibration.head):
    found = epochs["rest"].localize(model, modality="eeg")
    print(f"{1e3 * sum((found.pos - truth.pos) ** 2) ** 0.5:.1f} mm from the truth")
