import csv
import re
from datetime import date

import matplotlib.pyplot as plt
import pytest

import mne_sep
from mne_sep._output import whole
from tests import files


def test_text_stays_text_and_names_stay_out(tmp_path):
    raw = files.recording(["=<b>$\\x$"], [[1, 0, -1]])
    raw.info["subject_info"] = dict(
        first_name="Jane", last_name="Quibbleworth", birthday=date(1961, 2, 3)
    )
    raw.annotations.append(0.1, 0, "Quibbleworth is awake")
    path = files.save(raw, tmp_path / "Quibbleworth_raw.fif")
    with pytest.warns(RuntimeWarning, match="known derivation"):
        analysis = mne_sep.analyze(path, "median")
    analysis.save(tmp_path / "out")
    written = {p.name: p.read_text("utf-8") for p in (tmp_path / "out").iterdir()}
    assert set(written) == {"report.html", "results.json", "peaks.csv"}
    assert not any("Quibble" in text for text in written.values())
    page = written["report.html"]
    assert "=<b>" not in page
    assert "=&lt;b&gt;" in page
    assert page.index("Response present") < page.index("Positive is up")
    assert "not a medical device" in page
    assert not re.search(r'<(script|link|img)[^>]+(src|href)="http', page)
    assert next(csv.DictReader(written["peaks.csv"].splitlines()))["ch_name"] == "'=<b>$\\x$"
    assert files.results(tmp_path / "out")["format_version"] == 1
    assert not plt.get_fignums()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def write():
        with whole(tmp_path / "a") as draft:
            draft.write_text("half")
            raise OSError("disk full")

    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write()
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
