"""A channel's name counts only where its type and the layout agree with it."""

import mne
import pytest

import mne_sep
from tests import files, heads
from tests import recordings as rec


def cap(rng, side="right"):
    names = heads.cap()[0] if side == "right" else heads.mirrored(heads.cap()[0])
    epochs = heads.cap_sweeps(rng, heads.cap()[0], 100, 8e-6, source="71")
    return mne.EpochsArray(epochs.get_data(), mne.create_info(names, 1000.0, "eeg"), tmin=-0.05)


@pytest.mark.parametrize("side", ["left", "right"])
def test_cap_whose_names_only_count_contacts(rng, side):
    """As in BioSemi's layouts, C3 is the third contact of bank C."""
    epochs = cap(rng, side)
    places = heads.places(epochs.ch_names)
    names = [f"{'CB'[k // 32]}{k % 32 + 1}" for k in range(len(places))]
    epochs = mne.EpochsArray(epochs.get_data(), mne.create_info(names, 1000.0, "eeg"), tmin=-0.05)
    places = dict(zip(names, places, strict=True))
    epochs.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    peaks = epochs.find_sep_peaks("median")
    assert (peaks.side, peaks["N20"].amplitude < 0) == (side, True)
    assert peaks["N20"].latency == pytest.approx(0.020, abs=7e-4)


def test_current_source_density_keeps_its_unit(rng):
    epochs = cap(rng)
    places = dict(zip(epochs.ch_names, heads.places(epochs.ch_names), strict=True))
    epochs.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    csd = mne.preprocessing.compute_current_source_density(epochs, (0, 0.015, 0.045, 0.095))
    peaks = csd.find_sep_peaks("median")
    assert peaks["N20"].latency == pytest.approx(0.020, abs=1e-3)
    assert "mV/m²" in peaks.plot().axes[0].get_ylabel()


def test_depth_contacts_get_a_verdict_and_no_side():
    raw = files.recording(["C3", "C4", "C5"]).set_channel_types(
        dict.fromkeys(["C3", "C4", "C5"], "seeg")
    )
    analysis = mne_sep.analyze(raw, "median")
    assert (analysis.detection.verdict, analysis.peaks.side) == ("present", None)


def test_reference_that_is_no_channel():
    peaks = mne_sep.analyze(
        files.recording(["C3'", "C4'"], [[1, 0, -1], [0, 1, -1]]), "median"
    ).peaks
    assert peaks.side == "right"
    assert peaks["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_an_unknown_channel_is_expected_the_usual_way_up(rng):
    """The manual gives odds of 0.25 that it is reversed, and alpha is shared by them."""
    usual = rec.sweeps(rng, 200, 6e-6, lambda t: rec.bumps(t, (0.02, 0.002, -1)), "X", real=False)
    turned = usual.copy().apply_function(lambda data: -data)
    pvalues = [mne_sep.detect_response(epochs, "median").pvalue for epochs in (usual, turned)]
    assert pvalues[0] < 0.05
    assert pvalues[0] / pvalues[1] == pytest.approx(0.25, rel=0.02)
