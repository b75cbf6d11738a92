"""How often ``analyze`` is right on recordings of every kind: python -m benchmarks.ward.

Nothing here comes from mne_sep's own model. ``--develop`` takes the people and seeds that
may be looked at while working; the default takes the others, for the manual's figures.
``--ablate`` switches off each rule in turn.
"""

import argparse
import functools
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks import ablation
from benchmarks.runner import gather, picture, table
from tests import cursor, curves, heads, waveforms
from tests import recordings as rec

PATIENTS = ("normal", "child", "delayed", "small", "giant", "no cortex", "not stimulated")
#: A third of the ward has waveforms and latencies that the model was not built on.
WAVEFORMS = (*waveforms.SHAPES, "rat")
ODD_PATIENTS = (*PATIENTS[:4], "normal", "at the window's end", "beyond the window")
MONTAGES = (
    "referential",
    "ear reference",
    "non-cephalic reference",
    "average reference",
    "bipolar",
    "guidelines",
    "cap by name",
    "cap by position",
)
HISTORIES = (
    "raw",
    "resampled",
    "high-passed",
    "low-passed",
    "notched",
    "clipped",
    "interleaved",
    "averaged",
    "trigger offset",
    "no trigger",
    "amplifier's filters",
    "plain Epochs",
    "500 Hz",
    "one export",
    "two exports",
)
#: The histories that start with an amplifier's causal high-pass at 30 Hz.
_AMPLIFIED = ("amplifier's filters", "one export", "two exports")
GRADES = ("right", "declined", "wrong")
#: How far a latency may be off, in s.
TOLERANCE = {"median": 0.0015, "tibial": 0.003}
FEW = ["CP3", "CP4", "Fz", "CPz", "Fpz"]
CAP = [*heads.TEN_TWENTY, *"Fpz FC5 FC1 FC2 FC6 CP5 CP3 CP1 CPz CP2 CP4 CP6 POz".split()]
BODY = {"median": ["Erb L", "Erb R", "Cv5"], "tibial": ["Pop L", "Pop R", "T12"]}
#: Electrodes off the head that serve only as a reference.
REFERENCES = {"median": ["Hand"], "tibial": ["Cv5", "IC"]}
#: The ranges of latencies, in ms.
_LATENCIES = {
    "child": {"median": [(13.5, 16.5)], "tibial": [(26, 31)]},
    "delayed": {"median": [(27, 37)], "tibial": [(50, 66)]},
    "usual": {"median": [(18, 23)], "tibial": [(36, 44)]},
    "at the window's end": {"median": [(12.3, 13.5), (37, 39.7)], "tibial": [(24.5, 26), (66, 69)]},
    "beyond the window": {"median": [(41, 47)], "tibial": [(72, 88)]},
}
#: For the cursor: the derivations, the sign, the window, and the time to the next peak.
_CURSOR = {
    "median": (("CPc-Fz", "CPc-CPi"), -1, (0.012, 0.04), 0.009),
    "tibial": (("CPz-Fpz",), 1, (0.024, 0.07), 0.016),
}


@dataclass(frozen=True)
class Case:
    """What a recording holds. The latency is None without a cortical response."""

    nerve: str
    side: str
    patient: str
    montage: str
    history: str
    waveform: str
    latency: float | None
    has_body: bool
    #: The true times of the stimuli, in s.
    onsets: np.ndarray = field(repr=False)


def cortical(rng, nerve, side, names, lag, sources):
    """The response at the electrodes, and in the usual derivation. ``lag`` is from its peak.

    The ``sources`` are the names of real averages, or waveforms.
    """
    source, person = rng.choice(sources), rng.choice(list(heads.AVERAGES))
    rows = [*names, "CP3" if side == "right" else "CP4", "Fz", "CPz", "Fpz"]
    if nerve == "median" and source in heads.AVERAGES:
        waves = heads.cortex(source, rows, lag, side)
        return waves[:-4], waves[-4] - waves[-3]
    lag = lag / (1 if nerve == "median" else 1.9)
    if source in heads.AVERAGES:
        wave = np.subtract(*heads.cortex(source, ["CP3", "Fz"], lag))
    else:
        wave = source(lag) if callable(source) else heads.one_derivation(source)(lag)
    if nerve == "median":
        field = heads.field(person, rows, heads.AVERAGES[person][1], side)
        return np.outer(field[:-4] / (field[-4] - field[-3]), wave), wave
    # No real tibial field is at hand: a positivity near CPz that leans to the stimulated side.
    is_modelled = rng.random() < 0.5 and not callable(source)
    wave = rec.tibial_wave(1.9 * lag + 0.039) if is_modelled else -wave
    lean, across = rng.uniform(0, 1), heads.rays(["CP4"])[0] * [1 if side == "right" else -1, 1, 1]
    top = heads.rays(["CPz"])[0] + 0.4 * lean * across + rng.normal(0, 0.08, 3)
    near = heads.rays(rows) @ np.array([top / np.linalg.norm(top), across * [-1, -0.5, 1]]).T
    field = np.exp(3 * (near - 1)) @ [1, -0.5 * lean]
    return np.outer(field[:-4] / (field[-2] - field[-1]), wave), wave


def below(rng, nerve, side, scalp, times, stretch=1.0, delays=(0, 0, 0), gains=(1, 1, 1)):
    """What the nerve, the cord and the brainstem add to the scalp's and the body's channels."""
    arm = nerve == "median"
    at = stretch * np.array([9.8, 13.2, 14.3] if arm else [8.2, 22, 30.5]) / 1e3 + delays
    wide = 1 if arm else 1.7
    sizes = 1e-6 * rng.uniform(0.7, 1.4, 3) * ([3.5, 1.8, 1] if arm else [2, 1, 0.5]) * gains
    person = rng.choice(list(heads.AVERAGES))
    # The P14 has its real field, which is far from even. Both are smaller at the ears.
    field = heads.field(person, [*scalp, "Fz", "A1", "A2"], heads.AVERAGES[person][0], side)
    p14 = 0.35 + 0.65 * (field[:-3] - field[-2:].mean()) / (field[-3] - field[-2:].mean())
    n18 = (
        np.array([0.4 if n in ("A1", "A2") else 1 for n in scalp]) + 0.06 * heads.rays(scalp)[:, 1]
    )
    slow = rec.bumps(times - at[2], (0.004 * wide, 0.0022 * wide, 1.2), (0.009 * wide, 0.005, 0.6))
    far = np.outer(p14, rec.bumps(times, (at[2], 0.0011 * wide, 1))) - np.outer(n18, slow)
    body = np.zeros((3, len(times)))
    volley = rec.bumps(times - at[0], (-0.0016, 7e-4, 0.3), (0, 8e-4, -1), (0.0022, 0.0012, 0.3))
    body[int(side == "right")] = sizes[0] * volley
    body[2] = sizes[1] * rec.bumps(times - at[1], (0, 0.0013 * wide, -1), (0.006, 0.003, 0.3))
    return np.vstack([sizes[2] * far, body]), at


def _far_fields(rng, nerve, scalp, times, lower, at):
    """Add the reference electrodes, and what spreads far from the plexus and the brainstem."""
    lower = np.vstack([lower, np.zeros((len(REFERENCES[nerve]), len(times)))])
    neck = len(scalp) + (2 if nerve == "median" else 3)
    lower[neck] += 0.15 * lower[scalp.index("Fz")]
    if nerve == "median":  # the P9 is on the whole head and neck
        lower[[*range(len(scalp)), neck]] += rec.bumps(
            times, (0.93 * at[0], 9e-4, rng.uniform(5e-7, 15e-7))
        )
    return lower


def _response(rng, nerve, side, patient, scalp, times, sources, amplifier=None):
    """All that one limb evokes, and a function that gives the latency of its first cortical wave.

    An amplifier's causal filter moves that peak, and the curve can show it only where it is then.
    """
    kind = patient if patient in _LATENCIES else "usual"
    spans = _LATENCIES[kind][nerve]
    latency = rng.uniform(*spans[rng.integers(len(spans))]) / 1e3
    usual = 0.02 if nerve == "median" else 0.039
    stretch = (latency / usual) ** rng.uniform(0.3, 1) * rng.uniform(0.9, 1.15)
    reach = 0.1 * usual
    if callable(sources):  # it draws a waveform, whose width is its own
        sources, reach = [sources(latency * 0.02 / usual)], 2.5 * reach
        stretch = min(stretch, 1)
    waves, usual_wave = cortical(rng, nerve, side, scalp, (times - latency) / stretch, sources)
    size = {"small": rng.uniform(0.7, 1.3), "giant": rng.uniform(10, 30)}.get(patient)
    gain = 1e-6 * (size or rng.uniform(2.5, 6) * (1 if nerve == "median" else 0.75))
    if patient == "giant":  # what follows the first wave grows most
        gain = gain * (0.2 + 0.8 * np.clip((times - latency) / (0.15 * usual * stretch), 0, 1) ** 2)
    is_slow = kind != "usual" and latency > usual
    slowed = min(latency / usual, 1.9) if not is_slow or rng.random() < 0.5 else 1.0
    lower = _far_fields(rng, nerve, scalp, times, *below(rng, nerve, side, scalp, times, slowed))
    lower *= patient != "not stimulated"
    if patient in ("no cortex", "not stimulated"):
        return lower, lambda run=None: None
    lower[: len(scalp)] += gain * waves
    shown = gain * usual_wave if amplifier is None else signal.sosfilt(amplifier, gain * usual_wave)
    shown = shown * (-1 if nerve == "median" else 1)

    def peak(run=None):
        """The latency, after a further filter ``run``."""
        wave = shown if run is None else run(np.pad(shown, 5 * len(times)))[5 * len(times) :]
        return cursor.extreme(wave[: len(times)], times, 1, latency - reach, latency + reach)[0]

    return lower, peak


def artifacts(rng, count, times):
    """A pulse of 0.1-2 mV in each channel, with a tail."""
    size = 10 ** rng.uniform(-4, -2.7) * rng.uniform(-1, 1, (count, 1))
    tails = np.exp(-times / (rng.uniform(0.001, 0.006) * rng.uniform(0.8, 1.2, (count, 1))))
    return size * ((times < rng.uniform(2e-4, 6e-4)) + rng.uniform(0.005, 0.04, (count, 1)) * tails)


def _pairs(rng, case):
    """Name the channels of a montage that is wired in pairs."""
    contra, ipsi = ("CP3", "CP4") if case.side == "right" else ("CP4", "CP3")
    own, other = ("R", "L") if case.side == "right" else ("L", "R")
    if case.montage == "guidelines" and case.nerve == "median":
        return [f"{contra}-{ipsi}", *(f"{one}-Erb {other}" for one in (ipsi, "Cv5", f"Erb {own}"))]
    if case.montage == "guidelines":
        return [f"{ipsi}-Fpz", "CPz-Fpz", "Fpz-Cv5", "T12-IC"]
    if case.montage == "non-cephalic reference":
        reference = f"Erb {other}" if case.nerve == "median" else "Cv5"
        lowest = [f"Erb {own}", "Cv5"] * (case.nerve == "median")
        return [f"{one}-{reference}" for one in [*FEW, *lowest]]
    arm = [[f"{contra}-Fz"], ["CP3-Fz", "CP4-Fz"], ["CP3-Fz", "CP4-Fz", "CP3-CP4"]]
    leg = [["CPz-Fpz"], ["CPz-Fpz", "CP3-CP4"], ["Fpz-CPz", "CP3-Fz", "CP4-Fz"]]
    names = (arm if case.nerve == "median" else leg)[rng.integers(3)]
    return names + ["Erb L-Erb R", "Cv5-Fz"] * (case.has_body and case.nerve == "median")


def _mount(rng, case, data, scalp):
    """Give the channels and their names as the montage has them."""
    rows = dict(zip([*scalp, *BODY[case.nerve], *REFERENCES[case.nerve]], data, strict=True))
    extra = BODY[case.nerve] if case.has_body else []
    if case.montage in ("bipolar", "guidelines", "non-cephalic reference"):
        names = _pairs(rng, case)
        data = [np.subtract(*(rows[end] for end in name.split("-"))) for name in names]
        extra = extra[: 2 if case.montage == "guidelines" else 3] * (case.nerve == "tibial")
        return np.array(data + [rows[name] for name in extra]), names + extra
    names = [name for name in scalp if name not in ("A1", "A2")]
    reference = np.mean([rows[name] for name in names], axis=0)
    if case.montage == "ear reference":
        reference = rows["A2"]
    elif case.montage == "referential":  # the names do not tell that it is off the head
        reference = rows[REFERENCES[case.nerve][-1]] * rng.integers(2)
    data = np.array([rows[name] - reference for name in names] + [rows[name] for name in extra])
    if case.montage == "ear reference":
        names = [f"{name}-A2" for name in names]
    if case.montage == "cap by position":
        names = [f"E{number}" for number in range(1, len(names) + 1)]
    return data, names + extra


def amplifier_filter(rng, sfreq, line=None):
    """A causal high-pass at 30 Hz, of the first or second order, and a notch at ``line``."""
    sos = signal.butter(rng.integers(1, 3), 30, "high", fs=sfreq, output="sos")
    if line is None:
        return sos
    return np.vstack([sos, np.hstack(signal.iirnotch(line, rng.uniform(5, 35), fs=sfreq))])


def _exported(rng, case, raw, samples):
    """Averages as a machine exports them, without the loudest sweeps or a baseline."""
    end = 0.1 if case.nerve == "tibial" else rng.choice([0.05, 0.1])
    epochs = rec.cut(raw, samples, 0, end)
    size = np.ptp(epochs.get_data(copy=False)[..., epochs.times > 0.005], axis=2).max(axis=1)
    kept = np.flatnonzero(size < np.percentile(size, 85))
    parts = np.array_split(kept, 1 if case.history == "one export" else 2)
    return [epochs[part].average() for part in parts]


def _live_through(rng, history, raw, line):
    """Do to a recording what its history says. Half of the filters leave no trace in the Info.

    Give the high-pass or low-pass as a function, if there is one.
    """
    sfreq, told = raw.info["sfreq"], rng.random() < 0.5
    bands = {
        "high-passed": (rng.choice([10, 20, 30]), None),
        "low-passed": (None, rng.choice([150, 300])),
    }
    run = None
    if history in bands and told:
        raw.filter(*bands[history], picks="all")
        run = functools.partial(
            mne.filter.filter_data, sfreq=sfreq, l_freq=bands[history][0], h_freq=bands[history][1]
        )
    elif history in bands:
        low, high = bands[history]
        sos = signal.butter(2, low or high, "high" if low else "low", fs=sfreq, output="sos")
        # A recorder's high-pass is causal. Its low-pass would delay the truth.
        run = functools.partial(
            signal.sosfilt if low and rng.random() < 0.5 else signal.sosfiltfilt, sos
        )
        raw.apply_function(lambda data: run(data), picks="all", channel_wise=False)
    elif history == "notched":
        raw.notch_filter([line, 2 * line, 3 * line], picks="all")
    elif history == "resampled":
        raw.resample(rng.choice([500, 512, 600] if sfreq < 2000 else [512, 1000, 1024]))
    elif history == "clipped":
        rail = rng.uniform(80e-6, 300e-6)
        raw.apply_function(lambda row: (row - np.median(row)).clip(-rail, rail), picks="all")
    return run


def admit(rng, people=range(8), rats=(1, 2), waveform="human", **fixed):
    """Draw a case: its recording, the arguments for ``analyze``, and the truth."""
    kinds = {"nerve": ("median", "median", "tibial"), "side": ("left", "right")}
    kinds |= {"patient": PATIENTS, "montage": MONTAGES, "history": HISTORIES}
    drawn = {name: str(rng.choice(choices)) for name, choices in kinds.items()} | fixed
    nerve, side, history = drawn["nerve"], drawn["side"], drawn["history"]
    is_cap = drawn["montage"].startswith("cap")
    sources = ("71", "71b", "inomed", "256")
    if waveform != "human":
        sources = functools.partial(waveforms.draw, rng, waveform, rats=rats)
    scalp = [*(CAP if is_cap else FEW), "A1", "A2"]
    sfreq = float(rng.choice([1000, 1200, 2048] if is_cap else [1200, 2000, 2500, 5000]))
    sfreq = (1000.0 if is_cap else 2000.0) if history == "500 Hz" else sfreq
    rate, line = rng.choice([3.0, 3.1, 4.0, 4.7, 5.0, 5.13, 7.3]), rng.choice([50, 60])
    rate = rate / 2 if history == "interleaved" and rate > 4 else rate
    samples = rec.stimuli(min(int(165 * rate), rng.integers(500, 1000)), rate, sfreq)
    size, person = samples[-1] + round(sfreq), rng.choice(people)
    body = heads.body(rng, person, 3 + len(REFERENCES[nerve]), size, sfreq)
    data = np.vstack([heads.eeg(rng, person, scalp, size, sfreq), body])
    if not is_cap and rng.random() < 0.25:  # one unfiltered person, in one electrode
        real = signal.resample_poly(
            rec.noise(rng, int(size * 1200 / sfreq) + 9, (2,))[0], int(sfreq), 1200
        )
        data[rng.integers(5)] += real[:size] - real.mean()
    clock, times = np.arange(size) / sfreq, np.arange(round(0.2 * sfreq)) / sfreq
    hum = np.sin(2 * np.pi * line * clock + rng.uniform(0, 6)) + 0.2 * np.sin(
        6 * np.pi * line * clock
    )
    data += 10 ** rng.uniform(-6.3, -4.5) * rng.normal(size=(len(data), 1)) * hum
    amplifier = None
    if history in _AMPLIFIED:
        amplifier = amplifier_filter(rng, sfreq, line if history == _AMPLIFIED[0] else None)
    waves, peak = _response(rng, nerve, side, drawn["patient"], scalp, times, sources, amplifier)
    heads.add(data, samples, waves + artifacts(rng, len(data), times))
    onsets, labels = samples / sfreq, ["stim"] * len(samples)
    options = {"side": side if rng.random() < 0.5 else None}
    if history == "interleaved":
        others = samples + round(rng.uniform(0.3, 0.7) * sfreq / rate)
        opposite = "left" if side == "right" else "right"
        waves = _response(rng, nerve, opposite, "normal", scalp, times, sources)[0]
        heads.add(data, others, waves + artifacts(rng, len(data), times))
        onsets, labels = np.append(onsets, others / sfreq), labels + ["other"] * len(others)
        options["event"] = "stim"
    wired = drawn["montage"] == "guidelines" or (drawn["montage"], nerve) == (MONTAGES[2], "median")
    truth = {"latency": peak(), "has_body": bool(wired or rng.random() < 0.5)}
    case = Case(**drawn, **truth, waveform=waveform, onsets=samples / sfreq)
    data, names = _mount(rng, case, data, scalp)
    if amplifier is not None:
        data = signal.sosfilt(amplifier, data - data[:, :1])
    if history == "500 Hz":  # through an anti-aliasing filter, whose delay is corrected
        data, sfreq = signal.resample_poly(data, 1, round(sfreq / 500), axis=1), 500.0
    raw = rec.as_raw(data, names, sfreq)
    if case.montage == "cap by position":
        places = heads.places(CAP) * rng.uniform(0.9, 1.05) + rng.normal(0, 0.003, (len(CAP), 3))
        montage = mne.channels.make_dig_montage(
            dict(zip(names, places, strict=False)), coord_frame="head"
        )
        raw.set_montage(montage, on_missing="ignore")
    if history == "trigger offset":
        onsets = onsets + rng.uniform(-0.05, 0.05)
    if history != "no trigger":
        raw.set_annotations(mne.Annotations(onsets, 0, labels))
    run = _live_through(rng, history, raw, line)
    if waveform != "human":  # a high-pass moves a broad wave by several ms
        case = replace(case, latency=peak(run))
    if history == "averaged":
        return rec.cut(raw, samples, rng.choice([0, -0.05]), 0.12).average(), options, case
    if history == "plain Epochs":
        return rec.cut(raw, samples, -0.05, 0.12, baseline=(None, 0)), options, case
    if "export" in history:
        return _exported(rng, case, raw, samples), options, case
    return raw, options, case


def _grade_latency(case, latency):
    """Grade a latency, or None. One that is off is wrong, whatever its interval."""
    if case.latency is None:
        return "right" if latency is None else "wrong"
    if latency is None:
        return "declined"
    return "right" if abs(latency - case.latency) <= TOLERANCE[case.nerve] else "wrong"


def grade(case, detection, peaks):
    """Give the grade, and why it is no better.

    Without a cortical response, any answer that claims none is right. Beyond the window, so is
    one that tells of a later wave.
    """
    peak, verdict = peaks["N20" if case.nerve == "median" else "P37"], detection.verdict
    if unseen := curves.faults(peaks, verdict, case.nerve):
        return "wrong", "not on the curve: " + unseen[0]
    if case.latency is None:
        unfounded = verdict == "absent" and case.patient == "not stimulated" and case.has_body
        return "wrong" if verdict == "present" or unfounded else "right", f"{verdict}, no cortex"
    if verdict == "absent":
        return "wrong", "absent"
    if peaks.side not in (None, case.side) and verdict == "present":
        return "wrong", "side"
    if peak.found:
        return _grade_latency(case, peak.latency), "latency"
    if case.patient == "beyond the window" and "later wave" in detection.reason:
        return "right", "a later wave"
    return "declined", f"{verdict}, no latency"


def _derivation(case, names):
    """Give the weights of the channels that make the guidelines' first derivation."""
    contra, ipsi = ("CP3", "CP4") if case.side == "right" else ("CP4", "CP3")
    if case.montage == "cap by position":
        names = [*CAP, *names[len(CAP) :]]
    pairs = [[*name.split("-"), "reference"][:2] for name in names]
    ends = np.unique(pairs)
    matrix = np.transpose([1.0 * (ends == plus) - (ends == minus) for plus, minus in pairs])
    for name in _CURSOR[case.nerve][0]:
        plus, minus = name.replace("CPc", contra).replace("CPi", ipsi).split("-")
        target = 1.0 * (ends == plus) - (ends == minus)
        weights = np.linalg.lstsq(matrix, target, rcond=None)[0].round(6)
        if plus in ends and minus in ends and np.allclose(matrix @ weights, target):
            return weights


def plain_sweeps(case, inst):
    """Give the sweeps or averages of that derivation, and their times."""
    if isinstance(inst, mne.io.BaseRaw):
        inst = rec.cut(inst, np.round(case.onsets * inst.info["sfreq"]).astype(int), 0, 0.12)
    parts = inst if isinstance(inst, list) else [inst]
    weights, times = _derivation(case, parts[0].ch_names), parts[0].times
    return np.vstack([weights @ part.get_data() for part in parts]), times


def by_cursor(case, inst):
    """Grade a cursor, which is told the side, the derivation and the true stimuli."""
    latency = cursor.first_wave(*plain_sweeps(case, inst), *_CURSOR[case.nerve][1:])
    return _grade_latency(case, latency)


def mark(case, inst, options):
    """Analyse a recording: its grade, why it is no better, and what was said."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            analysis = mne_sep.analyze(inst, case.nerve, head=False, **options)
        except ValueError as error:
            return "declined", "refused", str(error)
    said = f"{analysis} {options} {analysis.notes}"
    return *grade(case, analysis.detection, analysis.peaks), said


def admit_any(rng, develop=False, odd=False, **fixed):
    """Draw a case of development or another. An ``odd`` one has one of ``WAVEFORMS``."""
    if odd:
        kinds = {"waveform": WAVEFORMS, "patient": ODD_PATIENTS}
        fixed = {name: str(rng.choice(choices)) for name, choices in kinds.items()} | fixed
    people, rats = (range(4), (1, 2)) if develop else (range(4, 8), (3, 4))
    return admit(rng, people, rats, **fixed)


def visit(rng, *args, **fixed):
    """Draw a case, and give it with our grade, the reason, what was said, and a cursor's grade."""
    inst, options, case = admit_any(rng, *args, **fixed)
    return case, *mark(case, inst, options), by_cursor(case, inst)


def ablated(rng):
    """Grade one case of development with every rule, then without each, and last by a cursor."""
    inst, options, case = admit_any(rng, develop=True, odd=rng.random() < 1 / 3)
    return [*ablation.without_each(lambda: mark(case, inst, options)[0]), by_cursor(case, inst)]


def ablate(count):
    grades = np.array(gather(ablated, count))
    rows = [
        [
            name,
            *(f"{100 * np.mean((own == g) * 1 - (grades[:, 0] == g)):+.1f}" for g in GRADES[::2]),
        ]
        for name, own in zip([*ablation.RULES, "all of them: a cursor"], grades.T[1:], strict=True)
    ]
    print("With every rule:", *(f"{np.mean(grades[:, 0] == g):.1%} {g}" for g in GRADES))
    table(f"Points that change without a rule, {count} recordings", ["rule", *GRADES[::2]], rows)


def _draw(rows):
    with picture("ward", (8, 9.5)) as figure:
        axes = figure.subplots(1, 2, sharey=True)
        for column, (ax, title) in enumerate(zip(axes, ("mne_sep", "A cursor"), strict=True)):
            start, labels = np.zeros(len(rows)), [f"{k} ({c[0].total()})" for k, c in rows.items()]
            for name, colour in zip(GRADES, ("#009E73", "0.75", "#C1272D"), strict=True):
                shares = np.array([100 * c[column][name] / c[0].total() for c in rows.values()])
                bars = ax.barh(labels, shares, left=start, color=colour, label=name)
                texts = [f"{share:.0f}" if share >= 0.5 else "" for share in shares]
                ax.bar_label(bars, texts, label_type="center", fontsize=8)
                start += shares
            ax.set(title=title, xlabel="Recordings (%)", xlim=(0, 100))
        ax.set_ylim(len(rows) - 0.4, -0.6)
        figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _by_kind(results):
    """Count our grades and the cursor's, for each kind of recording."""
    rows = {}
    for kind in dict.fromkeys(
        ("all", "human", *WAVEFORMS, *PATIENTS, *ODD_PATIENTS, *MONTAGES, *HISTORIES)
    ):
        own = [
            (ours, plain)
            for case, ours, *_, plain in results
            if kind in ("all", case.waveform, case.patient, case.montage, case.history)
        ]
        if own:
            rows[kind] = [Counter(grades) for grades in zip(*own, strict=True)]
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--develop", action="store_true")
    parser.add_argument("--ablate", action="store_true")
    parser.add_argument("--count", type=int, default=1500)
    args = parser.parse_args()
    if args.ablate:
        return ablate(args.count)
    results = gather(visit, args.count - args.count // 3, args.develop)
    results += gather(visit, args.count // 3, args.develop, True)
    rows = _by_kind(results)
    if args.develop:
        for run, (case, given, why, said, _) in enumerate(results):
            if given != "right":
                print(run, given, why, case, "|", said)
    else:
        _draw(rows)
    cells = [
        [kind, both[0].total(), *(f"{c[g] / c.total():.1%}" for c in both for g in GRADES)]
        for kind, both in rows.items()
    ]
    plain = [f"cursor {name}" for name in GRADES]
    table("The ward", ["kind", "recordings", *GRADES, *plain], cells)
    reasons = []
    for key in sorted({one[1:3] for one in results}):
        own = Counter(one[-1] for one in results if one[1:3] == key)
        reasons.append([*key, own.total(), *(own[name] for name in GRADES)])
    table("Why", ["grade", "answer", "recordings", *plain], reasons)


if __name__ == "__main__":
    main()
