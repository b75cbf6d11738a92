"""
A clinical examination (simulated)
==================================

A clinic records each :term:`level` of the pathway on both sides, to find where the response is lost
or slowed. Its machine exports two averages of each arm. In this simulated person, the left side is
slowed above the brainstem.
"""

import tempfile

import mne

import mne_sep

mne.set_log_level("warning")
limbs = {}
for seed, (side, latency) in enumerate({"left": 0.0235, "right": 0.020}.items()):
    options = dict(side=side, latency=latency, n_stimuli=500, noise=8e-6, seed=seed)
    epochs = mne_sep.make_epochs(mne_sep.simulate_sep("median", **options)[0], "median", side=side)
    limbs[f"median {side}"] = [epochs[:250].average(), epochs[250:].average()]

exam = mne_sep.examine(limbs)
print(exam.summary)
exam.plot(negative_up=True)

# %%
# The summary's first line is the finding, and its panel is shaded.
#
# Read the figure from the bottom up, as the volley travels. The N9, the N13 and the P14 come at the
# same times on both sides, and only the left N20 is late. The thin curves are the two
# :term:`replications <replication>`, which should agree.
#
# Each limb is an :class:`~mne_sep.Analysis`, with a verdict for each level.
print(exam["median", "left"].levels)
print(exam.affected, f"N20, left minus right: {1e3 * exam.differences['median']['N20']:.1f} ms")

# %%
# Your own norms
# --------------
# mne_sep ships no norms, and these numbers are made up. Yours are usually a CSV file, which a study
# of healthy people can write. The column ``z`` counts standard deviations from the norm.
norms = [dict(nerve="median", measure="N13-N20 interval", unit="ms", mean=6.5, sd=0.5)]
exam = mne_sep.examine(limbs, norms=norms)
print(exam.summary.splitlines()[0])
print(exam.to_data_frame().dropna()[["side", "measure", "value", "z", "flagged"]])

# %%
# ``save`` writes the page, in which you can :doc:`drag the marks </how_to/correct>`. With files,
# ``mne-sep examine left.csv right.csv`` does all of this.
with tempfile.TemporaryDirectory() as folder:
    exam.save(folder, negative_up=True)
