"""What goes wrong among LSL streams, on loopback."""

import time
import uuid
from contextlib import closing

import numpy as np
import pytest
from mne_lsl import lsl

from mne_sep._log import collect_notes
from mne_sep.monitor import Streams
from tests.monitor.test_live import until

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def name(monkeypatch):
    monkeypatch.setattr("mne_sep.monitor._stream._SILENCE", 0.2)
    return f"test-{uuid.uuid4().hex}"


def amplifier(name, source):
    header = lsl.StreamInfo(name, "EEG", 1, 1200, "float32", source)
    header.set_channel_units("volts")
    return lsl.StreamOutlet(header)


def heard(streams, *outlets):
    """Push each outlet's number, counted from 1, and give those that arrive."""
    for number, outlet in enumerate(outlets, 1):
        if outlet:
            outlet.push_chunk(np.full((12, 1), number, np.float32))
    return set(streams.pull([])[0].ravel())


def wait_for_markers(streams, count):
    """Wait until so many of our own are read. An outlet's consumers may be other tests."""

    def connected():
        assert not any(ours for *_, ours in streams.markers())
        return sum(ours for _, ours, _ in streams._markers.values()) == count

    until(connected)


def test_two_amplifiers_of_one_name_are_refused(name):
    outlets = [amplifier(name, "same") for _ in range(2)]
    with pytest.raises(ValueError, match="Several LSL streams"):
        Streams(name, None)
    assert not any(one.has_consumers for one in outlets)


def test_restart_is_followed_and_a_namesake_is_not(name):
    ours = amplifier(name, "a")
    with collect_notes() as notes, closing(Streams(name, None)) as streams:
        other = amplifier(name, "b")
        assert until(lambda: heard(streams, ours, other) and notes)[0].startswith("A second stream")
        time.sleep(0.1)
        streams.pull([])
        ours, deadline = None, time.monotonic() + 1.5
        while time.monotonic() < deadline:
            assert not heard(streams, None, other)
            time.sleep(0.05)
        restarted = amplifier(name, "c")
        assert until(lambda: heard(streams, None, other, restarted)) == {3}


def test_second_marker_stream_and_bytes_that_are_no_text(name):
    def markers(suffix):
        return lsl.StreamOutlet(lsl.StreamInfo(name + suffix, "Markers", 1, 0, "string", suffix))

    def collect(count):
        def enough():
            found.extend(label for _, label, ours in streams.markers() if ours)
            return len(found) >= count

        found = []
        until(enough)
        return found

    class Latin(str):
        def encode(self, *_):
            return super().encode("latin-1")

    outlet = amplifier(name, "a")
    with collect_notes() as notes, closing(Streams(name, None)) as streams:
        first = markers("-stimuli")
        wait_for_markers(streams, 1)
        for label in ("stim", Latin("Schädel"), "stim"):
            first.push_sample([label])
        assert collect(2) == ["stim", "stim"]
        second = markers("-notes")
        wait_for_markers(streams, 2)
        for label in ("stim", "rod"):
            second.push_sample([label])
        assert collect(1) == ["rod"]
        assert until(lambda: heard(streams, outlet)) == {1}
    assert any("not UTF-8" in note for note in notes)
    assert any("--markers" in note for note in notes)


@pytest.mark.parametrize("labels", [["Med L", "Med R", "rod"], ["stim"]])
def test_markers_with_a_channel_for_each_label(name, labels):
    """As mne-lsl's player sends them: the duration, or -1, in the label's channel."""
    header = lsl.StreamInfo(f"{name}-annotations", "annotations", len(labels), 0, "float64", name)
    header.set_channel_names(labels)
    outlets, found = (amplifier(name, "a"), lsl.StreamOutlet(header)), []
    with closing(Streams(name, None)) as streams:
        wait_for_markers(streams, 1)
        for row in -np.eye(len(labels)):
            outlets[1].push_sample(row)
        until(
            lambda: found.extend(streams.markers()) or sum(one[2] for one in found) >= len(labels)
        )
    assert [label for _, label, ours in found if ours] == labels
