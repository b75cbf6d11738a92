"""Does an examination's first line name the true finding? python -m benchmarks.clinic.

The norms are written from simulated controls, as a laboratory would. ``--develop`` takes the people
and seeds that may be looked at while working, and lists the misses.
"""

import re
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import mne
import numpy as np
from scipy import signal

import mne_sep
from benchmarks import ward
from benchmarks.examination import SCALP, SFREQ, as_averages, replications
from benchmarks.runner import each, gather, table
from mne_sep.cohort._norms import write_norms
from tests import cursor

DEVELOP = "--develop" in sys.argv
PEOPLE, SEED = (range(4), 1) if DEVELOP else (range(4, 8), 3)
SIDES = ("left", "right")
#: Each has its own controls, so that one lucky or unlucky sample does not decide.
LABORATORIES = 4
#: The kinds of person among 200, and the segment that each kind of slowing lengthens.
KINDS = {"healthy": 50, "peripheral": 25, "spinal": 25, "central": 25}
KINDS |= {"small": 25, "absent": 25, "both slow": 25}
SLOWED = {"peripheral": [0], "spinal": [1], "central": [2, 3], "both slow": [2, 3]}
#: In ms, from the stimulus to the nerve, the cord, the brainstem and the cortex: the mean, the SD
#: between people, and what a cm of height and a year of age add. A side adds a quarter of that SD.
SEGMENTS = {
    "median": np.array(
        [[9.8, 3.4, 1.1, 5.2], [0.5, 0.4, 0.2, 0.45], [0.06, 0.01, 0, 0], [0.015, 0, 0, 0.008]]
    ),
    "tibial": np.array(
        [[8.2, 13.8, 8.5, 8.5], [0.6, 0.9, 0.8, 1.0], [0.05, 0.1, 0.03, 0], [0.02, 0.02, 0, 0.02]]
    ),
}
#: For the cursor: the nerve's, the cord's and the cortex's derivation on the left, the sign, the
#: window in ms, and the low-pass in Hz.
CURSOR = {
    "median": [
        ("Erb L", "Erb R", -1, (7, 18), 400),
        ("Cv5-AC", None, -1, (10, 22), 300),
        ("CP4", "Fz", -1, (15.5, 29), 150),
    ],
    "tibial": [
        ("Pop L", "Pop R", -1, (5.5, 21), 400),
        ("T12-IC", None, -1, (16, 37), 150),
        ("CPz", "Fpz", 1, (31, 56), 100),
    ],
}
MIRROR = {"Erb L": "Erb R", "Pop L": "Pop R", "CP4": "CP3"}
MIRROR |= {right: left for left, right in MIRROR.items()}


def person(rng, nerve, kind, people=PEOPLE, scale=1.0):
    """Two averages of each side, the height and the age, and the true (kind, side)."""
    height, age, eeg = rng.normal(171, 9), rng.uniform(20, 75), rng.choice(people)
    mean, sd, per_cm, per_year = SEGMENTS[nerve]
    own = mean + sd * rng.normal(size=4) + per_cm * (height - 171) + per_year * (age - 45)
    size = 1e-6 * np.exp(rng.normal(np.log(3.2 if nerve == "median" else 2.2), 0.4))
    bad, seed, limbs = rng.choice(SIDES), rng.integers(2**32), {}
    slowed = rng.choice(SLOWED.get(kind, [0]))
    times = np.arange(round((0.08 if nerve == "median" else 0.1) * SFREQ) + 1) / SFREQ
    sizes = dict(zip(SIDES, size * np.exp(rng.normal(0, 0.15, 2)), strict=True))
    if kind in ("small", "absent"):
        other = sizes[SIDES[bad == "left"]]
        sizes[bad] = other * rng.uniform(0.15, 0.4) if kind == "small" else 0
    for side, gain in sizes.items():
        segments = own + sd / 4 * rng.normal(size=4)
        if kind in SLOWED and (side == bad or kind == "both slow"):
            segments[slowed] += rng.uniform(2, 5) * (1 if nerve == "median" else 2)
        at, alike = segments.cumsum() / 1e3, np.random.default_rng(seed)
        delays = at[:3] - mean.cumsum()[:3] / 1e3
        gains = np.exp(rng.normal(0, 0.15, 3))
        waves = ward.below(alike, nerve, side, SCALP, times, 1.0, delays, gains)[0]
        sources = ("71", "71b", "inomed", "256")
        waves[: len(SCALP)] += (
            gain * ward.cortical(alike, nerve, side, SCALP, times - at[3], sources)[0]
        )
        body = ["Erb L", "Erb R", "Cv5-AC"]
        if nerve == "tibial":
            body, waves = ["Pop L", "Pop R", "T12-IC", "Cv5"], np.vstack([waves, 0 * times])
        means = replications(rng, eeg, waves, SCALP, len(body), scale)
        limbs[f"{nerve} {side}"] = as_averages(means, SCALP + body, f"{nerve} {side}")
    truth = {"healthy": set(), "both slow": {("central", side) for side in SIDES}}
    return limbs, height, age, truth.get(kind, {(kind, str(bad))})


def named(line):
    """Read the kinds and sides from a first line, as its reader does."""
    found = set()
    for clause in re.sub(r" \(.*?\)", "", line).split("; "):
        sides = SIDES if "both sides" in clause else [side for side in SIDES if side in clause]
        kind = "other"
        for words, name in {
            "possible": "unsure",
            "central slowing": "central",
            "slowing .* at the peripheral": "peripheral",
            "slowing .* at the spinal": "spinal",
            "slowing": "slow",
            "small cortical": "small",
            "no cortical": "absent",
            "no clear cortical": "small or absent",
            "no verdict": "unsure",
        }.items():
            if re.search(words, clause):
                kind = name
                break
        found |= {(kind, side) for side in sides}
    return found if line.startswith(("Abnormal", "Inconclusive")) else set()


def grade(found, truth):
    """Give "right", "declined" (less than the truth, or vaguer), or "wrong"."""
    sides = {side: kind for kind, side in truth}
    # Of a response that is not seen but is under half the other's, the line claims no more.
    lost = {"small or absent": ("small", "absent")}
    found = {(sides[s] if sides.get(s) in lost.get(k, ()) else k, s) for k, s in found}
    if found == truth:
        return "right"
    vague = {("slow", side) for side, kind in sides.items() if kind in SLOWED}
    vague |= {("unsure", side) for side in SIDES}
    return "declined" if found <= truth | vague else "wrong"


def by_cursor(limbs, nerve):
    """For each side: the three segments' times, and the log of the cortex's size."""
    values = []
    for side in SIDES:
        evoked, marks = mne.combine_evoked(limbs[f"{nerve} {side}"], "equal"), []
        times = evoked.times[evoked.times > 0.004]
        for *names, sign, window, lowpass in CURSOR[nerve]:
            names = [MIRROR.get(n, n) if side == "right" else n for n in names if n]
            wave = np.subtract.reduce(evoked.get_data(names))[-len(times) :]
            wave = cursor.without_tail_and_mains(wave[None], times)[0]
            sos = signal.butter(2, [20, lowpass], "band", fs=SFREQ, output="sos")
            wave, reach = signal.sosfiltfilt(sos, wave), 0.009 if nerve == "median" else 0.016
            # The peak is the one with the largest swing after it, and not merely the extreme.
            tops = [
                t
                for t in signal.find_peaks(sign * wave)[0]
                if window[0] < 1e3 * times[t] < window[1]
            ]
            swings = [np.ptp(wave[top : top + round(reach * SFREQ)]) for top in tops]
            top = tops[np.argmax(swings)] if tops else 0
            marks.append(
                times[top]
                if len(marks) == 2
                else cursor.extreme(wave, times, sign, *np.divide(window, 1e3))[0]
            )
        values.append([*np.diff([0, *marks]), np.log(max(swings, default=1e-8))])
    return np.array(values)


def cursor_findings(values, traits, norms, limit, usual):
    """Flag what is ``limit`` robust SDs from the controls, or differs between the sides."""
    fit, sd = norms
    z, found = (values - np.array([1, *traits]) @ fit) / sd, set()
    for index, side in enumerate(SIDES):
        lag = values[index] - values[1 - index]
        if lag[3] < np.log(0.5) or z[index, 3] < -limit:
            found.add(("small or absent", side))
        elif (late := np.maximum(z[index, :3] / limit, lag[:3] / usual)).max() > 1:
            found.add((("peripheral", "spinal", "central")[late.argmax()], side))
    # A side without a response has no latency for the other to be late against.
    lost = {one for one in found if one[0] == "small or absent"}
    return lost or found


def examine(limbs, **options):
    with warnings.catch_warnings(action="ignore"):
        return mne_sep.examine(limbs, **options)


def control(rng, nerve, scale, *seed):
    limbs, height, age, _ = person(rng, nerve, "healthy", scale=scale)
    return examine(limbs).rows, by_cursor(limbs, nerve), height, age


def laboratory(nerve, scale, number, path):
    """Write the norms of 40 controls as ``--write-norms`` does, and make the cursor's."""
    measures, people, values, design = defaultdict(list), {}, [], []
    controls = gather(control, 40, nerve, scale, number, SEED)
    for index, (rows, marks, height, age) in enumerate(controls):
        people[f"c{index}"] = {"height": height, "age": age}
        for row in rows:
            measures[nerve, row["measure"]].append((f"c{index}", row["value"]))
        values += list(marks)
        design += [[1, height, age]] * 2
    write_norms(path, measures, people)
    # A laboratory would leave out the controls whose marks are plainly off.
    values, design, fit = np.array(values), np.array(design), []
    for column in values.T:
        spread = 1.4826 * np.median(np.abs(column - np.median(column)))
        kept = np.abs(column - np.median(column)) < 3 * spread + 1 / SFREQ
        slopes = np.linalg.lstsq(design[kept], column[kept], rcond=None)[0]
        fit.append((slopes, np.std(column[kept] - design[kept] @ slopes, ddof=3)))
    return np.transpose([slopes for slopes, _ in fit]), np.array([sd for _, sd in fit])


def examined(job):
    number, nerve, kind, scale, norms = job
    rng = np.random.default_rng((number, SEED, nerve == "median", round(10 * scale)))
    limbs, height, age, truth = person(rng, nerve, kind, scale=scale)
    line = examine(limbs, norms=norms, height=height, age=age).summary.splitlines()[0]
    return kind, truth, line, by_cursor(limbs, nerve), (height, age)


def findings(nerve, sweeps):
    scale = (500 / sweeps) ** 0.5
    kinds = [kind for kind, count in KINDS.items() for _ in range(count)] + ["healthy"] * 150
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = [Path(folder) / f"{number}.csv" for number in range(LABORATORIES)]
        norms = [laboratory(nerve, scale, *own) for own in enumerate(paths)]
        jobs = [(n, nerve, kind, scale, paths[n % LABORATORIES]) for n, kind in enumerate(kinds)]
        results = each(examined, jobs)
    ours = [grade(named(line), truth) for _, truth, line, *_ in results]
    # The cursor gets the limits that suit these very examinations best.
    usual = 0.06 * SEGMENTS[nerve][0].sum() / 1e3
    tried = [
        [
            grade(cursor_findings(*one[3:], norms[n % LABORATORIES], limit, usual * factor), one[1])
            for n, one in enumerate(results)
        ]
        for limit in (2.5, 3, 3.5, 4, 5, 6, 8)
        for factor in (1, 1.25, 1.5, 2, 3)
    ]
    plain = max(tried, key=lambda grades: grades[:200].count("right"))
    rows = []
    for kind in (*KINDS, "all"):
        own = [index for index in range(200) if kind in ("all", kinds[index])]
        counts = [Counter(grades[index] for index in own) for grades in (ours, plain)]
        rows.append([kind, len(own), *(count[name] for count in counts for name in ward.GRADES)])
    heads = ["person", "n", *ward.GRADES, *(f"cursor: {name}" for name in ward.GRADES)]
    table(f"The first line, {nerve} nerve, two averages of {sweeps} sweeps", heads, rows)
    healthy = [index for index, kind in enumerate(kinds) if kind == "healthy"]
    called = sum(results[index][2].startswith("Abnormal") for index in healthy)
    by_plain = sum(plain[index] == "wrong" for index in healthy)
    print(f"Of {len(healthy)} healthy people, {called} are called abnormal; cursor {by_plain}.\n")
    for number, (mark, (kind, truth, line, *_)) in enumerate(zip(ours, results, strict=True)):
        if DEVELOP and mark != "right":
            print(number, mark, kind, [side for _, side in truth], line)


if __name__ == "__main__":
    for settings in (("median", 500), ("tibial", 500), ("tibial", 2000)):
        if settings[0] in sys.argv or not {"median", "tibial"} & {*sys.argv}:
            findings(*settings)
