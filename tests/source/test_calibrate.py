import functools

import numpy as np
import pytest

import mne_sep
from tests import dipoles as sim


@functools.cache
def head():
    return mne_sep.HeadModel.sphere(sim.sensors(), spacing=0.012)


@pytest.mark.parametrize("skull", [0.0021, 0.0126])
def test_a_known_skull_is_found_and_mends_a_radial_source(rng, skull):
    epochs = sim.sweeps(rng, (sim.field(skull=skull), sim.N20), noise=0.3)
    found = mne_sep.calibrate_skull(epochs, "median", head=head(), side="right")
    assert found.conductivity == pytest.approx(skull, rel=0.08)
    assert found.conductivity_ci[0] < skull < found.conductivity_ci[1]
    assert found.to_data_frame().set_index("conductivity").misfit.idxmin() == found.head.skull
    assert head().skull == 0.0042
    other = sim.sweeps(rng, (sim.field(ori=sim.RADIAL, skull=skull), sim.N20), noise=0.2)
    before, after = (other.localize(one, modality="eeg") for one in (head(), found.head))
    assert np.linalg.norm(after.pos - sim.HAND) < np.linalg.norm(before.pos - sim.HAND) / 2
    assert abs(np.linalg.det(after.confidence)) < abs(np.linalg.det(before.confidence))
    # The picture's prediction meets the measured EEG only with the fitted skull.
    measured, given, fitted = (line.get_ydata().min() for line in found.plot().axes[1].lines)
    assert abs(fitted / measured - 1) < 0.1 < abs(given / measured - 1)


@pytest.mark.parametrize(
    ("ori", "eeg", "message"),
    [
        (sim.RADIAL, 1, "MEG gives no sure source"),
        (sim.FORWARD, np.resize([1, -1], 33), "explains only"),
        (sim.FORWARD, 10, "check the units"),
    ],
)
def test_data_that_cannot_tell(rng, ori, eeg, message):
    field = sim.field(ori=ori)
    field[60:] *= eeg
    with pytest.warns(RuntimeWarning, match="not calibrated"):
        found = mne_sep.calibrate_skull(sim.sweeps(rng, (field, sim.N20)), "median", head=head())
    assert message in repr(found)
    assert np.isnan(found.conductivity)
    assert found.head is head()
    assert found.plot().axes[0].get_title() == "The data cannot tell"


def test_bad_input(rng):
    epochs = sim.sweeps(rng, count=3)
    with pytest.raises(ValueError, match="recorded together"):
        mne_sep.calibrate_skull(epochs.copy().pick("eeg"), "median", head=head())
    with pytest.raises(ValueError, match="with a skull"):
        mne_sep.calibrate_skull(epochs, "median", head=None)
    with pytest.raises(ValueError, match="in S/m"):
        head().with_skull(4.2)
