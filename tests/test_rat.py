import numpy as np
import pytest

import mne_sep
from tests import files
from tests import recordings as rec

SFREQ = 5000.0


def rat(names, latency, size=3e-4, artifact=2e-3):
    """Screws with the response at the first. It is larger than any on a human scalp."""
    rng, samples = np.random.default_rng(0), rec.stimuli(60, 3.1, SFREQ)
    data = rec.pink(rng, (len(names), samples[-1] + 3000), SFREQ, 1.5e-5)
    peaks = (latency, 0.0018, 0.45), (latency + 0.007, 0.0035, -0.6), (0.045, 0.01, 0.1)
    rec.add(data[0], samples, lambda t: size * rec.bumps(t, *peaks), SFREQ)
    for row, share in zip(data, (1, 0.6, -0.4), strict=False):
        rec.add(
            row, samples, lambda t: rec.artifact(t, artifact, artifact / 50, 0.002), SFREQ, share
        )
    raw = rec.as_raw(data, names, SFREQ)
    raw.annotations.append(samples / SFREQ, 0, "pulse")
    return raw


@pytest.mark.parametrize(
    ("limb", "latency", "names", "artifact"),
    [
        ("forelimb", 0.009, ["Screw-1", "Screw-2", "Screw-3"], 2e-3),
        ("forelimb", 0.009, ["C3", "Fz", "C4"], 0),
        ("hindlimb", 0.018, ["L1", "R1", "Cb"], 2e-3),
    ],
)
def test_named_screws(limb, latency, names, artifact):
    protocol = mne_sep.get_protocol(f"rat-{limb}").with_electrodes(*names[:2])
    analysis = mne_sep.analyze(rat(names, latency, artifact=artifact), protocol, side="right")
    peak = analysis.peaks["P1"]
    assert (analysis.detection.verdict, peak.ch_name) == ("present", "-".join(names[:2]))
    assert peak.latency == pytest.approx(latency, abs=7e-4)
    assert analysis.peaks.peak_to_peak == pytest.approx(2.9e-4, rel=0.1)
    assert not analysis.notes


def test_no_response_unnamed_screws_and_a_wrong_name(tmp_path, capsys):
    names, protocol = ["one", "two"], mne_sep.get_protocol("rat-forelimb")
    silent = mne_sep.analyze(rat(names, 0.01, size=0), protocol.with_electrodes("one"))
    assert not silent.detection.present
    with pytest.warns(RuntimeWarning, match="with_electrodes"):
        assert mne_sep.analyze(rat(names, 0.01), protocol).peaks["P1"].ch_name == "one"
    rat(names, 0.01).save(tmp_path / "rat_raw.fif")
    command = ("analyze", tmp_path / "rat_raw.fif", "--nerve", "rat-forelimb", "--out", tmp_path)
    assert files.command(*command, "--electrodes", "one,three") == 2
    assert "Channel three is missing" in capsys.readouterr().err
    with pytest.raises(ValueError, match="No late waves"):
        mne_sep.get_protocol("rat-hindlimb", late=True)
