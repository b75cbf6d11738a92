"""Warnings behave as MNE's do."""

import sys
import time
import warnings

import mne
import pytest

from mne_sep._log import progress, show_progress, warn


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


def test_a_progress_bar_in_a_log_ends_its_line(capsys):
    with show_progress():
        for _ in progress(range(2), "Cleaning", delay=0.01):
            time.sleep(0.15)
    sys.stderr.write("Response present\n")
    *_, bar, text = capsys.readouterr().err.rstrip().split("\n")
    assert "2/2" in bar
    assert text == "Response present"
