"""The quick way through an EDF file gives what MNE gives."""

from unittest import mock

import mne
import numpy as np
import pytest

import mne_sep
from mne_sep.io import Samples
from tests import files


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    raw = files.recording(sfreq=10_000.0, label=None).apply_function(lambda row: row + 1e-4)
    raw.export(path := tmp_path_factory.mktemp("edf") / "a.edf", physical_range="channelwise")
    return path


@pytest.mark.parametrize(
    ("change", "quick"),
    [
        (lambda raw: raw, True),
        (lambda raw: raw.crop(1.234, 20).pick(["Fz", "C3'"]), True),
        (lambda raw: raw.rename_channels({"C3'": "C4'", "C4'": "C3'"}), False),
        (lambda raw: raw.set_eeg_reference(projection=True).apply_proj(), False),
        (lambda raw: mne.concatenate_raws([raw, raw.copy()]), False),
        (lambda raw: raw.load_data(), False),
    ],
)
def test_samples_are_those_of_the_raw_whatever_was_done_to_it(path, change, quick):
    raw = change(mne.io.read_raw_edf(path))
    samples = Samples(raw)
    for start, stop in ((0, 1), (9_990, 30_007), (raw.n_times - 5, raw.n_times)):
        values, gain, offset = samples.read([1, 0], start, stop)
        assert (values.dtype == np.int16) == quick
        expected = raw.get_data([1, 0], start, stop)
        np.testing.assert_allclose(gain * values + offset, expected, rtol=0, atol=1e-15)


def test_epochs_are_the_same_from_the_file_and_from_memory(path):
    raw = mne.io.read_raw_edf(path)
    with mock.patch.object(raw, "get_data", wraps=raw.get_data) as slow:
        quick = mne_sep.make_epochs(raw, "median")
    assert max(call.args[2] - call.args[1] for call in slow.call_args_list) < 10_000
    loaded = mne_sep.make_epochs(raw.load_data(), "median")
    np.testing.assert_array_equal(quick.events, loaded.events)
    np.testing.assert_allclose(quick.get_data(), loaded.get_data(), rtol=0, atol=1e-12)
