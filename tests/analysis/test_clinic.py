"""The clinic's other nerves, waves and names."""

import numpy as np
import pytest

import mne_sep
from tests import clinic

LEG = {"Cz'-Fpz": clinic.waves((39, 3, 1.2), (49, 3.6, -1.2))}
ARM = {"C3'-Fz": clinic.cortex()}


@pytest.mark.parametrize(
    ("nerve", "channels", "peak", "latency"),
    [
        ("tibial", {"Pop R-Knee": -1}, "N8", 8.5),
        ("tibial", {"Knee-Pop R": 1}, "N8", 8.5),
        ("tibial", {"Pop R": -1, "Knee R": 0}, "N8", 8.5),
        ("tibial", {"Knee R": -1}, "N8", 8.5),
        ("tibial", {"L1-L3": -1}, "N22", 22),
        ("tibial", {"L3-T12": 1}, "N22", 22),
        ("median", {"C5-Fz": -1}, "N13", 13.2),
        ("median", {"Fz-C2": 1}, "N13", 13.2),
    ],
)
def test_names_with_two_meanings(nerve, channels, peak, latency):
    lower = {name: clinic.waves((latency, 1.2, 2 * sign)) for name, sign in channels.items()}
    averages = clinic.averages((LEG if nerve == "tibial" else ARM) | lower)
    analysis = mne_sep.analyze(averages, nerve, side="right")
    assert 1e3 * analysis.peaks[peak].latency == pytest.approx(latency, abs=0.5)
    assert not analysis.unused


def test_c5_beside_c6_is_on_the_scalp():
    averages = clinic.averages(ARM | dict.fromkeys(["C5-Fz", "C6-Fz"], 0 * clinic.MS))
    assert list(mne_sep.analyze(averages, "median", side="right").levels) == ["cortical"]


def test_each_row_has_the_verdict_of_its_level():
    table = mne_sep.analyze(clinic.arm("right", size=0), "median").to_data_frame()
    verdicts = dict(zip(table.component, table.verdict, strict=True))
    assert verdicts == dict(N20="absent", P25="absent", N9="present", N13="present")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_n33_of_a_giant_response(sign):
    wave = clinic.waves((20, 1.7, -3), (26, 2.3, 15), (34, 3.5, -18))
    name = "C3'-Fz" if sign > 0 else "Fz-C3'"
    analysis = mne_sep.analyze(clinic.averages({name: sign * wave}), "median", side="right")
    n33 = analysis.peaks["N33"]
    assert n33.latency_ci[0] - 2e-4 < clinic.MS[wave.argmin()] / 1e3 < n33.latency_ci[1] + 2e-4
    assert 1e6 * (analysis.peaks["P25"].amplitude - n33.amplitude) == pytest.approx(
        sign * np.ptp(wave), rel=0.05
    )
    assert "it is giant" in "".join(analysis.report().html)
    assert "N33" not in mne_sep.analyze(clinic.averages(ARM), "median").peaks


def test_the_n9_is_no_p14_where_a_giant_response_hides_the_side():
    channels = dict.fromkeys(["CP4", "Fz", "Erb L"], 0 * clinic.MS)
    channels["CP3"] = clinic.waves((20, 1.7, -3), (26, 2.3, 14), (34, 3.5, -17))
    channels["Erb R"] = clinic.waves((9.8, 0.8, -4))
    for name in ("CP3", "CP4", "Fz"):
        channels[name] = channels[name] + clinic.waves((14.3, 1, 1))
    for seed in range(3):
        p14 = mne_sep.analyze(clinic.averages(channels, seed=seed), "median").peaks["P14"]
        assert 1e3 * p14.latency == pytest.approx(14.3, abs=0.5)


def test_the_pudendal_nerve_needs_no_side():
    wave = clinic.waves((41, 3, 0.7), (52, 4, -0.6))
    exam = mne_sep.examine(clinic.averages({"Cz'-Fz": wave}, "Pudendal"))
    assert 1e3 * exam["pudendal", "midline"].peaks["P40"].latency == pytest.approx(41, abs=1)
    assert "Midline" in "".join(exam.report().html)


@pytest.mark.parametrize("latency", [26, 39, 56])
def test_a_newborn(latency):
    channels = {"C3'-Fz": clinic.waves((latency, 5, -1.2), (latency + 17, 7, 0.9))}
    averages = clinic.averages(channels | {"Cv2-Fz": clinic.waves((10.2, 1.2, -2))}, "Med R")
    analysis = mne_sep.analyze(averages, "neonatal")
    found = [1e3 * analysis.peaks[name].latency for name in ("N13", "N1")]
    assert found == pytest.approx([10.2, latency], abs=1.5)
    assert not any("adult" in note for note in analysis.notes)
