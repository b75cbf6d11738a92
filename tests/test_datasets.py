import mne
import numpy as np
import pytest

from mne_sep import datasets
from tests import recordings as rec


@pytest.mark.parametrize("count", [71, 256])
def test_originals_equal_the_converted_files(count):
    expected = mne.read_evokeds(rec.real(f"median-eeg-{count}/median-ave.fif"))[0]
    evoked = getattr(datasets, f"load_median_eeg_{count}")(download=False)
    assert evoked.ch_names == expected.ch_names
    np.testing.assert_allclose(evoked.data, expected.data, atol=1e-12)
    np.testing.assert_allclose(evoked.times, expected.times, atol=1e-7)


def test_damaged_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_SEP_DATA", str(tmp_path))
    (tmp_path / "median-eeg-71").mkdir()
    (tmp_path / "median-eeg-71" / "EEG_avg.mat").write_text("half")
    with pytest.raises(FileNotFoundError, match="damaged"):
        datasets.load_median_eeg_71(download=False)
