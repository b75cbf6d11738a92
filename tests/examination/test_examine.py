import csv

import numpy as np
import pytest

import mne_sep
from benchmarks import examination
from tests import files, theatre


def both_sides(rng, nerve, *fault):
    """Quiet averages of two sides, the left one with a fault."""
    return {
        f"{nerve} {side}": examination.limb(rng, 0, nerve, side, 1, *own, scale=0.3)[0]
        for side, own in (("left", fault), ("right", ()))
    }


@pytest.mark.parametrize(
    ("nerve", "level", "delay"),
    [("median", level, None) for level in examination.LEVELS]
    + [("median", "spinal", 0.003), ("tibial", "cortical", 0.006), ("tibial", "spinal", None)],
)
def test_level_of_a_block_or_delay(rng, nerve, level, delay):
    exam = mne_sep.examine(both_sides(rng, nerve, level, delay))
    assert exam.affected == {(nerve, "left"): level}
    difference = exam.differences[nerve][examination.FIRST[nerve]]
    assert difference == pytest.approx(delay or np.nan, abs=0.0012, nan_ok=True)
    if level == "cortical" and not delay:
        assert "left: N9, N13 and P14 present, no cortical response" in exam.summary


def test_interleaved_limbs_through_the_command(rng, tmp_path, capsys):
    cortex = np.array([[1], [1], [0], [1]])
    path = files.save(theatre.operation(rng, 60, cortex), tmp_path / "Quibble_raw.fif")
    (tmp_path / "norms.csv").write_text(
        "nerve;measure;unit;mean;sd;height;height_slope\nmedian;N20 latency;ms;17,0;0,5;170;0,1\n"
    )
    options = ["--norms", tmp_path / "norms.csv", "--height", 180, "--negative-up"]
    assert files.command("examine", path, *theatre.OPTIONS, *options, "--out", tmp_path) == 0
    assert "any left N20 is under half the other side's" in capsys.readouterr().out
    assert files.results(tmp_path)["affected"] == {}  # no P14 shows on either side
    with (tmp_path / "measures.csv").open(encoding="utf-8-sig") as file:
        (row,) = [one for one in csv.DictReader(file) if one["z"]]
    assert float(row["z"]) == pytest.approx((1e3 * float(row["value"]) - 18) / 0.5)
    assert (row["side"], row["flagged"]) == ("right", "True")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Negative is up" in page
    assert "Quibble" not in page


def test_heartbeat_does_not_spoil_the_body_channels(rng):
    raw = theatre.operation(rng, 200, person=0)
    peak = mne_sep.analyze(raw, "median", event=1, side="right").peaks["N9"]
    assert peak.latency == pytest.approx(0.0098, abs=3e-4)


def test_bad_input(rng):
    raw = theatre.operation(rng, 12)
    for options, message in [
        ({}, "give limbs"),
        (dict(limbs={1: "median"}), "a nerve and a side"),
        (dict(limbs={9: "median left"}), "No event 9"),
        (dict(limbs=theatre.LIMBS, height=700), "height in cm"),
        (dict(limbs=theatre.LIMBS, norms=[{"nerve": "median", "measure": "N20"}]), "its unit"),
    ]:
        with pytest.raises(ValueError, match=message):
            mne_sep.examine(raw, **options)
