"""
A 2x2 design, from recordings to the sentence in a paper (simulated)
====================================================================

Twelve people get weak and strong shocks while they rest or move their fingers. Does movement
reduce the response, and does it do so more for strong shocks? The data is simulated: a strong shock
gives 1.5 times the response, and movement takes 30% away. Half of the people are stimulated on the
left.

Each stimulus is annotated with MNE's tags, such as ``"rest/weak"``. The tags are the factors.
"""

import mne
import numpy as np
import statsmodels.formula.api as smf

import mne_sep

mne.set_log_level("warning")
gains = {"rest/weak": 1, "rest/strong": 1.5, "move/weak": 0.7, "move/strong": 1.05}
rng, people = np.random.default_rng(0), {}
for number in range(12):
    side = ("left", "right")[number % 2]
    labels = rng.permutation(np.repeat(list(gains), 40))
    raw, truth = mne_sep.simulate_sep(
        sensors="eeg",
        side=side,
        n_stimuli=len(labels),
        sfreq=1000,
        amplitude=rng.uniform(4e-6, 7e-6),
        latency=rng.normal(0.020, 0.001),
        gain=[gains[label] for label in labels],
        noise=6e-6,
        trigger=False,
        seed=number,
    )
    raw.set_annotations(mne.Annotations(truth.events[:, 0] / 1000, 0, labels))
    conditions = mne_sep.measure_conditions(raw, "median", side=side, by=list(gains))
    people[f"sub-{number + 1:02}"] = conditions

# %%
# Look first
# ----------
# Our hypothesis is about the N20-P25, so we say so before we look. Otherwise every p-value would be
# corrected over all the measures.
group = mne_sep.summarize_group(people, measures="N20-P25")
group.plot()

# %%
# In the interaction plot, each thin line is a person. Both thick lines fall, and the upper one
# falls further. The latency does not change.
group.plot_values()

# %%
# The maps show one field over the left hemisphere, because the people who were stimulated on the
# left have been mirrored.
group.plot_topomap()

# %%
# The sentence
# ------------
# A tag stands for the mean of the conditions that have it, so a contrast of two tags is a main
# effect. An interaction is the difference of two differences. Both are paired t tests.
movement = group.contrast("move", "rest")
both = group.interaction(("move", "rest"), ("strong", "weak"))
print(f"Movement reduced the response: {movement.quote('N20-P25')}.")
print(f"It did so more for strong shocks: {both.quote('N20-P25')}.")

# %%
# ``group.save("results")`` writes these and the other main effect to ``contrasts.csv``, with a
# report and its methods paragraph.
#
# A mixed model
# -------------
# Larger models belong to statsmodels or R, and start from the table. It has a row for each person,
# condition and measure. Here each person gets an intercept of their own. With the factors coded as
# -0.5 and 0.5, the coefficients are the main effects and the interaction from above.
table = group.to_data_frame().query("component == 'N20-P25'")
table = table.assign(
    microvolts=1e6 * table["amplitude"],
    move=table["condition"].str.contains("move") - 0.5,
    strong=table["condition"].str.contains("strong") - 0.5,
)
model = smf.mixedlm("microvolts ~ move * strong", table, groups=table["person"]).fit()
print(model.summary().tables[1])

# %%
# For a test over all electrodes and times, :meth:`mne_sep.Group.get_data` gives the array that
# MNE's cluster tests take. Patients and controls are compared with ``groups``; see
# :doc:`/how_to/experiment`.
