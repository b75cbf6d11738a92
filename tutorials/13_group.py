"""
A group, from recordings to a table (simulated)
===============================================

We measure two conditions in each of eight people, and test whether patients change more than
controls. The data is simulated. Half of the people are stimulated on the left, and after a
treatment the response is 30% smaller in the patients alone.
"""

import mne
import numpy as np

import mne_sep

mne.set_log_level("warning")
rng, people, groups = np.random.default_rng(0), {}, {}
for number in range(8):
    name, side = f"sub-{number + 1:02}", ("left", "right")[number % 2]
    groups[name] = "control" if number < 4 else "patient"
    after = np.arange(120) // 20 % 2 == 1
    raw, truth = mne_sep.simulate_sep(
        sensors="eeg",
        side=side,
        n_stimuli=120,
        sfreq=1000,
        amplitude=rng.uniform(5e-6, 8e-6),
        latency=rng.normal(0.020, 0.001),
        gain=np.where(after & (groups[name] == "patient"), 0.7, 1),
        noise=4e-6,
        trigger=False,
        seed=number,
    )
    labels = np.where(after, "treated", "baseline")
    raw.set_annotations(mne.Annotations(truth.events[:, 0] / 1000, 0, labels))
    people[name] = mne_sep.measure_conditions(raw, "median", side=side)

# %%
# The table and the figures
# -------------------------
# The table has a row for each person, condition and measure. ``group.save("results")`` would write
# it as CSV, with a report and its methods paragraph.
group = mne_sep.summarize_group(people, groups=groups)
columns = ["person", "group", "condition", "component", "amplitude", "standard_error"]
print(group.to_data_frame()[columns].head(6))
print(f"split-half reliability: {group.reliability['N20-P25']:.2f}")
group.plot()

# %%
# With a line for each person, only the patients' amplitudes fall.
group.plot_values()

# %%
# The maps show one field over the left hemisphere, because the people who were stimulated on the
# left have been mirrored.
group.plot_topomap()

# %%
# Contrasts
# ---------
# The first is a paired t test. The second asks whether the patients change more than the controls.
print(group.contrast("treated", "baseline", group="patient"))
print(group.contrast("patient", "control", condition=("treated", "baseline")))

# %%
# Going on in MNE
# ---------------
# For a test over all electrodes and times, hand the people's averages to MNE.
evoked = group.evokeds["baseline"]
early = (evoked.times > 0.015) & (evoked.times < 0.035)
adjacency, _ = mne.channels.find_ch_adjacency(evoked.info, "eeg")
_, clusters, pvalues, _ = mne.stats.spatio_temporal_cluster_1samp_test(
    group.get_data("baseline")[:, early], adjacency=adjacency, seed=0
)
print(f"{np.sum(pvalues < 0.05)} of {len(clusters)} clusters differ from zero")
