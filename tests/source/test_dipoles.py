"""Several dipoles, their waveforms, and the distance between two."""

import mne
import numpy as np
import pytest

import mne_sep
from tests import dipoles as sim
from tests import recordings as rec

CROWN = sim.HAND + 0.012 * np.cross(sim.RADIAL, sim.FORWARD)


def both(rng, share=0.7, **options):
    p22 = share * sim.field(CROWN, (CROWN - sim.CENTRE) / np.linalg.norm(CROWN - sim.CENTRE))
    return sim.sweeps(rng, (sim.field(), sim.N20), (p22, sim.P22), **options)


@pytest.mark.parametrize("modality", ["eeg", "eeg+meg"])
def test_n20_and_p22_together(rng, modality):
    epochs = both(rng, noise=0.4)
    found = epochs.localize(forward=sim.forward(), modality=modality, component="P22")
    assert (found.component, [*found.to_data_frame().component]) == ("P22", ["N20", "P22"])
    assert np.linalg.norm(found.sources["N20"].pos - sim.HAND) < 0.003
    assert np.linalg.norm(found.pos - CROWN) < 0.004
    assert found.latency == pytest.approx(0.0225, abs=0.001)
    truth = 2e-8 * np.array([rec.bumps(sim.TIMES, *sim.N20), 0.7 * rec.bumps(sim.TIMES, *sim.P22)])
    np.testing.assert_allclose(found.apply(epochs.average()).data, truth, atol=4e-9)
    assert {"N20", "P22"} < set(found.plot("course").axes[0].get_legend_handles_labels()[1])
    assert "P22, 95% region" in found.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.filterwarnings("ignore:The P22's source", "ignore:.*cannot be told apart")
def test_no_p22_is_invented(rng):
    options = dict(forward=sim.forward(), component=["N20", "P22"])
    epochs = both(rng, 0)
    with pytest.warns(RuntimeWarning, match="No P22 stands out"):
        found = epochs.localize(modality="eeg", **options)
    assert np.linalg.norm(found.pos - sim.HAND) < 0.005
    with pytest.raises(ValueError, match="MEG cannot see"):
        epochs.localize(modality="meg", **options)
    with pytest.raises(ValueError, match="only by method='music'"):
        epochs.localize(method="sloreta", **options)


@pytest.mark.filterwarnings("ignore:The P14.s source is uncertain")
def test_a_deep_peak_before_the_n20(rng):
    stem = sim.CENTRE + (0, -0.01, -0.02)
    p14 = 3 * sim.field(stem, np.array([0.0, 0.6, 0.8])), ((0.0143, 0.0012, 1),)
    epochs = sim.sweeps(rng, (sim.field(), sim.N20), p14, noise=0.3)
    found = epochs.localize(
        forward=sim.forward(), modality="eeg", component=["P14", "N20"], latency=0.02
    )
    assert found.latency == pytest.approx(0.014)
    assert np.linalg.norm(found.pos - stem) < 0.008
    assert np.linalg.norm(found.sources["N20"].pos - sim.HAND) < 0.003


def test_conditions_are_compared_at_each_dipole(rng):
    epochs = both(rng, count=80, noise=0.4)
    # Movement halves the P22, and leaves the N20.
    epochs = mne.EpochsArray(
        np.vstack([epochs.get_data(), both(rng, 0.35, count=80, noise=0.4).get_data()]),
        epochs.info,
        np.c_[300 * rng.permutation(160), np.zeros(160, int), np.repeat([1, 2], 80)],
        epochs.tmin,
        {"rest": 1, "move": 2},
        verbose="error",
    )
    found = mne_sep.localize(epochs.average(), forward=sim.forward(), component=["N20", "P22"])
    waves = found.apply(epochs)
    assert waves.get_channel_types() == ["dipole"] * 2
    conditions = waves.measure_conditions(mne_sep.get_protocol("median", late=True))
    contrast = conditions.contrast("move", "rest")
    assert contrast["N20-P25"].ratio == pytest.approx(1, abs=0.07)
    assert contrast["P22"].ratio == pytest.approx(0.5, abs=0.1)
    assert conditions["rest"]["N20"].amplitude == pytest.approx(2e-8, rel=0.15)


def test_apply_follows_the_reference_and_bad_channels(rng):
    epochs = sim.sweeps(rng, (sim.field(), sim.N20), noise=0.2)
    found, evoked = epochs.localize(forward=sim.forward(), modality="eeg"), epochs.average()
    evoked.set_eeg_reference(["Fz"]).info["bads"] = ["CP3"]
    evoked.data[evoked.ch_names.index("CP3")] = 1.0
    wave = found.apply(evoked)
    np.testing.assert_allclose(wave.data[0], 2e-8 * rec.bumps(sim.TIMES, *sim.N20), atol=1e-9)
    assert (wave.nave, wave.times[0]) == (40, sim.TIMES[0])
    with pytest.raises(ValueError, match="same recording"):
        found.apply(evoked.pick("mag"))


def test_distance_between_two_fingers(rng):
    thumb, again, little = (
        sim.sweeps(rng, (sim.field(pos), sim.N20)).pick("mag")
        for pos in (sim.HAND, sim.HAND, CROWN)
    )
    head = mne_sep.HeadModel.sphere(sim.sensors(), spacing=0.012)
    apart = mne_sep.compare_localizations({"thumb": thumb, "little": little}, head)
    assert 0.008 < apart.distance_ci[0] < 0.012 < apart.distance_ci[1] < 0.016
    np.testing.assert_allclose(apart.offset, CROWN - sim.HAND, atol=0.003)
    assert len(apart.plot().axes) == 3
    same = mne_sep.compare_localizations(apart.results["thumb"], again.localize(head))
    assert (same.distance_ci[0], "not told apart" in repr(same)) == (0, True)
    assert same.to_data_frame().distance_high[0] < 0.005
    with pytest.raises(ValueError, match="two recordings"):
        mne_sep.compare_localizations([thumb], head)
