"""Protocols of one's own. The recordings are Gaussians in 1/f noise, drawn without mne_sep."""

import dataclasses
import re

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_sep
from mne_sep import Component, Protocol
from tests import files
from tests import recordings as rec

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # notes, as of a slow rate

ELECTRODES = ["CP3", "CP4", "Cz", "Fz", "A1", "A2"]
#: Derivations, and the electrode under which their wave is drawn for a stimulus on the right.
UNDER = {"CPc-Fz": "CP3", "CPc-Ai": "CP3", "CPc-CPi": "CP3", "Cz-Fz": "Cz", "Cz-Ai": "Cz"}
SIZE = 8e-6
TOUCH = Protocol(
    "touch",
    (Component("P50", 1, (0.035, 0.075), ("CPc-Ai",), 0.05, 0.008),),
    (0.03, 0.12),
    band=(0.1, 45),
    amplitude=2e-6,
    stimulus="mechanical",
)


@st.composite
def protocols(draw):
    latency = draw(st.sampled_from([0.015, 0.024, 0.05, 0.1, 0.2, 0.35, 0.7]))
    width = latency * draw(st.floats(0.06, 0.14))
    polarity, where = draw(st.sampled_from([-1, 1])), (draw(st.sampled_from(list(UNDER))),)
    name = draw(st.sampled_from(["P50", "N20", "N9", "first wave", "<µ>"]))
    late = draw(st.booleans())
    window = (0.7 * latency, 1.4 * latency)
    components = [Component(name, polarity, window, where, latency, width, late=late)]
    if latency < 0.5 and draw(st.booleans()):
        second = latency + 4 * width
        lag = None if late else (2 * width, 7 * width)
        window = (0.75 * second, 1.4 * second)
        components.append(
            Component("next", -polarity, window, where, second, width, lag, late=late)
        )
    return Protocol(
        draw(st.sampled_from(["touch", "my own"])),
        tuple(components),
        components[0].window,
        band=(0.004 / latency, 0.8 / width),
        amplitude=SIZE / 2,
        stimulus=draw(st.sampled_from(["electric", "mechanical", "laser"])),
    )


def recording(protocol, size=SIZE, later=1.0, sfreq=None, count=60, gains=1.0, seed=0):
    """A Raw with every wave of a protocol, ``later`` times as late as is typical."""
    rng, first = np.random.default_rng(seed), protocol.components[0]
    sfreq = sfreq or max(250.0, 100 * np.ceil(0.03 / first.width))
    stop = 1.3 * max(component.window[1] for component in protocol.components) + 0.2
    samples = np.round(sfreq * (1 + np.cumsum(rng.uniform(1.5, 1.8, count) * stop))).astype(int)
    data = rec.pink(rng, (len(ELECTRODES), samples[-1] + round(3 * sfreq)), sfreq, 3e-6)
    times = np.arange(round(stop * sfreq)) / sfreq
    shift = (later - 1) * first.latency
    peaks = [(c.latency + shift, c.width, c.polarity * size) for c in protocol.components]
    for sample, gain in np.broadcast(samples, gains):
        sweep = data[:, sample : sample + len(times)]
        sweep[ELECTRODES.index(UNDER[first.derivations[0]])] += gain * rec.bumps(times, *peaks)
        if protocol.stimulus == "electric":
            sweep[:, 0] += np.linspace(-2e-4, 3e-4, len(ELECTRODES))
    raw = rec.as_raw(data, ELECTRODES, sfreq)
    return raw.set_annotations(mne.Annotations(samples / sfreq, 0, "stim"))


@settings(max_examples=12)
@given(protocols(), st.floats(0.9, 1.15), st.sampled_from([1, 4]), st.integers(0, 99))
def test_any_protocol_finds_its_own_wave(protocol, later, oversampled, seed):
    first = protocol.components[0]
    sfreq = oversampled * max(250.0, 100 * np.ceil(0.03 / first.width))
    raw = recording(protocol, later=later, sfreq=sfreq, seed=seed)
    analysis = mne_sep.analyze(raw, protocol, side="right")
    assert analysis.levels == {"cortical": "present"}
    peak = analysis.peaks[first.name]
    assert peak.latency == pytest.approx(later * first.latency, abs=first.width / 2)
    assert peak.amplitude == pytest.approx(first.polarity * SIZE, rel=0.35)
    assert analysis.epochs.tmax >= max(component.window[1] for component in protocol.components)
    assert "Response present" in "".join(analysis.report().html)


@settings(max_examples=12)
@given(protocols(), st.integers(0, 99))
def test_no_protocol_finds_a_wave_in_noise(protocol, seed):
    analysis = mne_sep.analyze(recording(protocol, 0.0, seed=seed), protocol, alpha=0.001)
    assert analysis.detection.verdict != "present"


def test_strong_rhythms_in_one_average_are_no_slow_wave(rng):
    wave = Component("N2", -1, (0.15, 0.3), ("Cz-Fz",), 0.2, 0.025)
    protocol = Protocol("laser", (wave,), wave.window, band=(0.5, 40), stimulus="laser")
    noise = mne.filter.filter_data(rng.normal(0, 2e-5, (30, 2000)), 250, 2, 12, verbose="error")
    info = mne.create_info(["Cz-Fz"], 250.0, "eeg")
    averages = [mne.EvokedArray(row[None, 900:1150], info, -0.3, nave=100) for row in noise]
    verdicts = [mne_sep.detect_response(average, protocol).verdict for average in averages]
    assert verdicts.count("present") <= 4


def test_what_a_protocol_guesses():
    def first(derivation, latency=0.05, **fields):
        wave = Component("P", 1, (0.8 * latency, 1.2 * latency), (derivation,), latency, **fields)
        (wave,) = Protocol("own", (wave,), wave.window).components
        return wave.level, wave.generator

    assert first("CPc-Ai") == ("cortical", "hand")
    assert first("Cz-Fz") == ("cortical", "foot")
    assert first("Cz-Fz", generator="hand") == ("cortical", "hand")
    assert first("Cz-Fz", 0.2) == ("cortical", "other")
    assert first("EPi-EPc", 0.01)[0] == "peripheral"
    assert first("CPc-Ai", level="subcortical")[0] == "subcortical"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (dict(window=(35, 75)), "in seconds"),
        (dict(window=(0.1, 0.9), width=1e-4), "times its width"),
        (dict(level="cortex"), "Unknown level 'cortex'; use one of peripheral"),
        (dict(generator="face"), "Unknown generator"),
        (dict(derivations="CPc-Fz"), "as a tuple"),
    ],
)
def test_bad_components(fields, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(TOUCH.components[0], **fields)


def test_names_of_waves_change_no_number():
    median = mne_sep.get_protocol("median")
    names = dict(N20="N1", P25="P1", N9="Erb", N13="neck", P14="far field")
    renamed = [dataclasses.replace(wave, name=names[wave.name]) for wave in median.components]
    own = dataclasses.replace(median, name="wrist", components=tuple(renamed))
    raw, _ = mne_sep.simulate_sep(n_stimuli=80, sfreq=2400, amplitude=8e-6, noise=4e-6)
    usual, other = (mne_sep.analyze(raw, protocol).peaks for protocol in (median, own))
    assert len(usual.interpeak) >= 3
    assert other.interpeak == {
        re.sub(r"[NP]\d+", lambda match: names[match[0]], pair): time
        for pair, time in usual.interpeak.items()
    }


def test_a_touch_is_no_nerve_and_has_no_artifact():
    raw = recording(TOUCH, sfreq=1000.0)
    analysis = mne_sep.analyze(raw, TOUCH, side="right")
    page = "".join(analysis.report().html)
    assert "mechanical stimulation" in page
    assert "touch nerve" not in page
    assert "straight line" not in page


def test_the_sampling_rate_follows_from_the_width():
    epochs = mne_sep.make_epochs(recording(TOUCH), TOUCH).resample(128)
    assert epochs.detect_response(TOUCH).verdict == "present"
    with pytest.warns(RuntimeWarning, match="N20, P25, P22, which cannot be had"):
        assert "N20 itself is not seen" in epochs.detect_response("median").reason


def test_every_step_takes_a_protocol(tmp_path):
    raw = recording(TOUCH, count=120, gains=np.repeat([1, 0.2], [80, 40]))
    epochs = mne_sep.make_epochs(raw, TOUCH, side="right")
    early = epochs[:80]
    for options in ({}, dict(method="template", template=early.average())):
        peak = early.find_sep_peaks(TOUCH, **options)["P50"]
        assert peak.latency == pytest.approx(0.05, abs=0.003)
    assert early.find_single_trials(TOUCH).to_data_frame().shape[0] == 80
    assert early.fit_spatial_filter(TOUCH).plot(show=False)

    epochs.events[80:, 2], epochs.event_id = 2, dict(before=1, after=2)
    conditions = epochs.measure_conditions(TOUCH)
    before, after = (conditions[name]["P50"].amplitude for name in ("before", "after"))
    assert after / before == pytest.approx(0.2, abs=0.1)

    (trend,) = mne_sep.track_limbs(raw, {"stim": (TOUCH, "right")}, n_baseline=60).values()
    assert [(alarm.kind, alarm.index >= 80) for alarm in trend.alarms] == [("amplitude", True)]

    (tmp_path / "norms.csv").write_text("nerve,measure,unit,mean,sd\ntouch,P50 latency,ms,40,2\n")
    exam = mne_sep.examine({(TOUCH, "right"): early}, norms=tmp_path / "norms.csv")
    assert exam.to_data_frame().z.dropna().tolist() == pytest.approx([5], abs=1)
    assert "P50" in "".join(exam.report().html)

    files.save(raw, tmp_path / "in" / "a_raw.fif")
    table = mne_sep.analyze_study(tmp_path / "in", tmp_path / "out", TOUCH).to_data_frame()
    assert table.latency.tolist() == pytest.approx([0.05], abs=0.003)


def test_a_simulated_protocol_is_found_and_localized():
    options = dict(n_stimuli=60, rate=1.7, sfreq=500, amplitude=2e-5, noise=5e-6, sensors="eeg")
    raw, truth = mne_sep.simulate_sep(TOUCH, **options)
    source = mne_sep.analyze(raw, TOUCH, head=mne_sep.HeadModel.sphere(raw.info)).localization
    assert np.linalg.norm(source.pos - truth.pos) < 0.01
    assert "P50" in "".join(source.report().html)
