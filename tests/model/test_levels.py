"""The levels of the pathway help each other, and none passes for another."""

import mne
import numpy as np
import pytest

import mne_sep
from tests import heads
from tests import recordings as rec

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SFREQ = 2500.0
TIMES = np.arange(-125, 250) / SFREQ
CORTEX = rec.toy_median(TIMES)


def epochs(rng, waves, noise=3.0):
    """200 sweeps of each waveform. All sizes are in µV."""
    data = rec.pink(rng, (len(waves), 200 * len(TIMES)), SFREQ, noise)
    data = data.reshape(len(waves), 200, -1).swapaxes(0, 1) + np.array([*waves.values()])
    return mne.EpochsArray(1e-6 * data, mne.create_info([*waves], SFREQ, "eeg"), tmin=TIMES[0])


def wave(latency, width, size):
    return rec.bumps(TIMES, (latency / 1e3, width / 1e3, size))


@pytest.mark.parametrize("size", [0, 1.5])
def test_the_cortex_in_a_scalp_reference_is_no_spinal_wave(rng, size):
    waves = {"CP3-Fz": 6 * CORTEX, "Cv5-Fz": 4 * CORTEX + wave(13.2, 1.2, -size)}
    peaks = epochs(rng, waves).find_sep_peaks("median", side="right")
    assert peaks["N13"].found == bool(size)
    assert not size or peaks["N13"].latency == pytest.approx(0.0132, abs=5e-4)


def test_the_volley_is_not_a_muscle_wave_as_large_after_it(rng):
    waves = {"CP3-Fz": 3 * CORTEX, "Erb R-Erb L": wave(9.8, 0.9, -3) + wave(16, 0.9, -3)}
    peaks = epochs(rng, waves, 1.0).find_sep_peaks("median", side="right")
    assert peaks["N9"].latency == pytest.approx(0.0098, abs=5e-4)


def test_the_cortex_responds_no_sooner_than_the_cord(rng):
    late = rec.toy_median(TIMES - 0.010)
    waves = {"CP3-Fz": 3 * late + wave(22, 1.5, -2.2), "Cv5-AC": wave(22, 1.4, -2)}
    peaks = epochs(rng, waves).find_sep_peaks("median", side="right")
    assert peaks["N20"].latency == pytest.approx(0.030, abs=1e-3)


def test_swapped_cables_at_the_shoulders_do_not_overrule_the_cortex(rng):
    waves = {"CP3-Fz": 4 * CORTEX, "CP4-Fz": 0 * TIMES, "Erb L": wave(9.8, 0.9, -9)}
    assert epochs(rng, waves | {"Erb R": 0 * TIMES}).find_sep_peaks("median").side == "right"


def test_the_first_derivation_stands_against_one_that_is_a_little_clearer(rng):
    inst = epochs(rng, {"CP3-Fz": 3 * CORTEX, "CP3-CP4": 3 * CORTEX})
    assert inst.find_sep_peaks("median", side="right")["N20"].ch_name == "CP3-Fz"


def test_a_silent_nerve_is_absent_in_noise_that_would_hide_the_cortex(rng):
    inst = epochs(rng, {"CP3-Fz": 0 * TIMES, "Erb R-Erb L": 0 * TIMES}, 2.8)
    analysis = mne_sep.analyze(inst, "median", side="right")
    assert analysis.levels == {"peripheral": "absent", "cortical": "inconclusive"}


def test_a_childs_oscillating_response_is_no_drive(rng):
    response = 4 * heads.one_derivation("inomed")((TIMES - 0.016) / 0.9)
    waves = {"CP3-Fz": response + 1e6 * rec.artifact(TIMES, 1e-4, 0)}
    peaks, clean = (
        epochs(rng, one, 2.0).resample(500).find_sep_peaks("median", side="right")
        for one in (waves, {"CP3-Fz": response})
    )
    assert peaks["N20"].latency == pytest.approx(clean["N20"].latency, abs=1e-3)
    assert not any("vibrator" in note for note in peaks.notes)
