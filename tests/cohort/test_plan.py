"""What goes into a study's averages is decided first, and shown."""

import csv
from collections import Counter

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mne_sep
from tests import experiments as sim
from tests import files, untidy

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # they are checked as notes


def study(folder, nerve="median", **options):
    return mne_sep.analyze_study(folder / "b", folder / "o", nerve, side="right", **options)


def add(rng, folder, name, labels=("stim",) * 30, **options):
    return untidy.write(folder / "b", name, *untidy.recording(rng, list(labels), **options))


def reasons(found):
    return {row["recording"]: row["reason"] for row in found.plan if not row["used"]}


@settings(max_examples=12, phases=[Phase.generate])
@given(
    st.integers(0, 2**32),
    st.sets(st.sampled_from(untidy.FAULTS), min_size=4),
    st.sampled_from(["event", "session"]),
    st.sampled_from(["median", "sep"]),
)
def test_every_cell_has_its_true_trials_or_the_plan_says_why(
    tmp_path_factory, seed, faults, by, task
):
    folder = tmp_path_factory.mktemp("untidy")
    truth = untidy.dataset(np.random.default_rng(seed), folder / "b", faults, by, task)
    found = study(folder, by=by)
    planned = Counter()
    for row in (row for row in found.plan if row["used"]):
        planned[row["person"], row["condition"], row["recording"]] += row["n_events"]
    lost = {name for name in truth.spoiled if "low-pass" in reasons(found).get(name, "")}
    truth.trials = Counter({key: n for key, n in truth.trials.items() if key[2] not in lost})
    assert planned == truth.trials
    measured = {(row["person"], row["condition"]): row["n_trials"] for row in found.group.rows}
    assert measured.keys() == truth.cells().keys()
    assert all(
        0.7 * n <= measured[cell] <= n for cell, n in truth.cells().items()
    )  # some are noisy
    listed = {row["recording"] for row in found.plan}
    assert listed == {path.stem for path in (folder / "b").rglob("*.fif")}
    assert not any(b"Quibble" in text for text in files.contents(folder / "o").values())


def test_a_dry_run_gives_the_plan_alone(rng, tmp_path, capsys):
    untidy.dataset(rng, tmp_path / "b", untidy.FAULTS, "event", people=1)
    command = ["analyze", tmp_path / "b", "--by", "event", "--out", out := tmp_path / "o"]
    assert files.command(*command, "--dry-run") == 0
    assert "left out: it is of the empty room" in capsys.readouterr().out
    assert [path.name for path in out.glob("[!.]*")] == ["plan.csv"]
    planned = (out / "plan.csv").read_bytes()
    files.command(*command)
    assert (out / "plan.csv").read_bytes() == planned
    report = (out / "report.html").read_text("utf-8")
    assert report.index("it is of the empty room") < report.index("The mean of each person")
    before = files.contents(out)
    assert files.command(*command, "--dry-run", "--event", "attend") == 0
    assert files.contents(out) == before


def test_tasks_that_nothing_tells_apart_are_asked_for(rng, tmp_path):
    for task in ("touch", "tones"):
        add(rng, tmp_path, f"sub-01_ses-1_task-{task}", shock=False)
    with pytest.raises(ValueError, match="tones and touch.*--task"):
        study(tmp_path, by="session")
    with pytest.raises(ValueError, match="No recording is of the task tuch.*tones and touch"):
        study(tmp_path, by="session", task="tuch")
    assert not (tmp_path / "o").exists()
    assert list(reasons(study(tmp_path, by="session", task="touch"))) == [
        "sub-01_ses-1_task-tones_eeg"
    ]
    assert not reasons(study(tmp_path, by="task", dry_run=True))


def test_stimulation_at_rest_is_a_task_like_any(rng, tmp_path):
    for task, size in (("rest", 1e-5), ("move", 5e-6)):
        add(rng, tmp_path, f"sub-01_task-{task}", size=size)
    rows = [row for row in study(tmp_path, by="task").group.rows if row["component"] == "N20-P25"]
    assert [row["amplitude"] for row in rows] == pytest.approx([5e-6, 1e-5], rel=0.15)


def test_without_conditions_other_tasks_and_limbs_are_left_out(rng, tmp_path):
    for task in ("median", "tibial", "auditory"):
        add(rng, tmp_path, f"sub-01_task-{task}", shock=task != "auditory")
    found = study(tmp_path, jobs=1)
    assert {row["recording"] for row in found.rows} == {"sub-01_task-median_eeg"}
    assert "names the nerve" in reasons(found)["sub-01_task-auditory_eeg"]


def test_a_copy_that_was_cut_short_is_known_by_its_noise(rng, tmp_path):
    raw, rows = untidy.recording(rng, ["stim"] * 40)
    untidy.write(tmp_path / "b", "sub-01_task-median_run-1", raw.copy().crop(0, 11), rows[:20])
    untidy.write(tmp_path / "b", "sub-01_task-median_run-2", raw, rows)
    add(rng, tmp_path, "sub-01_task-median_run-3")
    assert list(reasons(study(tmp_path, by="event", dry_run=True))) == [
        "sub-01_task-median_run-1_eeg"
    ]


def test_sessions_in_other_bands_do_not_differ(rng, tmp_path):
    for session, high in (("pre", 450), ("post", 100)):
        raw, rows = untidy.recording(rng, ["stim"] * 60, shock=False, noise=5e-7)
        raw.filter(None, high, method="iir")
        untidy.write(tmp_path / "b", f"sub-01_ses-{session}_task-median", raw, rows)
    found = study(tmp_path, by="session")
    post, pre = (row["amplitude"] for row in found.group.rows if row["component"] == "N20-P25")
    assert post / pre == pytest.approx(1, abs=0.12)  # unfiltered, it is 0.78
    assert "filtered to 5-100 Hz" in found.notes[0]


def test_stated_references_are_made_one(rng, tmp_path):
    raw, rows = untidy.recording(rng, ["stim"] * 30, names=sim.CAP)
    for number, reference in enumerate(("TP9", "Fz")):
        own = raw.copy().set_eeg_reference([reference]).drop_channels(reference)
        own = untidy.rec.as_raw(own.get_data(), own.ch_names, untidy.SFREQ)
        untidy.write(tmp_path / "b", f"sub-{number}_task-median", own, rows, EEGReference=reference)
    found = study(tmp_path, by="event")
    first, second = (own.get_data(["CP3", "Cz"]) for own in found.group.individual["stim"])
    assert np.abs(first - second).max() < 0.1 * np.abs(first).max()
    assert {row["ch_name"] for row in found.rows if row["component"] == "N20"} == {"CP3-Fz"}
    assert "same stimuli" in " ".join(found.notes)


def test_a_bad_run_or_a_missing_condition_costs_nobody_the_rest(rng, tmp_path):
    add(rng, tmp_path, "sub-01_task-median_run-1", ["attend", "ignore"] * 15)
    add(rng, tmp_path, "sub-01_task-median_run-2").write_bytes(b"junk")
    add(rng, tmp_path, "sub-01_task-median_run-3", ["attend"] * 20, size=10, noise=2)
    add(rng, tmp_path, "sub-02_task-median", ["Attend"] * 25 + ["ignore"] * 5)
    found = study(tmp_path, by=["attend", "ignore"])
    cells = {(row["person"], row["condition"]) for row in found.group.rows}
    assert cells == {("sub-01", "attend"), ("sub-01", "ignore"), ("sub-02", "attend")}
    assert "run-2_eeg.fif" in found.failed["sub-01_task-median_run-2_eeg"]
    assert "unit" in reasons(found)["sub-01_task-median_run-3_eeg"]
    assert "fewer than 10" in reasons(found)["sub-02_task-median_eeg"]


def test_a_folder_s_files_are_taken_or_listed(tmp_path):
    files.save(files.recording(), tmp_path / "b" / "a.vhdr")
    for name in "b.cdt b.cdt.dpa c.EEG c.21E d.lay d.dat e.mat Quibble.pdf ~$f.xlsx".split():
        (tmp_path / "b" / name).write_bytes(bytes(9000))
    found = study(tmp_path)
    assert list(found.failed) == ["b", "c", "d"]
    with (tmp_path / "o" / "plan.csv").open(encoding="utf-8") as file:
        names = [row["recording"] for row in csv.DictReader(file)]
    assert names == ["a", "b", "c", "d", "(1 × .mat)", "(1 × .pdf)", "(1 × .xlsx)"]
    assert ".mat" in found.notes[0]


@pytest.mark.parametrize(
    ("table", "groups", "note"),
    [
        ('"participant_id"\t"Group"\n"1"\t"sub-0"\t"a1"\n"2"\t"sub-1"\t"b1"\n', ["a1", "b1"], ""),
        ("Participant ID;group\n0;Old\n1;old\nsub-emptyroom;n/a\n", ["Old", "Old"], ""),
        (
            "participant_id\tgroup\nsub-0\tstim\nsub-1\tb\n",
            ["group stim", "group b"],
            "also called",
        ),
        ("participant_id\tgroup\nsub-0\ta\nsub-1\tNA\n", [], "sub-1 no group"),
        ("subject\tgroup\nsub-0\ta\nsub-1\tb\n", [], "participants.tsv: It has no column"),
    ],
)
def test_groups_as_people_type_them(rng, tmp_path, table, groups, note):
    for number in range(2):
        add(rng, tmp_path, f"sub-{number}_task-median")
    (tmp_path / "b" / "participants.tsv").write_text(table)
    found = study(tmp_path, by="event", dry_run="also" not in note)
    assert [row["group"] for row in found.plan if row["group"]] == groups
    assert note in " ".join(found.notes)
    assert bool(note) == bool(found.notes)
