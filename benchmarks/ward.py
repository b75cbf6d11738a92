"""How often ``analyze`` is right on recordings of every kind: python -m benchmarks.ward.

Nothing here comes from mne_sep's own model. ``--develop`` takes the people and seeds that
may be looked at while working; the default takes the others, for the manual's figures.
"""

import argparse
import warnings
from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks.runner import gather, picture, table
from tests import heads
from tests import recordings as rec

PATIENTS = ("normal", "child", "delayed", "small", "giant", "no cortex", "not stimulated")
MONTAGES = ("referential", "ear reference", "bipolar", "cap by name", "cap by position")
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
)
GRADES = ("right", "declined", "wrong")
#: How far a latency may be off, in s.
TOLERANCE = {"median": 0.0015, "tibial": 0.003}
CAP = [*heads.TEN_TWENTY, *"Fpz FC5 FC1 FC2 FC6 CP5 CP3 CP1 CPz CP2 CP4 CP6 POz".split()]
BODY = {"median": ["Erb L", "Erb R", "Cv5"], "tibial": ["Pop L", "Pop R", "T12"]}
_LATENCIES = {
    "median": {"child": (13.5, 16.5), "delayed": (27, 37), "usual": (18, 23)},
    "tibial": {"child": (26, 31), "delayed": (50, 66), "usual": (36, 44)},
}


@dataclass(frozen=True)
class Case:
    """What a recording holds. The latency is None without a cortical response."""

    nerve: str
    side: str
    patient: str
    montage: str
    history: str
    latency: float | None
    has_body: bool


def cortical(rng, nerve, side, names, lag, sources):
    """The response at the electrodes, and in the usual derivation. ``lag`` is from its peak."""
    source, person = rng.choice(sources), rng.choice(list(heads.AVERAGES))
    rows = [*names, "CP3" if side == "right" else "CP4", "Fz", "CPz", "Fpz"]
    if nerve == "median" and source in heads.AVERAGES:
        waves = heads.cortex(source, rows, lag, side)
        return waves[:-4], waves[-4] - waves[-3]
    lag = lag / (1 if nerve == "median" else 1.9)
    if source in heads.AVERAGES:
        wave = np.subtract(*heads.cortex(source, ["CP3", "Fz"], lag))
    else:
        wave = heads.one_derivation(source)(lag)
    if nerve == "median":
        field = heads.field(person, rows, heads.AVERAGES[person][1], side)
        return np.outer(field[:-4] / (field[-4] - field[-3]), wave), wave
    # No real tibial field is at hand: a positivity near CPz that leans to the stimulated side.
    wave = rec.tibial_wave(1.9 * lag + 0.039) if rng.random() < 0.5 else -wave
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


def _response(rng, nerve, side, patient, scalp, times, sources):
    """All that one limb evokes, and the latency of its first cortical wave."""
    kind = patient if patient in ("child", "delayed") else "usual"
    latency = rng.uniform(*_LATENCIES[nerve][kind]) / 1e3
    usual = 0.02 if nerve == "median" else 0.039
    stretch = (latency / usual) ** rng.uniform(0.3, 1) * rng.uniform(0.9, 1.15)
    waves, usual_wave = cortical(rng, nerve, side, scalp, (times - latency) / stretch, sources)
    size = {"small": rng.uniform(0.7, 1.3), "giant": rng.uniform(10, 30)}.get(patient)
    gain = 1e-6 * (size or rng.uniform(2.5, 6) * (1 if nerve == "median" else 0.75))
    if patient == "giant":  # what follows the first wave grows most
        gain = gain * (0.2 + 0.8 * np.clip((times - latency) / (0.15 * usual * stretch), 0, 1) ** 2)
    slowed = latency / usual if kind != "delayed" or rng.random() < 0.5 else 1.0
    lower = below(rng, nerve, side, scalp, times, slowed)[0] * (patient != "not stimulated")
    if patient in ("no cortex", "not stimulated"):
        return lower, None
    lower[: len(scalp)] += gain * waves
    near = np.abs(times - latency) < 0.1 * usual
    sign = -1 if nerve == "median" else 1
    return lower, times[near][(sign * gain * usual_wave)[near].argmax()]


def artifacts(rng, count, times):
    """A pulse of 0.1-2 mV in each channel, with a tail."""
    size = 10 ** rng.uniform(-4, -2.7) * rng.uniform(-1, 1, (count, 1))
    tails = np.exp(-times / (rng.uniform(0.001, 0.006) * rng.uniform(0.8, 1.2, (count, 1))))
    return size * ((times < rng.uniform(2e-4, 6e-4)) + rng.uniform(0.005, 0.04, (count, 1)) * tails)


def _mount(rng, case, data, scalp):
    """Give the channels and their names as the montage has them."""
    rows = dict(zip([*scalp, *BODY[case.nerve]], data, strict=True))
    extra = BODY[case.nerve] if case.has_body else []
    if case.montage == "bipolar":
        other = "CP3" if case.side == "right" else "CP4"
        arm = [[f"{other}-Fz"], ["CP3-Fz", "CP4-Fz"], ["CP3-Fz", "CP4-Fz", "CP3-CP4"]]
        leg = [["CPz-Fpz"], ["CPz-Fpz", "CP3-CP4"], ["Fpz-CPz", "CP3-Fz", "CP4-Fz"]]
        names = (arm if case.nerve == "median" else leg)[rng.integers(3)]
        names = names + ["Erb L-Erb R", "Cv5-Fz"] * (case.has_body and case.nerve == "median")
        data = [np.subtract(*(rows[end] for end in name.split("-"))) for name in names]
        extra = extra if case.nerve == "tibial" else []
        return np.array(data + [rows[name] for name in extra]), names + extra
    names = [name for name in scalp if name not in ("A1", "A2")]
    reference = {"ear reference": rows["A2"], "referential": 0}.get(case.montage)
    if reference is None:
        reference = np.mean([rows[name] for name in names], axis=0)
    data = np.array([rows[name] - reference for name in names] + [rows[name] for name in extra])
    if case.montage == "ear reference":
        names = [f"{name}-A2" for name in names]
    if case.montage == "cap by position":
        names = [f"E{number}" for number in range(1, len(names) + 1)]
    return data, names + extra


def _live_through(rng, history, raw, line):
    """Do to a recording what its history says. Half of the filters leave no trace in the Info."""
    sfreq, told = raw.info["sfreq"], rng.random() < 0.5
    bands = {
        "high-passed": (rng.choice([10, 20, 30]), None),
        "low-passed": (None, rng.choice([150, 300])),
    }
    if history in bands and told:
        raw.filter(*bands[history], picks="all")
    elif history in bands:
        low, high = bands[history]
        sos = signal.butter(2, low or high, "high" if low else "low", fs=sfreq, output="sos")
        # A recorder's high-pass is causal. Its low-pass would delay the truth.
        run = signal.sosfilt if low and rng.random() < 0.5 else signal.sosfiltfilt
        raw.apply_function(lambda data: run(sos, data), picks="all", channel_wise=False)
    elif history == "notched":
        raw.notch_filter([line, 2 * line, 3 * line], picks="all")
    elif history == "resampled":
        raw.resample(rng.choice([500, 512, 600] if sfreq < 2000 else [512, 1000, 1024]))
    elif history == "clipped":
        rail = rng.uniform(80e-6, 300e-6)
        raw.apply_function(lambda row: (row - np.median(row)).clip(-rail, rail), picks="all")


def admit(rng, people=range(8), sources=("71", "71b", "inomed", "256"), **fixed):
    """Draw a case: its recording, the arguments for ``analyze``, and the truth."""
    kinds = {"nerve": ("median", "median", "tibial"), "side": ("left", "right")}
    kinds |= {"patient": PATIENTS, "montage": MONTAGES, "history": HISTORIES}
    drawn = {name: str(rng.choice(choices)) for name, choices in kinds.items()} | fixed
    nerve, side, history = drawn["nerve"], drawn["side"], drawn["history"]
    is_cap = drawn["montage"].startswith("cap")
    scalp = [*(CAP if is_cap else ["CP3", "CP4", "Fz", "CPz", "Fpz"]), "A1", "A2"]
    sfreq = float(rng.choice([1000, 1200, 2048] if is_cap else [1200, 2000, 2500, 5000]))
    rate, line = rng.choice([3.0, 3.1, 4.0, 4.7, 5.0, 5.13, 7.3]), rng.choice([50, 60])
    rate = rate / 2 if history == "interleaved" and rate > 4 else rate
    samples = rec.stimuli(min(int(165 * rate), rng.integers(500, 1000)), rate, sfreq)
    size, person = samples[-1] + round(sfreq), rng.choice(people)
    data = np.vstack(
        [heads.eeg(rng, person, scalp, size, sfreq), heads.body(rng, person, 3, size, sfreq)]
    )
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
    waves, latency = _response(rng, nerve, side, drawn["patient"], scalp, times, sources)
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
    case = Case(**drawn, latency=latency, has_body=bool(rng.random() < 0.5))
    data, names = _mount(rng, case, data, scalp)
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
    _live_through(rng, history, raw, line)
    if history == "averaged":
        return rec.cut(raw, samples, rng.choice([0, -0.05]), 0.12).average(), options, case
    return raw, options, case


def grade(case, analysis):
    """Without a cortical response, any answer that claims none is right."""
    verdict = analysis.levels["cortical"] if "cortical" in analysis.levels else "inconclusive"
    peak = analysis.peaks.get("N20" if case.nerve == "median" else "P37")
    found = peak is not None and peak.found
    if case.latency is None:
        unfounded = verdict == "absent" and case.patient == "not stimulated" and case.has_body
        return "wrong" if verdict == "present" or found or unfounded else "right"
    if verdict == "absent":
        return "wrong"
    if not found:
        return "declined"
    close = abs(peak.latency - case.latency) <= TOLERANCE[case.nerve]
    return "right" if close and analysis.peaks.side in (None, case.side) else "wrong"


def visit(rng, develop=False, **fixed):
    """Analyse one case: the truth, the grade and what was said."""
    inst, options, case = admit(rng, range(4) if develop else range(4, 8), **fixed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            analysis = mne_sep.analyze(inst, case.nerve, head=False, **options)
        except ValueError as error:
            return case, "declined", str(error)
    return case, grade(case, analysis), f"{analysis} {options} {analysis.notes}"


def _draw(rows):
    with picture("ward", (7.5, 6.2)) as figure:
        ax, start = figure.subplots(), np.zeros(len(rows))
        for name, colour in zip(GRADES, ("#009E73", "0.75", "#C1272D"), strict=True):
            shares = np.array([100 * counts[name] / counts.total() for counts in rows.values()])
            bars = ax.barh(
                [f"{k} ({c.total()})" for k, c in rows.items()],
                shares,
                left=start,
                color=colour,
                label=name,
            )
            ax.bar_label(
                bars,
                [f"{s:.0f}" if s >= 0.5 else "" for s in shares],
                label_type="center",
                fontsize=8,
            )
            start += shares
        ax.set(xlabel="Recordings (%)", xlim=(0, 100), ylim=(len(rows) - 0.4, -0.6))
        figure.legend(loc="outside upper right", ncols=3, frameon=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--develop", action="store_true")
    parser.add_argument("--count", type=int, default=600)
    args = parser.parse_args()
    results = gather(visit, args.count, args.develop)
    rows = {"all": Counter(mark for _, mark, _ in results)}
    for kind in (*PATIENTS, *MONTAGES, *HISTORIES):
        rows[kind] = Counter(m for c, m, _ in results if kind in (c.patient, c.montage, c.history))
    rows = {kind: counts for kind, counts in rows.items() if counts}
    cells = [[k, c.total(), *(f"{c[g] / c.total():.1%}" for g in GRADES)] for k, c in rows.items()]
    if args.develop:
        for run, (case, mark, text) in enumerate(results):
            if mark != "right":
                print(run, mark, *vars(case).values(), "|", text)
    else:
        _draw(rows)
    table("The ward", ["kind", "recordings", *GRADES], cells)
    silent = [(mark, text) for case, mark, text in results if case.latency is None]
    print(
        f"Of {len(silent)} without a cortical response, {sum(m == 'wrong' for m, _ in silent)} are"
    )
    print(f"wrong and {sum('| absent' in text for _, text in silent)} are called absent.")


if __name__ == "__main__":
    main()
