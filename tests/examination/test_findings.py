import numpy as np
import pytest
from scipy import stats

import mne_sep
from mne_sep.io import Norm
from tests import clinic

NORMS = [
    dict(nerve="median", measure="N9 latency", unit="ms", mean=9.8, sd=0.6),
    dict(nerve="median", measure="N13-N20 interval", unit="ms", mean=6.2, sd=0.5),
    dict(nerve="median", measure="N20-P25 amplitude", unit="uV", mean=3.5, sd=1.5, scale="log"),
]


def examine(left, right, **options):
    return mne_sep.examine(clinic.arm("left", **left) + clinic.arm("right", **right), **options)


@pytest.mark.parametrize(
    ("left", "right", "norms", "words", "marked"),
    [
        ({}, {}, NORMS, "Within the norms, and the sides agree.", []),
        ({}, {}, None, "The sides agree. Without norms", []),
        (
            dict(n20=24.5),
            dict(n20=24.5),
            NORMS,
            "central slowing on both sides",
            ["left N13-N20 interval", "right N13-N20 interval"],
        ),
        (
            {},
            dict(n9=12.8, n13=16.2, n20=22.5),
            None,
            "slowing on the right, at the peripheral level",
            ["both N9 difference"],
        ),
        (
            dict(size=1.1),
            dict(size=5.8),
            None,
            "small cortical response on the left",
            ["left N20-P25 amplitude", "both N20-P25 ratio"],
        ),
        (dict(size=0), dict(size=0), None, "no cortical response on both sides", []),
        (dict(size=0, erb=0), {}, None, "may not have been stimulated", []),
        (
            dict(size=25),
            {},
            None,
            "giant cortical response on the left",
            ["left N20-P25 amplitude"],
        ),
        (
            dict(n20=30),
            dict(n20=30),
            None,
            "late for an adult",
            ["left N20 latency", "right N20 latency"],
        ),
    ],
)
def test_the_first_line_is_the_finding(left, right, norms, words, marked):
    exam = examine(left, right, norms=norms)
    assert words in exam.summary.splitlines()[0]
    assert [f"{row['side']} {row['measure']}" for row in exam.rows if row["finding"]] == marked
    assert (exam.status == "inconclusive") == ("stimulated" in words)
    assert exam.both_absent == {"median": "no cortical response on both" in words}


def test_the_panel_and_the_row_are_marked():
    exam = examine(dict(size=1.1), dict(size=5.8))
    shaded = [ax for ax in exam.plot(show=False).axes if ax.get_facecolor()[:3] != (1, 1, 1)]
    assert [ax.get_title("right") for ax in shaded] == ["C4'-Fz: small"]
    page = "".join(exam.report().html)
    assert page.count('<td class="sep-finding">') == 2
    assert page.index("Abnormal") < page.index("N9, N13 and N20 present")
    (ratio,) = (row for row in exam.rows if row["measure"] == "N20-P25 ratio")
    assert ratio["low"] < 1.1 / 5.8 < ratio["high"] < 0.3


def test_a_flat_curve_is_a_finding_where_a_later_wave_keeps_it_from_being_absent():
    left = clinic.arm("left", size=0)
    for average in left:
        average.data[0] += 1e-6 * clinic.waves((52, 2, -1))
    exam = mne_sep.examine(left + clinic.arm("right"))
    assert exam["median", "left"].ceilings["cortical"] == np.inf
    assert exam.summary.startswith("Abnormal: median nerve, no clear cortical response on the left")
    assert '<td class="sep-finding">inconclusive' in "".join(exam.report().html)


def test_a_late_second_peak_alone_is_only_a_suspicion():
    limbs = clinic.arm("left", n20=26) + clinic.arm("right")
    exam = mne_sep.examine(limbs, corrections={"median left": {"N20": None, "P25": 0.0315}})
    assert exam.summary.startswith(
        "Inconclusive: median nerve, possible central slowing on the left"
    )
    assert not exam.affected


def test_a_limb_under_the_wrong_label_is_no_finding():
    channels = {"C3'-Fz": clinic.cortex(), "C4'-Fz": 0.2 * clinic.cortex()}
    limbs = [one for side in "LR" for one in clinic.averages(channels, f"Med {side}", ord(side))]
    with pytest.warns(RuntimeWarning, match="check the side"):
        assert mne_sep.examine(limbs).status == "inconclusive"


def test_a_pair_of_waves_at_a_level_that_is_not_recorded():
    median = mne_sep.get_protocol("median")
    p11 = mne_sep.Component("P11", 1, (0.007, 0.024), ("EPi-EPc",), 0.012, 0.001, (0.001, 0.004))
    protocol = mne_sep.Protocol("own", (*median.components[:3], p11), median.window)
    exam = mne_sep.examine({(protocol, "right"): clinic.averages({"C3'-Fz": clinic.cortex()})})
    assert "right: N20 present" in exam.summary


def test_both_absent_needs_a_lower_response():
    limbs = [one.pick([0]) for side in ("left", "right") for one in clinic.arm(side, size=0)]
    exam = mne_sep.examine(limbs)
    assert exam.both_absent == {"median": None}
    assert "no lower level shows that the nerve was stimulated" in exam.summary


def test_a_value_just_beyond_the_limit_is_no_finding_but_is_not_hidden():
    exam = examine(dict(n20=21.1), dict(n20=20.4), norms=[row | dict(n=12) for row in NORMS])
    first, second, *_ = exam.summary.splitlines()
    assert first.startswith("No clear finding, but 1 value is beyond 2.5 SD")
    assert "left median N13-N20 interval" in second


def test_few_controls_widen_the_limit_as_a_prediction_interval_does():
    assert Norm(0, 1, {}, n=10).chance(3) == pytest.approx(stats.t(9).sf(3 / np.sqrt(1.1)))
    assert Norm(0, 1, {}).chance(3) == pytest.approx(stats.norm.sf(3))


def test_what_is_not_used_is_named():
    channels = {"C3'-Fz": clinic.cortex(), "T12-IC": 0 * clinic.MS, "Ch 4": 0 * clinic.MS}
    with pytest.warns(RuntimeWarning, match="height is not used"):
        exam = mne_sep.examine(clinic.averages(channels, "Med R"), height=180)
    assert "Not used: T12-IC (in no derivation" in exam.summary
    assert any("Not used: Ch 4 (no known electrode)" in note for note in exam.notes)


def test_an_old_amplitude_norm_that_can_flag_nothing_says_so():
    old = [dict(nerve="median", measure="N20-P25 amplitude", unit="uV", mean=4.3, sd=2.5)]
    with pytest.warns(RuntimeWarning, match="below zero"):
        exam = mne_sep.examine(clinic.arm("right", size=0.6), norms=old)
    assert exam.to_data_frame().z.dropna().tolist() == pytest.approx([(0.6 - 4.3) / 2.5], abs=0.05)
