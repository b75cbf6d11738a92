"""Markers are checked against the artifacts, all through a recording."""

import mne
import numpy as np
import pytest

import mne_sep
from tests import recordings as rec

SAMPLES = rec.stimuli(120, 3.1)
TRUE = SAMPLES / rec.SFREQ


def recording(rng, onsets=TRUE, stimulated=SAMPLES):
    data = rec.pink(rng, (1, SAMPLES[-1] + 1200), size=2e-6)
    rec.add(data[0], stimulated, lambda t: 8e-6 * rec.toy_median(t) + rec.artifact(t, 3e-4, 5e-6))
    return rec.as_raw(data, ["CP3-Fz"]).set_annotations(mne.Annotations(onsets, 0, "stim"))


@pytest.mark.parametrize(
    "onsets",
    [TRUE + 0.1 * (TRUE > TRUE[60]), TRUE + 0.1 * (TRUE > TRUE[105]), TRUE * (1 + 0.1 / TRUE[-1])],
)
def test_markers_that_slip_give_way_to_the_artifacts(rng, onsets):
    true = mne_sep.analyze(recording(rng), "median")
    with pytest.warns(RuntimeWarning, match="the artifacts are taken as the stimuli"):
        slipped = mne_sep.analyze(recording(rng, onsets), "median")
    assert not true.notes
    assert slipped.peaks.peak_to_peak == pytest.approx(true.peaks.peak_to_peak, rel=0.1)
    assert slipped.settings["stimuli"] == "artifact"


def test_markers_that_cannot_be_paired_with_the_artifacts_are_named(rng):
    with pytest.warns(RuntimeWarning, match="artifacts have no marker, which spoils"):
        mne_sep.analyze(recording(rng, np.unique(np.ceil(TRUE))), "median")


def test_the_users_own_events_are_kept(rng):
    events = rec.as_events(SAMPLES + 120 * (np.arange(120) > 60))
    with pytest.warns(RuntimeWarning, match="59 of the 120 markers have no stimulus artifact"):
        epochs = mne_sep.make_epochs(recording(rng).set_annotations(None), "median", events=events)
    assert np.diff(epochs.events[:, 0]) == pytest.approx(np.diff(events[:, 0]))


def test_a_stimulator_that_was_off(rng):
    raw = recording(rng, stimulated=SAMPLES[:85])
    with pytest.warns(RuntimeWarning, match="35 of the 120 markers .* stimulator was off"):
        mne_sep.make_epochs(raw, "median")
    notes = rec.cut(raw, SAMPLES).find_sep_peaks("median").notes
    assert "29% of the sweeps lack the stimulus artifact" in notes[0]
