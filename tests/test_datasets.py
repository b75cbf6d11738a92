import functools
import hashlib
import http.server
import threading

import mne
import numpy as np
import pytest

from mne_sep import datasets
from tests import files, heads
from tests import recordings as rec


@pytest.mark.parametrize(
    ("name", "pair", "latency"),
    [
        ("71", ["CP3", "Fz"], 0.0233),
        ("71b", ["CP3", "Fz"], 0.0252),
        ("256", ["L5A", "R3H"], 0.0193),
    ],
)
def test_averages_have_their_known_n20(name, pair, latency):
    expected = mne.read_evokeds(rec.real(f"median-eeg-{name}/median-ave.fif"))[0]
    evoked = getattr(datasets, f"load_median_eeg_{name}")(download=False)
    assert evoked.ch_names == expected.ch_names
    np.testing.assert_allclose(evoked.data, expected.data, atol=1e-12)
    np.testing.assert_allclose(evoked.times, expected.times, atol=1e-7)
    near = evoked.crop(latency - 0.003, latency + 0.003)
    lowest = near.times[np.subtract(*near.get_data(pair)).argmin()]
    assert lowest == pytest.approx(latency, abs=0.001)


def test_the_series_and_the_backgrounds():
    rec.real("inomed/median-left.txt")
    assert len(datasets.load_inomed(download=False)) == 42
    expected, raw = rec.background()[:2], datasets.load_background_eeg(download=False)
    np.testing.assert_array_equal(raw.get_data(), expected)
    expected, raw = heads.resting(3)[0], datasets.load_resting_eeg(3, download=False)
    np.testing.assert_array_equal(raw.get_data(heads.TEN_TWENTY), expected)
    assert raw.get_channel_types()[-1] == "ecg"
    assert raw.info["subject_info"] is None
    with pytest.raises(ValueError, match="0 to 7"):
        datasets.load_resting_eeg(8)


def test_damaged_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_SEP_DATA", str(tmp_path))
    (tmp_path / "median-eeg-71").mkdir()
    (tmp_path / "median-eeg-71" / "EEG_avg.mat").write_text("half")
    with pytest.raises(FileNotFoundError, match="damaged"):
        datasets.load_median_eeg_71(download=False)


def export(name, day):
    lines = ["inomed", "", f"NeuroExplorer {day}", "", "", "", f"  {name}", f"SEP {day} / 10:03:54"]
    lines += ["Sampling rate: 10000Hz", "10:20:24", *(f"{n} : 0.00{n}" for n in range(1, 51))]
    return "".join(f"{line}\r\n" for line in lines).encode()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a server on loopback gives for the inomed export."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *args):
            pass

    path = tmp_path / "export.txt"
    path.write_bytes(export("Quibble, A", "24/03/2021"))
    monkeypatch.setenv("MNE_SEP_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        url = f"http://127.0.0.1:{server.server_port}/export.txt"
        sha256 = hashlib.sha256(export("Anonymous, A", "01/01/2000")).hexdigest()
        monkeypatch.setitem(datasets._FILES, "inomed/median-left.txt", (url, sha256))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield path
        server.shutdown()


def test_a_download_is_kept_without_its_name_and_dates(served, tmp_path):
    assert len(datasets.load_inomed()[0].times) == 50
    (kept,) = files.contents(tmp_path / "data").values()
    assert b"Quibble" not in kept
    assert b"2021" not in kept
    served.unlink()
    assert len(datasets.load_inomed()) == 1


def test_a_download_that_fails_leaves_nothing(served, tmp_path):
    served.write_bytes(served.read_bytes()[:-30])
    with pytest.raises(ValueError, match="wrong hash"):
        datasets.load_inomed()
    served.unlink()
    with pytest.raises(OSError, match="Could not download"):
        datasets.load_inomed()
    assert not files.contents(tmp_path)


def test_a_data_folder_that_cannot_be_written(served, monkeypatch):
    monkeypatch.setenv("MNE_SEP_DATA", str(served / "data"))  # not even root can write below a file
    with pytest.raises(OSError, match="set MNE_SEP_DATA"):
        datasets.load_inomed()
