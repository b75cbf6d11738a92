"""Streams on loopback, and the page in a real browser."""

import json
import uuid
from functools import partial

import mne
import numpy as np
import pytest

from mne_sep import get_protocol
from mne_sep.monitor import Limb, Live, unit_factor
from tests import files, theatre
from tests.files import until


def test_page_through_alarm_recovery_and_kill(rng, tmp_path, browser):
    healthy = theatre.operation(rng, 60, size=8e-6)
    injured = theatre.operation(rng, 60, np.array([[1], [0], [1], [1]]), size=8e-6)
    sources, name = [healthy], f"test-{uuid.uuid4().hex}"

    def chunks():
        while True:
            for start in range(0, 30_000, 300):
                yield sources[-1].get_data(start=start, stop=start + 300)

    text, events = partial(theatre.texts, browser), partial(theatre.events, tmp_path)
    options = ["--lsl", name, *theatre.OPTIONS, "--n-baseline=25", "--out", tmp_path]
    with theatre.amplifier(name, healthy.info, chunks(), speed=3):
        with theatre.monitor(*options):
            until((tmp_path / "live.html").exists)
            browser.get((tmp_path / "live.html").as_uri())
            until(lambda: len(text("section.ok")) == 4)
            sources.append(injured)
            assert until(lambda: text(".alarm header")) == ["Tibial left AMPLITUDE DOWN"]
            until(lambda: browser.title == "ALARM: Tibial left")
            # A second monitor must leave the first one's folder alone.
            assert files.command("monitor", *options) == 2
            assert (tmp_path / "resume" / "state.json").exists()
            sources.append(healthy)
            until(lambda: len(text("section.ok")) == 4 and not text("body.stale"))
        assert "STOPPED" in until(lambda: text("body.stale #stale"))[0]
        assert browser.title == "STOPPED"
        before = [one["event"] for one in events()]
        with theatre.monitor(*options) as job:
            until(lambda: len(text("section.ok")) == 4 and not text("body.stale"))
            theatre.type_in(job, "b")
            until(lambda: "new baseline" in [one["event"] for one in events()])
            job.terminate()
            assert job.wait(60) == 0
    assert [before.count(event) for event in ("baseline", "alarm", "recovery")] == [4, 1, 1]
    after = [one["event"] for one in events()][len(before) :]
    assert "resume" in after
    assert "baseline" not in after
    limbs = json.loads((tmp_path / "results.json").read_text("utf-8"))["limbs"]
    # Nothing was watched between the kill and the restart.
    assert [one["kind"] for one in limbs["tibial left"]["alarms"]] == ["amplitude", "signal"]
    until(lambda: text("body.stale #stale") == ["MONITORING HAS ENDED"])


@pytest.mark.parametrize("unit", ["uV", "µV", "μV", "microvolts", "Micro-Volt", "-6", "[uV]"])
def test_units(unit):
    assert unit_factor(unit) == pytest.approx(1e-6)


def cut_all(raw, event, markers=()):
    """Feed a recording in chunks, with a gap as of a restart, and give its stimuli in s."""
    limb, found = Limb(get_protocol("median"), "right", event), []
    live = Live(raw.info, [limb], None, 0.0)
    for start in range(0, raw.n_times - 600, 600):
        if not 12_000 <= start < 15_000:
            live.add(raw.get_data(start=start, stop=start + 600), raw.times[start:][:600], 0.5)
            live.mark([(t, "stim", True) for t in markers if 0 <= t - start / 1200 < 0.5])
            found += [one.events[:, 0] / 1200 for one in live.cut().values()]
    return np.concatenate(found)


@pytest.mark.filterwarnings("ignore:The trigger channel has further events")
@pytest.mark.parametrize("source", ["trigger", "trigger in µV", "markers"])
def test_stimuli_of_a_stream_with_a_gap(rng, source):
    raw = theatre.operation(rng, 50)
    events = mne.find_events(raw, shortest_event=1)
    truth = events[events[:, 2] == 1, 0] / 1200
    raw.apply_function(lambda row: row * {"trigger": 1, "markers": 0}.get(source, 1e-6), "STI")
    markers = truth + rng.normal(0, 0.002, len(truth)) if source == "markers" else ()
    found = cut_all(raw, "stim" if source == "markers" else 1, markers)
    assert len(found) >= len(truth) - 10
    assert np.abs(found[:, None] - truth).min(axis=1).max() < 0.002


def test_markers_after_a_few_lost_samples(rng):
    raw = theatre.operation(rng, 30)
    truth = mne.find_events(raw, shortest_event=1)[::4, 0] / 1200
    raw.drop_channels("STI")
    live, sweeps = Live(raw.info, [Limb(get_protocol("median"), "right", "stim")], None, 0.0), []
    for start in range(0, raw.n_times - 480, 480):
        part = np.arange(start + 120 * (start == 7200), start + 480)
        live.add(raw.get_data()[:, part], part / 1200, 0.4)
        live.mark([(t, "stim", True) for t in truth if 0 <= t - start / 1200 < 0.4])
        sweeps += [one.get_data() for one in live.cut().values()]
    # The artifact is at time zero, 30 ms into a sweep.
    peaks = np.abs(np.diff(np.concatenate(sweeps)[..., :80])).sum(axis=1).argmax(axis=1)
    assert np.sum(np.abs(peaks - 36) <= 2) >= len(peaks) - 1 > 25
