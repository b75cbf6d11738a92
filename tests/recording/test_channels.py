import mne
import pytest

import mne_sep
from mne_sep.protocols import parse_name, read_label
from mne_sep.recording import describe_channels, find_derivations


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("C3'", ("CP3", None)),
        ("C3’", ("CP3", None)),
        ("cp3", ("CP3", None)),
        ("EEG C3-CPz", ("C3", "CPZ")),
        ("FPz", ("FPZ", None)),
        ("EEG Fz-REF", ("FZ", None)),
        ("Fpz'–Cz'", ("AFZ", "CPZ")),
        ("C4-erb L", ("C4", "EP1")),
        ("Erb L-Erb R", ("EP1", "EP2")),
        ("Erb-L", ("EP1", None)),
        ("Pop R", ("PF2", None)),
        ("C5S-Fz", ("CV", "FZ")),
        ("C3..", ("C3", None)),
        ("C3-Fz-1", ("C3", "FZ")),
        ("EEG 001", (None, None)),
    ],
)
def test_names(name, ends):
    assert parse_name(name) == ends


def described(names):
    return describe_channels(mne.create_info(names, 1000.0, "eeg"))


def test_body_channels():
    body = described(["ECG", "EMG APB", "Pop R", "Erb L-Erb R", "EKG1-EKG2"])
    assert not any(one.on_head for one in body)
    assert all(one.on_head for one in described(["C5", "T8", "EEG 001", "Cz-Fz"]))


@pytest.mark.parametrize(
    ("nerve", "side", "names", "first", "sign"),
    [
        ("median", "right", ["CP3", "CP4", "Fz"], "CP3-Fz", 1),
        ("median", "left", ["EEG C4-REF", "EEG Fz-REF"], "C4-Fz", 1),
        ("median", "right", ["Fz-C3'", "C4-Fz"], "Fz-C3'", -1),
        ("median", "left", ["C3-C4"], "C3-C4", -1),
        ("median", "right", ["C3-A1", "Fz-A1"], "C3-Fz", 1),
        ("tibial", "right", ["Fpz'-Cz'", "Pop R"], "Fpz'-Cz'", -1),
        ("tibial", "right", ["C3'-C4'"], "C3'-C4'", -1),  # the P37 is ipsilateral
    ],
)
def test_derivations(nerve, side, names, first, sign):
    found = find_derivations(described(names), mne_sep.get_protocol(nerve).components[0], side)
    assert (found[0].name, found[0].sign) == (first, sign)


def test_protocols():
    assert read_label("Tib L") == ("tibial", "left")
    assert read_label("Median - Stimulation") == ("median", None)
    assert read_label("rest") == (None, None)
    with pytest.raises(ValueError, match="Unknown nerve 'radial'"):
        mne_sep.get_protocol("radial")
    with pytest.raises(ValueError, match="in seconds"):
        mne_sep.get_protocol("median").with_windows(N20=(17, 26))
