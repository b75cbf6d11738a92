"""The live page in a real browser, on averages and in a narrow window."""

from collections import deque
from functools import partial

import numpy as np
import pytest

from mne_sep.cli._watch import Watch
from mne_sep.monitor import Choice, Monitoring, Playback, limb_state, mood_of
from tests import files, theatre
from tests import recordings as rec
from tests.files import until
from tests.monitor.test_monitor import course
from tests.monitor.test_restart import ARM


def test_new_baseline_on_an_export_that_grows(tmp_path, browser):
    path, out, text = tmp_path / "op.csv", tmp_path / "out", partial(theatre.texts, browser)
    gains = {"L": np.repeat([1, 0.35], [4, 8]), "R": np.repeat([1, 0], [4, 8])}

    def grow(count):
        theatre.export(path, {side: own[:count] for side, own in gains.items()})

    options = path, "--follow", "--n-baseline=3", "--out", out
    grow(4)
    with theatre.monitor(*options) as job:
        until((out / "live.html").exists)
        browser.get((out / "live.html").as_uri())
        until(lambda: browser.title == "OK: Tibial left, Tibial right")
        assert "b Enter takes a new baseline" in text("footer")[0]
        grow(6)
        until(lambda: len(text("section.alarm")) == 2)
        theatre.type_in(job, "m rod in")
        theatre.type_in(job, "b")
        until(lambda: theatre.events(out, "baseline requested"))
        grow(9)
        until(lambda: text("section.rebased"))
        until(lambda: '"refusal": "The' in (out / "resume" / "state.json").read_text())
    grow(11)
    with theatre.monitor(*options) as job:  # after a kill
        left, right = until(lambda: "average 11" in str(text("section p")) and text("section"))
        job.terminate()
        assert job.wait(60) == 0
    assert left.startswith("Tibial left 3")
    assert "% OF FIRST BASELINE Against the first baseline: amplitude 3" in left
    assert right.startswith("Tibial right AMPLITUDE DOWN NEW BASELINE REFUSED")
    (renewed,) = theatre.events(out, "new baseline")
    assert (renewed["ends"], renewed["gain"]) == (["amplitude"], pytest.approx(0.35, abs=0.05))
    assert not theatre.events(out, "recovery")
    results = files.results(out)["limbs"]["tibial left"]
    assert [one["index"] for one in results["baselines"]] == [3, 9]
    assert results["marks"] == [{"index": 6, "time": None, "text": "rod in"}]


def test_real_surgery_on_the_page(tmp_path, browser):
    path = rec.real("inomed/median-left.txt")
    assert files.command("monitor", path, "--speed=10000", "--out", tmp_path) == 0
    browser.get((tmp_path / "live.html").as_uri())
    (limb,) = theatre.texts(browser, "section.alarm")
    assert limb.startswith("Median left AMPLITUDE DOWN")
    assert "alarm at average 28 (13:04:41)" in limb
    assert [one["clock"] for one in theatre.events(tmp_path, "alarm")] == ["13:04:41"]


def test_alarmed_curves_in_half_a_screen(rng, tmp_path, browser):
    gains = np.ones((4, 60))
    gains[1:, 40:] = 0
    playback = Playback(theatre.operation(rng, 60, gains, size=1e-5), "", Choice(theatre.LIMBS))
    watch = Watch(Monitoring.of(playback, 30, "template"), tmp_path, False, [])
    for _, now, batch in playback.batches(None, 30):
        watch.step(batch, now, deque())
    for width, height in ((683, 650), (960, 940), (1366, 650)):
        screen = dict(width=width, height=height, deviceScaleFactor=1, mobile=False)
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        watch.page.write(set())
        browser.get((tmp_path / "live.html").as_uri())
        curves, bottom, right = browser.execute_script(
            """const boxes = (selector) => [...document.querySelectorAll(selector)].map(
                (one) => one.getBoundingClientRect());
            const first = boxes(".alarm .charts > :first-child > :first-child > div > svg");
            return [first.map((box) => [box.width, box.height]), boxes("footer")[0].bottom,
                document.documentElement.scrollWidth];"""
        )
        assert len(curves) == 3
        assert (np.min(curves, axis=0) >= (120, 50)).all()
        assert (round(bottom), right) <= (height, width)


def test_reading_beyond_a_limit_is_not_ok_while_it_is_unsure(rng):
    epochs, seen = course(rng, np.repeat([1, 0.4], [1, 399]), size=6e-6), set()
    monitoring = Monitoring([ARM], 200, "template")
    for first in range(0, 600, 6):
        monitoring.feed({ARM: epochs[first : first + 6]})
        if first > 200 and (trend := monitoring.trends()[ARM]).gain[-1] < 0.5:
            seen.add((limb_state(monitoring, ARM).words, mood_of(trend)))
    assert seen == {("CHECKING", "unsure"), ("AMPLITUDE DOWN", "bad")}
