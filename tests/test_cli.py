import itertools
import uuid

import numpy as np
import pytest

from tests import files, theatre
from tests import recordings as rec
from tests.monitor.test_live import until


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.edf", None, "no file"),
        ("a.edf", b"junk", "cannot read"),
        ("a.fif", b"", "cannot read"),
        ("a.csv", b"1,2\n" * 30, "--sfreq"),
    ],
)
def test_mistakes_end_with_one_line(tmp_path, capsys, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert (
        files.command("analyze", tmp_path / name, "--nerve", "median", "--out", tmp_path / "out")
        == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_unknown_nerve(capsys):
    with pytest.raises(SystemExit, match="2"):
        files.command("analyze", "a.edf", "--nerve", "radial")
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_text_sweeps(tmp_path, rng):
    epochs = rec.sweeps(rng, 60, 2e-5, rec.toy_median, real=False)
    np.savetxt(
        tmp_path / "a.csv",
        np.vstack([epochs.times, 1e6 * epochs.get_data()[:, 0]]).T,
        delimiter=";",
    )
    options = ["--nerve", "median", "--unit", "uV", "--ch-name", "C4-Fz", "--out", tmp_path]
    assert files.command("analyze", tmp_path / "a.csv", *options) == 0
    assert (files.results(tmp_path)["verdict"], files.results(tmp_path)["settings"]["side"]) == (
        "present",
        "left",
    )


def test_real_export(tmp_path, capsys):
    path = rec.real("inomed/median-left.txt")
    assert files.command("monitor", path, "--out", tmp_path) == 0
    assert "average 28 (13:04:41): amplitude" in capsys.readouterr().out
    assert "Anonymous, A" not in (tmp_path / "report.html").read_text("utf-8")
    assert files.command("analyze", path, "--nerve", "median", "--event", 3, "--out", tmp_path) == 0
    assert files.results(tmp_path)["peaks"]["N20"]["latency"] == pytest.approx(0.0204, abs=1e-3)


def injury(rng):
    """Nine seconds at 11.3 Hz without a trigger; the response is lost at sweep 65."""
    samples = rec.stimuli(95, 11.3)
    data = rec.pink(rng, (1, samples[-1] + 300), size=3e-6)
    rec.add(data[0], samples, rec.toy_median, gains=3e-5 * (np.arange(95) < 65))
    rec.add(data[0], samples, rec.artifact)
    return rec.as_raw(data, ["C3-Fz"]), samples


def test_replay(tmp_path, rng):
    path = files.save(injury(rng)[0], tmp_path / "a.fif")
    assert (
        files.command("monitor", path, "--nerve", "median", "--n-baseline", 40, "--out", tmp_path)
        == 0
    )
    (alarm,) = files.results(tmp_path)["alarms"]
    assert alarm["kind"] == "amplitude"
    assert 65 <= alarm["index"] < 75
    assert len((tmp_path / "trend.csv").read_text().splitlines()) == 96


def test_live_stream_with_a_loss_a_mark_and_a_restart(tmp_path, rng):
    """The stimuli are known by their artifacts alone."""
    raw, name = injury(rng)[0], f"test-{uuid.uuid4().hex}"
    chunks, log = np.array_split(raw.get_data(), 90, axis=1), tmp_path / "events.jsonl"

    def events(event):
        return [one.get("kind") or one.get("label") for one in theatre.events(tmp_path, event)]

    def once_followed():
        until(log.exists)
        yield from chunks

    options = f"--lsl {name} --nerve median --n-baseline 25 --stall 1 --out".split()
    with theatre.monitor(*options, tmp_path) as job:
        with theatre.amplifier(name, raw.info, once_followed(), speed=4):
            until(lambda: events("alarm")[-2:] == ["amplitude", "signal"])
        theatre.type_in(job, "m new battery")
        with theatre.amplifier(name, raw.info, itertools.cycle(chunks[:55]), speed=4):
            until(lambda: "amplitude" in events("recovery"))
        job.terminate()
        assert job.wait(60) == 0
    assert events("alarm").count("amplitude") == 1
    assert events("mark") == [one["text"] for one in files.results(tmp_path)["marks"]]
    assert events("mark") == ["new battery"]


@pytest.mark.usefixtures("pictures")
def test_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert files.command("demo") == 0
    folder = tmp_path / "mne-sep-demo"
    assert files.results(folder)["verdict"] == "present"
    assert "amplitude" in [
        alarm["kind"] for alarm in files.results(folder / "monitoring")["alarms"]
    ]
    assert files.results(folder / "localization")["localization"]["modality"] == "eeg+meg"
