import csv
import re
from datetime import date

import matplotlib.pyplot as plt
import mne
import pytest

import mne_sep
from mne_sep.result import whole
from tests import files


@pytest.mark.usefixtures("pictures")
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


@pytest.mark.usefixtures("pictures")
def test_results_join_a_users_own_report(tmp_path):
    options = dict(n_stimuli=60, sfreq=1000, rate=7.3, amplitude=2e-5, noise=5e-6)
    epochs = mne_sep.make_epochs(mne_sep.simulate_sep(sensors="eeg", **options)[0], "median")
    epochs.events[::2, 2], epochs.event_id = 2, {"rest": 1, "<move>": 2}
    head = mne_sep.HeadModel.sphere(epochs.info, spacing=0.015)
    source = epochs["rest"].localize(head)
    results = {
        "Response present": mne_sep.analyze(files.recording(), "median"),
        "sep-nerve": mne_sep.examine({"median right": files.recording()}),
        "&lt;move&gt;": epochs.measure_conditions("median"),
        "left hemisphere": source,
        "mm apart": mne_sep.compare_localizations(
            {"a": source, "b": epochs["<move>"].localize(head)}
        ),
    }
    report = mne.Report(title="Mine", verbose="error")
    report.add_html("<p>before</p>", "My own")
    for result in results.values():
        result.add_to_report(report)
    titles, tags, entries = report.get_contents()
    assert len(set(titles)) == len(results) + 1
    for text, entry, own in zip(results, entries[1:], tags[1:], strict=True):
        assert text in entry
        assert "data:image/png" in entry
        assert "not a medical device" in entry
        assert list(own) == ["sep"]
    assert report.remove(title=titles[1]) is not None
    results["Response present"].add_to_report(report, title="<b>sub-01")
    report.save(tmp_path / "mine.html", open_browser=False, verbose="error")
    page = (tmp_path / "mine.html").read_text("utf-8")
    assert "<b>sub-01" not in page
    assert page.count("Response present") == 1
    assert "@page { size: A4" not in page  # the examination's own page hides all else in print
    assert not plt.get_fignums()
    with pytest.raises(TypeError, match="mne.Report"):
        source.add_to_report("report.html")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_result_has_a_table_a_report_and_files(tmp_path):
    options = dict(n_stimuli=60, rate=7.3, amplitude=2e-5, noise=5e-6)
    raw, _ = mne_sep.simulate_sep(**options)
    epochs = mne_sep.make_epochs(raw, "median")
    spectrum = epochs.compute_ord()
    results = [
        spectrum,
        mne_sep.find_driving_band([spectrum, spectrum]),
        mne_sep.compute_coherence_index(epochs, n_epochs=10, n_baseline=30),
        epochs.detect_response("median"),
        epochs.find_sep_peaks("median"),
        epochs.track_sep("median", n_baseline=40),
        epochs.fit_spatial_filter("median"),
        epochs.find_single_trials("median"),
        mne_sep.find_hfo(raw, "median"),
    ]
    for result in results:
        name = type(result).__name__
        result.save(tmp_path / name)
        assert "not a medical device" in (tmp_path / name / "report.html").read_text("utf-8")
        assert list((tmp_path / name).glob("*.csv")), name
        assert len(result.to_data_frame()), name
        assert repr(result).startswith(f"<{name} | ")
    assert not plt.get_fignums()
