"""A table of patients, and norms from controls."""

import numpy as np
import pytest
import statsmodels.api as sm

import mne_sep
from mne_sep.examination import person_in
from mne_sep.io import read_norms, read_people
from tests import clinic, files


@pytest.mark.parametrize(
    ("name", "person"),
    [
        ("p01_med_L_run2", "p01"),
        ("p01 MedR rep 1", "p01"),
        ("12-tibial-left-ave", "12"),
        ("left", ""),
        ("patient1", "patient1"),
        ("R12_L", "R12"),
        ("med_L_2", "2"),
    ],
)
def test_a_name_without_its_limb_and_run(name, person):
    assert person_in(name) == person


def test_a_row_for_each_patient(tmp_path):
    ward, out = tmp_path / "ward", tmp_path / "out"
    clinic.export(ward / "coma.csv", clinic.arm("left", size=0), clinic.arm("right", size=0))
    clinic.export(ward / "stroke_L.csv", clinic.arm("left", size=1.1))
    clinic.export(ward / "stroke_R.csv", clinic.arm("right", size=5.8))
    for run in (1, 2):
        clinic.export(ward / "p3" / f"right run{run}.csv", clinic.arm("right", seed=run))
    (ward / "broken.csv").write_text("junk")
    (ward / "participants.csv").write_text("Patient;Height (m)\nstroke;1,80\n")
    assert files.command("examine", ward, "--out", out) == 1
    rows = {row["patient"]: row for row in files.table(out / "patients.csv")}
    assert {name: row["both_absent"] for name, row in rows.items()} == dict(
        broken="", coma="True", p3="False", stroke="False"
    )
    assert "no table of numbers" in rows["broken"]["error"]
    assert "No response" in rows["coma"]["reasons"]
    assert rows["coma"]["median_left_peripheral_verdict"] == "present"
    names = ("left_N20-P25_amplitude_uV", "left_N13-N20_interval_ms", "N20-P25_ratio")
    values = [float(rows["stroke"][f"median_{name}"]) for name in names]
    assert values == pytest.approx([1.1, 6.2, 0.19], rel=0.12)
    assert (rows["stroke"]["height_cm"], rows["stroke"]["status"]) == ("180.0", "abnormal")
    people = [row["person"] for row in files.table(out / "plan.csv")]
    assert people == ["broken", "coma", "p3", "p3", "stroke", "stroke"]

    # A table beside one page is read, and that patient alone is done again.
    written = (out / "recordings/coma/record.json").stat().st_mtime_ns
    marks = "recording,limb,component,latency_ms\np3,median right,N20,20.3\n"
    (out / "recordings/p3/corrections.csv").write_text(marks)
    files.command("examine", ward, "--out", out)
    row = files.table(out / "patients.csv")[2]
    assert (row["median_right_N20_latency_ms"], row["corrected"]) == ("20.3", "right median N20")
    assert (out / "recordings/coma/record.json").stat().st_mtime_ns == written


@pytest.mark.parametrize("names", [("p1.csv", "p2.csv"), ("a/right.csv", "b/right.csv")])
def test_patients_files_are_not_averaged(tmp_path, names):
    paths = [
        clinic.export(tmp_path / name, clinic.arm("right", size=4 * n, seed=n))
        for n, name in enumerate(names)
    ]
    with pytest.raises(ValueError, match="different people"):
        mne_sep.examine(paths)
    assert files.command("examine", *paths, "--out", tmp_path / "out") == 0
    rows = files.table(tmp_path / "out/patients.csv")
    assert [row["median_right_cortical_verdict"] for row in rows] == ["absent", "present"]
    with pytest.warns(RuntimeWarning, match="joined as one person's runs"):
        assert len(mne_sep.examine(paths, ["median right"] * 2)) == 1


def test_limbs_under_different_names_draw_a_note(tmp_path):
    for names, noted in ((("p1", "p2"), True), (("p1_L", "p1_R"), False)):
        pairs = zip(names, ("left", "right"), strict=True)
        paths = [clinic.export(tmp_path / f"{name}.csv", clinic.arm(side)) for name, side in pairs]
        assert any("one person's" in note for note in mne_sep.examine(paths).notes) == noted


def test_continuous_runs_are_joined(tmp_path):
    paths = [
        files.save(files.recording(seed=n), tmp_path / f"med_R_run{n}_raw.fif") for n in (0, 1)
    ]
    with pytest.warns(RuntimeWarning, match="joined"):
        analysis = mne_sep.examine(paths)["median", "right"]
    assert len(analysis.epochs) > 200
    assert analysis.peaks["N20"].latency == pytest.approx(files.LATENCY, abs=5e-4)


def test_norms_from_a_table_of_heights_and_ages(tmp_path, rng):
    heights, ages = rng.integers(150, 200, 15), rng.integers(20, 80, 15)
    latencies = 19.5 + 0.08 * (heights - 175) + 0.03 * (ages - 50) + rng.normal(0, 0.3, 15)
    rows = ["participant_id\theight\tage"]
    for number, size in enumerate(np.geomspace(1.5, 9, 15)):
        limb = clinic.averages({"C3'-Fz": clinic.cortex(latencies[number], size)}, "Med R", number)
        clinic.export(tmp_path / f"controls/c{number:02}.csv", limb)
        rows.append(f"c{number:02}\t{heights[number]}\t{ages[number]}")
    (tmp_path / "controls/participants.tsv").write_text("\n".join(rows))
    path = tmp_path / "norms.csv"
    assert (
        files.command(
            "analyze", tmp_path / "controls", "--write-norms", path, "--out", tmp_path / "o"
        )
        == 0
    )
    found = [
        float(row["latency"])
        for row in files.table(tmp_path / "o/study.csv")
        if row["component"] == "N20"
    ]
    fit = sm.OLS(found, sm.add_constant(np.column_stack([heights, ages]))).fit()
    norm = read_norms(path)["median", "N20 latency"]
    z = (0.022 - fit.predict([1, 160, 30])[0]) / np.sqrt(fit.scale)
    assert norm.score(0.022, dict(height=160, age=30)) == pytest.approx(z, rel=0.01)
    assert norm.score(0.022, dict(height=None, age=None)) < z / 2
    exam = mne_sep.examine(clinic.arm("right", size=0.6), norms=path, height=175, age=50)
    assert "small cortical response on the right" in exam.summary.splitlines()[0]


def test_a_table_of_people(tmp_path):
    path = tmp_path / "participants.tsv"
    path.write_text("participant_id\tage\tHeight (in)\nsub-01\t18\t30\nsub-02\tn/a\t70\n")
    path.with_suffix(".json").write_text('{"age": {"Units": "months"}}')
    assert read_people(path) == {"1": dict(height=76.2, age=1.5), "2": dict(height=177.8)}
    path.write_text("participant_id\theight\nsub-01\t1750\n")
    with pytest.raises(ValueError, match="No height can be 1750"):
        read_people(path)
    clinic.export(tmp_path / "p1.csv", clinic.arm("right"))
    with pytest.warns(RuntimeWarning, match="Heights and ages are not used"):
        assert not mne_sep.examine_patients(tmp_path, tmp_path / "out").failed
