import io
from datetime import timedelta

import numpy as np
import pytest

import mne_sep
from tests import recordings as rec

TIMES = np.arange(-10, 90) / 2000
SWEEPS = np.round(rec.pink(np.random.default_rng(0), (20, 100), 2000, 10), 3)


def text(values, separator=",", header=""):
    out = io.StringIO()
    np.savetxt(out, values, "%.4f", separator, header=header, comments="")
    return out.getvalue()


COLUMNS = text(
    np.vstack([1e3 * TIMES, SWEEPS]).T,
    ",",
    "Time (ms)," + ",".join(f"Sweep {i} (µV)" for i in range(20)),
)
SEMICOLONS = COLUMNS.replace(",", ";").replace(".", ",")
ROWS = text(np.vstack([TIMES, SWEEPS]), "\t")


def read(tmp_path, content, reader=mne_sep.read_sweeps, encoding="utf-8", **options):
    (tmp_path / "a.txt").write_bytes(content.encode(encoding))
    return reader(tmp_path / "a.txt", **options)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]
)
def test_encodings(tmp_path, encoding):
    epochs = read(tmp_path, SEMICOLONS, encoding=encoding)
    np.testing.assert_allclose(epochs.get_data()[:, 0], 1e-6 * SWEEPS)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (COLUMNS, {}),
        (
            "Patient: Jane Roe, 1961\n\n"
            + COLUMNS.replace("\n", "\r\n,,,\r\n")
            + "End of export\n",
            {},
        ),
        (COLUMNS.replace("µV", "uV").replace("\n", ",\r"), {}),
        ("\n".join('"' + line.replace(";", '","') + '"' for line in SEMICOLONS.splitlines()), {}),
        (COLUMNS.upper().replace("\n", ",FINE\n"), {}),
        ("\n".join(",".join(np.roll(line.split(","), -1)) for line in COLUMNS.splitlines()), {}),
        (ROWS, dict(unit="uV")),
        (ROWS.replace(".", ",").replace("\t", "  "), dict(unit="µV")),
        (
            "\n".join(
                f"{f'Sweep {i}' if i else 'Time (s)'}\t{x}" for i, x in enumerate(ROWS.splitlines())
            ),
            dict(unit="uV"),
        ),
        (
            "\n".join(f"{i or 'Trial'}\t{x}" for i, x in enumerate(ROWS.splitlines())),
            dict(unit="uV"),
        ),
        (text(SWEEPS), dict(sfreq=2000, unit="uV", tmin=-0.005)),
        (text(SWEEPS.T, " "), dict(sfreq=2000, unit="uV", tmin=-0.005)),
        (
            text(SWEEPS.T, ",", ",".join(map(str, range(20)))),
            dict(sfreq=2000, unit="uV", tmin=-0.005),
        ),
        (text(np.vstack([np.arange(100), SWEEPS]).T), dict(sfreq=2000, unit="uV", tmin=-0.005)),
        ("Sampling rate: 2 kHz\nUnit: uV\n" + text(SWEEPS), dict(tmin=-0.005)),
    ],
    ids=range(15),
)
def test_layouts(tmp_path, content, options):
    epochs = read(tmp_path, content, **options)
    np.testing.assert_allclose(epochs.get_data()[:, 0], 1e-6 * SWEEPS)
    np.testing.assert_allclose(epochs.times, TIMES, atol=1e-9)


def test_uneven_rate_is_not_rounded(tmp_path):
    content = text(np.vstack([np.arange(100) / 0.600615, SWEEPS]).T)
    assert read(tmp_path, content, unit="uV").info["sfreq"] == pytest.approx(600.615, abs=1e-3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text(SWEEPS), dict(unit="uV"), "give sfreq"),
        (ROWS, {}, "give unit"),
        (
            text(np.random.default_rng(0).random((50, 50))),
            dict(sfreq=1000, unit="uV"),
            "sweeps='rows'",
        ),
        (COLUMNS, dict(sfreq=1000), "does not fit sfreq"),
        (COLUMNS[:-40], {}, "Line 101"),
        (COLUMNS.replace(f"{SWEEPS[3, 5]:.4f}", "", 1), {}, "Line 7, column 5"),
        ("\n".join(np.delete(COLUMNS.splitlines(), 50)), {}, "evenly"),
        (COLUMNS.replace("-5.0000", "n/a", 1), {}, "Line 2, column 1"),
        ("", {}, "no table"),
    ],
    ids=range(9),
)
def test_asked_for_or_refused(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def export(values):
    header = [
        "ASCII - Datenexport V1.1    inomed Medizintechnik GmbH",
        "NeuroExplorer Version 5.1\t\t02/03/2021   17:12:43",
        "  Müller, Jane",
        "Electrode 1 = C3'",
        "Electrode 2 = Fz",
        "Stimulation site = Medianus R",
        "Sampling rate: 2000Hz",
        "Measure times:",
        "   1   2   3",
        "  23:50:00  23:59:30  00:04:10",
        "Data:",
        "   1   2   3",
    ]
    rows = [f"{n:5} : " + "  ".join(f"{v:.5f}" for v in row) for n, row in enumerate(values.T, 1)]
    return "\r\n".join([*header, *rows, ""])


EXPORT = export(SWEEPS[:3] / 100)


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (EXPORT, "cp1252"),
        (EXPORT.replace("\r\n", "\n").strip(), "utf-16"),
        (
            EXPORT.replace(".", ",")
            .replace("Sampling rate", "Abtastrate")
            .replace("Electrode", "Elektrode"),
            "utf-8",
        ),
    ],
    ids=range(3),
)
def test_inomed(tmp_path, content, encoding):
    averages = read(tmp_path, content, mne_sep.read_inomed, encoding)
    np.testing.assert_allclose([one.data[0] for one in averages], -1e-5 * SWEEPS[:3], atol=1e-12)
    assert averages[0].ch_names == ["C3'-Fz"]
    dates = [one.info["meas_date"] for one in averages]
    assert dates[2] - dates[1] == timedelta(minutes=4, seconds=40)
    assert "Jane" not in str(dict(averages[0].info))
    assert dates[0].year == 2000


@pytest.mark.parametrize(
    ("cut", "line"), [(4, 112), (14, 112), (len(EXPORT.split("\n")[-2]) + 1, 111)]
)
def test_cut_off_inomed(tmp_path, cut, line):
    with pytest.raises(ValueError, match=f"(?i)line {line}.*cut off"):
        read(tmp_path, EXPORT[:-cut], mne_sep.read_inomed)
