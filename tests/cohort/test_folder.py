"""A refused run changes nothing, and a finished one leaves the folder of a fresh run."""

import shutil

import numpy as np
import pytest

import mne_sep
from tests import files, untidy

MARKS = "recording,component,latency_ms\nsub-1_task-sep_eeg,N20,21\nsub-1,N20,21\n"


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """A dataset, and its results beside some files of the user's."""
    folder, rng = tmp_path_factory.mktemp("done"), np.random.default_rng(0)
    for name in ("sub-1_task-sep", "sub-2_task-other"):
        untidy.write(folder / "b", name, *untidy.recording(rng, ["a"] * 24))
    for name in ("notes.txt", "contrasts.txt", "recordings/sub-2_task-other_eeg/mine/peaks.csv"):
        (folder / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "mine" / name).write_text("mine")
    assert run(folder, shutil.copytree(folder / "mine", folder / "o"), "--derivative") == 0
    return folder


def run(folder, out, *options):
    return files.command("analyze", folder / "b", "--nerve", "median", "--out", out, *options)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--nerve", "median", "--event", "c"],
        ["--nerve", "median", "--by", "colour"],
        ["--nerve", "median", "--by", "a,c"],
        ["--nerve", "median", "--by", "event", "--groups", "sex"],
        ["--nerve", "median", "--rate", "900"],
        ["--nerve", "median", "--electrodes", "X1,X2"],
        ["--nerve", "median", "--corrections", "absent.csv"],
    ],
)
def test_a_refused_run_changes_nothing(done, tmp_path, options):
    out = shutil.copytree(done / "o", tmp_path / "o")
    before = files.contents(out)
    assert files.command("analyze", done / "b", "--out", out, *options) == 2
    assert files.contents(out) == before


@pytest.mark.parametrize(
    "options", [["--by", "event"], ["--task", "sep"], ["--limb", "a=median:left"]]
)
@pytest.mark.parametrize("listed", [True, False])
def test_a_second_run_ends_as_a_fresh_one(done, tmp_path, options, listed):
    again = shutil.copytree(done / "o", tmp_path / "again")
    for path in () if listed else list(again.rglob(".mne_sep_files")):  # as before version 0.12
        path.unlink()
    fresh = shutil.copytree(done / "mine", tmp_path / "fresh")
    for out in (again, fresh):
        assert run(done, out, *options) == 0
    for path in () if listed else list(tmp_path.rglob(".mne_sep_files")):
        path.unlink()
    assert files.state(again) == files.state(fresh)
    assert (again / "recordings/sub-2_task-other_eeg/mine/peaks.csv").read_text() == "mine"


def test_corrections_come_and_go(done, tmp_path):
    command = [
        "analyze",
        next(done.glob("b/sub-1/eeg/*.fif")),
        "--nerve",
        "median",
        "--out",
        tmp_path,
    ]
    files.command(*command)
    plain = files.state(tmp_path)
    (tmp_path / "corrections.csv").write_text(MARKS)
    files.command(*command)
    assert [
        files.results(path.parent)["peaks"]["N20"]["latency"]
        for path in tmp_path.rglob("results.json")
    ] == [0.021]
    (tmp_path / "corrections.csv").unlink()
    files.command(*command)
    assert files.state(tmp_path) == plain


def test_a_run_that_is_killed_at_any_point_and_repeated(done, tmp_path):
    options, out = ["--by", "event", "--task", "sep"], shutil.copytree(done / "o", tmp_path / "o")
    with files.at_each_change(out, tmp_path / "killed") as copies:
        run(done, out, *options)
    assert len(copies) > 30
    for copy in copies[::3]:  # benchmarks/studies.py takes them all
        assert run(done, copy, *options) == 0
        assert files.state(copy) == files.state(out), copy


def test_a_plan_of_the_user_s_is_not_replaced(done, tmp_path):
    (tmp_path / "plan.csv").write_text("week,subject\n")
    with pytest.raises(ValueError, match="your plan.csv"):
        mne_sep.analyze_study(done / "b", tmp_path, "median")


def test_averages_that_cannot_be_read_back_are_made_again(done, tmp_path):
    first = mne_sep.analyze_study(done / "b", tmp_path, "median", by="event")
    (tmp_path / "recordings/sub-1/conditions-ave.fif").write_bytes(b"junk")
    again = mne_sep.analyze_study(done / "b", tmp_path, "median", by="event")
    assert again.group.people == first.group.people == ["sub-1", "sub-2"]


def test_names_beyond_ascii(rng, tmp_path):
    names = ["rat_500\u00b5A", "contro\u0302le"]
    for name in names:
        raw = untidy.annotated(*untidy.recording(rng, ["5 \u03bcA"] * 24))
        raw.rename_channels({"CP3": "C3’", "CP4": "C4′"})
        path = files.save(raw, tmp_path / "in" / f"{name}.vhdr")
        marks = mne_sep.analyze(path, "median", event="5 \u00b5A").peaks.correct(N20=0.021)
        marks.save_corrections(tmp_path / "corrections.csv", name.replace("o\u0302", "ô"))
    assert names[0] in (tmp_path / "corrections.csv").read_text("utf-8")
    found = mne_sep.analyze_study(tmp_path / "in", tmp_path, "median", by="event")
    rows = [(row["ch_name"], row["corrected"]) for row in found.rows if row["component"] == "N20"]
    assert rows == [("C3’-Fz", True)] * 2
    assert "C3’-Fz" in found.group.evokeds["Comment/5 \u03bcA"].ch_names
    epochs = mne_sep.make_epochs(raw, "median")
    mne_sep.Monitor(epochs, "median").save(tmp_path / "monitor.zip")
    assert mne_sep.read_monitor(tmp_path / "monitor.zip").update(epochs) == []
