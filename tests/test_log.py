"""Warnings behave as MNE's do."""

import warnings

import mne
import pytest

from mne_sep._log import warn


def test_warning_points_at_the_caller_and_reaches_the_log_file(tmp_path):
    mne.set_log_file(tmp_path / "log.txt")
    try:
        with mne.use_log_level("warning"), pytest.warns(RuntimeWarning, match="odd") as caught:
            warn("odd")
    finally:
        mne.set_log_file(None)
    assert [one.filename for one in caught] == [__file__]
    assert "odd" in (tmp_path / "log.txt").read_text()


@pytest.mark.parametrize(
    ("level", "ignored", "count"),
    [("warning", "other", 2), ("error", "other", 0), ("info", "mne", 0)],
)
def test_log_level_and_filters_silence_warnings(level, ignored, count):
    with mne.use_log_level(level), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        warnings.filterwarnings("ignore", module=ignored)
        for _ in range(2):
            warn("odd")
    assert len(caught) == count
