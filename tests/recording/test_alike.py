"""Runs, replications and people are made alike, or their difference is told."""

import mne
import numpy as np
import pytest

import mne_sep
from mne_sep import recording
from tests import experiments as sim
from tests import untidy

MEDIAN = mne_sep.get_protocol("median")


def epochs_of(rng, names=untidy.NAMES, count=30, **options):
    raw, rows = untidy.recording(rng, ["stim"] * count, names=names, shock=False, **options)
    return sim.cut(untidy.annotated(raw, rows))


def meg(rng, shift=0.0):
    info = mne.create_info(12, 1000.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(shift))
    return mne.EpochsArray(rng.normal(0, 2e-13, (10, 12, 100)), info, tmin=-0.02)


@pytest.mark.parametrize("band", [(None, 100), (30, None)])
def test_replications_get_one_band(rng, band):
    wide = epochs_of(rng, noise=1e-7).average()
    narrow = wide.copy().filter(*band, method="iir", iir_params=dict(order=2, ftype="butter"))
    before = wide.data.copy()
    with pytest.warns(RuntimeWarning, match="differ in band .* filtered to"):
        first, second = recording.alike([wide, narrow], MEDIAN)
    assert np.abs(first.data - second.data).max() < np.abs(wide.data - narrow.data).max() / 1.5
    np.testing.assert_array_equal(wide.data, before)


def test_runs_get_one_rate_and_the_channels_of_all(rng):
    first, second = epochs_of(rng, noise=3e-7), epochs_of(rng, noise=3e-7, sfreq=2048.0)
    second.rename_channels({"Fz": "FZ"}).info["bads"] = ["CP4"]
    with pytest.warns(RuntimeWarning, match="Only some runs have CP4"):
        parts = recording.make_alike({"a": first, "b": second}, "runs", MEDIAN)
    np.testing.assert_allclose(*(part.average().data for part in parts), atol=4e-7)
    np.testing.assert_allclose(parts[1].events[:, 0], first.events[:, 0], atol=1)


def test_people_get_one_reference(rng):
    evoked = epochs_of(rng, sim.CAP).average()
    references = {"a": "average", "b": ["Fz"], "c": ["TP9", "Cz"]}
    people = {
        name: mne_sep.measure_conditions([evoked.copy().set_eeg_reference(own)], "median")
        for name, own in references.items()
    }
    with pytest.warns(RuntimeWarning, match="differ in reference .*Fz in b.*average"):
        group = mne_sep.summarize_group(people)
    expected = evoked.copy().set_eeg_reference().get_data(group.evokeds["stim"].ch_names)
    for own in group.individual["stim"]:
        np.testing.assert_allclose(own.data, expected, atol=1e-12)


def test_each_run_gets_the_projectors_of_all(rng):
    runs, plain = {"a": meg(rng), "b": meg(rng)}, []
    projs = [mne.compute_proj_epochs(run, n_mag=1)[0] for run in runs.values()]
    for run, proj in zip(runs.values(), projs, strict=True):
        plain.append(run.copy().add_proj(projs).apply_proj().get_data())
        run.add_proj(proj).apply_proj()
    with pytest.warns(RuntimeWarning, match="differ in projectors"):
        parts = recording.make_alike(runs, "runs", MEDIAN)
    joined = mne.concatenate_epochs(parts).get_data()
    np.testing.assert_allclose(joined, np.concatenate(plain), atol=1e-19)


def test_a_head_that_has_moved_and_a_wrong_unit_are_told(rng):
    recording.make_alike({"a": meg(rng), "b": meg(rng, 0.002)}, "runs", MEDIAN)
    with pytest.warns(RuntimeWarning, match=r"head position \(up to 10 mm"):
        recording.make_alike({"a": meg(rng), "b": meg(rng, 0.01)}, "runs", MEDIAN)
    evoked = epochs_of(rng).average()
    with pytest.warns(RuntimeWarning, match="differ in unit"):
        recording.alike([evoked, mne.combine_evoked([evoked], [1e6])], MEDIAN)


def test_copies_are_told_by_their_noise_and_not_by_their_times(rng):
    def setup(raw):
        return recording.setup_of(sim.cut(raw, tmax=0.35))

    first, other = (untidy.annotated(*untidy.recording(rng, ["stim"] * 30)) for _ in range(2))
    for raw in (first, other):
        raw[:, :] = raw.get_data() + np.outer([3e-4, 1e-4, 0], np.sin(100 * np.pi * raw.times))
        raw[:, 1100:1250] = rng.normal(0, 3e-4, (3, 150))  # a twitch in the first sweep of each
    copy = first.copy().filter(10, 200).resample(600).set_eeg_reference()
    assert recording.share_noise(setup(first), setup(copy))
    assert not recording.share_noise(setup(first), setup(other))
