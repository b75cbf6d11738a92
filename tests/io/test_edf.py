"""EDF and BDF files that are written here, byte by byte, as the specification allows them."""

import shutil

import mne
import numpy as np
import pytest

import mne_sep
from mne_sep.protocols import parse_name
from tests import files

DATA, ONSETS = files.parts()
EEG = DATA[0] - DATA[2]
SAMPLES = np.round(2000 * ONSETS).astype(int)
both = pytest.mark.parametrize("kind", ["edf", "bdf"])


def write(
    path,
    signals,
    starts=range(26),
    notes=ONSETS,
    duration=1,
    pad=" ",
    label="Stim",
    filters=(),
    more="",
):
    """Each signal is (label, unit, values in that unit). ``more`` is in the first record."""
    kind, count = path.suffix[1:].upper(), len(starts)
    width = 3 if kind == "BDF" else 2
    top = 2 ** (8 * width - 1) - 1

    def cells(values, size):
        return b"".join(str(value).encode().ljust(size, pad.encode()) for value in values)

    labels, units, values = (list(column) for column in zip(*signals, strict=True))
    ranges = [float(f"{1.1 * np.abs(one).max():.2g}") for one in values]
    total, paused = len(signals) + 1, np.ptp(np.diff(starts, prepend=starts[0] - duration)) > 1e-6
    content = b"\xffBIOSEMI" if width == 3 else b"0       "
    content += b"X X X X".ljust(80) + b"Startdate X X X X".ljust(80) + b"01.01.2000.00.00"
    content += cells([256 * (total + 1)], 8) + cells([f"{kind}+{'D' if paused else 'C'}"], 44)
    content += cells([count, duration], 8) + cells([total], 4)
    content += (
        cells([*labels, f"{kind} Annotations"], 16) + b" " * 80 * total + cells([*units, ""], 8)
    )
    content += cells([*(f"{-one:g}" for one in ranges), -1, *(f"{one:g}" for one in ranges), 1], 8)
    content += cells([-top] * total + [top] * total, 8) + cells(filters, 80).ljust(80 * total)
    content += cells([*(len(one) // count for one in values), 120], 8) + b" " * 32 * total
    for index, start in enumerate(starts):
        for one, limit in zip(values, ranges, strict=True):
            digital = np.round(np.split(one, count)[index] / limit * top).astype("<i4")
            content += digital.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
        text = f"+{start:.4f}\x14\x14\0" + ("" if index else more)
        text += "".join(f"+{t:.4f}\x14{label}\x14\0" for t in notes if 0 <= t - start < duration)
        content += text.encode().ljust(120 * width, b"\0")
    path.write_bytes(content)
    return path


def check(given):
    peak = mne_sep.analyze(given, "median").peaks["N20"]
    assert peak.latency == pytest.approx(files.LATENCY, abs=5e-4)
    assert peak.amplitude == pytest.approx(-4.4e-6, rel=0.15)


@both
@pytest.mark.parametrize(
    ("unit", "size", "pad"),
    [("nV", 1e-9, " "), ("µV", 1e-6, " "), ("uV", 1e-6, "\0"), ("mV", 1e-3, " ")],
)
def test_units_and_padding(tmp_path, kind, unit, size, pad):
    path = write(tmp_path / f"a.{kind}", [("C3-Fz", unit, EEG / size)], pad=pad, label="Reiz ü")
    raw = mne_sep.read_recording(path)
    assert raw.ch_names == ["C3-Fz"]
    np.testing.assert_allclose(raw.get_data()[0], EEG, atol=3e-8)
    np.testing.assert_array_equal(mne.events_from_annotations(raw, {"Reiz ü": 1})[0][:, 0], SAMPLES)


@both
def test_pauses(tmp_path, kind):
    starts, notes = np.arange(26) + 37 * (np.arange(26) >= 10), ONSETS + 37 * (ONSETS >= 10)
    path = write(tmp_path / f"a.{kind}", [("C3-Fz", "uV", 1e6 * EEG)], starts, notes)
    raw = mne_sep.read_recording(path)
    np.testing.assert_array_equal(mne_sep.find_stimuli(raw)[:, 0], SAMPLES)
    assert raw.annotations.onset[raw.annotations.description == "BAD_pause"] == [10]
    for step in (mne_sep.repair_artifact, mne_sep.find_stimuli):
        with pytest.warns(RuntimeWarning, match="gaps"):
            step(mne.io.read_raw(path, verbose="error"))


@both
def test_a_record_for_each_sweep(tmp_path, kind):
    sweeps = np.concatenate([1e6 * EEG[at - 100 : at + 300] for at in SAMPLES])
    path = write(tmp_path / f"a.{kind}", [("C3-Fz", "uV", sweeps)], ONSETS - 0.05, duration=0.2)
    epochs = mne_sep.read_recording(path)
    assert (len(epochs), epochs.tmin, epochs.event_id) == (110, -0.05, {"Stim": 1})
    check(path)


def test_a_record_for_each_average(tmp_path):
    halves = [np.mean([1e6 * EEG[at : at + 200] for at in SAMPLES[k::2]], axis=0) for k in (0, 1)]
    signals = [("C3-Fz", "uV", np.concatenate(halves))]
    path = write(tmp_path / "a.edf", signals, [0, 60], [0, 60], 0.1, label="Jane, Med R")
    assert mne_sep.read_recording(path)[1].comment == "median right replication 2"
    check(path)


@pytest.mark.parametrize("rate", [1000, 3000, 8000])
def test_a_rate_for_each_signal(tmp_path, rate):
    times, line = np.arange(26 * rate) / rate, np.zeros(26 * rate)
    line[np.ceil(ONSETS * rate - 1e-6).astype(int)] = 1
    wave = 10 * np.sin(2 * np.pi * 20 * times)
    signals = [("C3-Fz", "uV", 1e6 * EEG), ("Cv5-Fz", "uV", wave), ("Trigger", "", line)]
    path = write(tmp_path / "a.edf", [*signals, ("EMG APB", "uV", wave)], notes=[])
    raw = mne_sep.read_recording(path)
    np.testing.assert_allclose(raw.get_data("C3-Fz")[0], EEG, atol=3e-8)
    expected = 1e-5 * np.sin(2 * np.pi * 20 * raw.times)
    np.testing.assert_allclose(raw.get_data("Cv5-Fz")[0, 1:-1], expected[1:-1], atol=5e-8)
    np.testing.assert_allclose(mne_sep.find_stimuli(raw, source="stim")[:, 0], SAMPLES, atol=1)
    with pytest.warns(RuntimeWarning, match="several rates"):
        mne_sep.find_stimuli(mne.io.read_raw_edf(path, preload=True))


def test_what_is_left_out_or_unknown_is_named(tmp_path):
    signals = [("C3-Fz", "counts", EEG), ("Aux 7", "uV", EEG[::2])]
    with pytest.warns(RuntimeWarning) as caught:
        mne_sep.read_recording(write(tmp_path / "a.edf", signals))
    assert "Aux 7" in str(caught[0].message)
    assert "'counts'" in str(caught[1].message)


def test_a_bids_study_has_the_same_reader(tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    others = [("Erb R-Erb L", "uV", 1e6 * np.repeat(DATA[2], 2))]
    path = write(tmp_path / "a.edf", [("C3-Fz", "nV", 1e9 * EEG), *others])
    place = mne_bids.BIDSPath("01", task="median", datatype="eeg", root=tmp_path / "bids")
    place = mne_bids.write_raw_bids(mne.io.read_raw_edf(path), place, verbose="error")
    shutil.copy(path, place.fpath)
    rows = mne_sep.analyze_study(tmp_path / "bids", tmp_path / "out").to_data_frame()
    peak = rows[rows["component"] == "N20"].iloc[0]
    assert peak["amplitude"] == pytest.approx(-4.4e-6, rel=0.15)


def test_damaged_files(tmp_path):
    path = write(tmp_path / "a.edf", [("C3-Fz", "uV", 1e6 * EEG)])
    content = path.read_bytes()
    path.write_bytes(content[:-3000])
    with pytest.warns(RuntimeWarning, match="cut off"):
        assert mne_sep.read_recording(path).n_times == 25 * 2000
    for size in (0, 100, 300, 768, 800):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="check that it is whole"):
            mne_sep.read_recording(path)


@pytest.mark.parametrize(
    ("stated", "band"),
    [
        ("HP:0.1Hz LP:800Hz N:50Hz", (0.1, 800)),
        ("HP: 3 Hz; LP: 0,9 kHz", (3, 900)),
        ("HP:DC LP:20kHz", (0, 1000)),
        ("HP:0.16s", (0.995, 1000)),
    ],
)
def test_the_filters_are_those_of_the_scalp(tmp_path, stated, band):
    signals = [("C3-Fz", "uV", 1e6 * EEG), ("ECG", "uV", 1e6 * DATA[1])]
    path = write(tmp_path / "a.edf", signals, filters=[stated, "HP:10Hz LP:40Hz"])
    info = mne_sep.read_recording(path).info
    assert (info["highpass"], info["lowpass"]) == pytest.approx(band, rel=0.01)
    check(path)
    if (raw := mne.io.read_raw_edf(path, verbose="error")).info["lowpass"] == 40:
        with pytest.warns(RuntimeWarning, match="filters for each signal"):
            mne_sep.find_stimuli(raw)


def test_the_type_of_an_evoked_potential_is_no_electrode(tmp_path):
    signals = [("EP C3'", "uV", 1e6 * DATA[0]), ("EP Fz", "uV", 1e6 * DATA[2])]
    result = mne_sep.analyze(write(tmp_path / "a.edf", signals), "median")
    assert (result.levels, result.peaks["N20"].ch_name) == ({"cortical": "present"}, "C3'-Fz")
    for name, ends in {"EP R-EP L": ("EP2", "EP1"), "EP EP1-Fz": ("EP1", "FZ")}.items():
        assert parse_name(name) == ends


def test_annotations_that_span_a_pause(tmp_path):
    spans = {"rest": (5, 40), "BAD_move": (39, 4), "unrecorded": (20, 5), "until": (8, 10)}
    more = "".join(f"+{at}\x15{length}\x14{name}\x14\0" for name, (at, length) in spans.items())
    starts = [*range(10), *range(40, 56)]
    path = write(tmp_path / "a.edf", [("C3-Fz", "uV", 1e6 * EEG)], starts, [], more=more)
    notes = mne_sep.read_recording(path).annotations
    found = {note["description"]: (note["onset"], note["duration"]) for note in notes}
    assert found == {"rest": (5, 10), "until": (8, 2), "BAD_move": (10, 3), "BAD_pause": (10, 0)}
