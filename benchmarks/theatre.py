"""The monitor and the block rule through whole operations: python -m benchmarks.theatre.

Its parts are ``operations`` and ``amplitude``; naming a row runs only that one. With ``--develop``
it uses other people and seeds than those of the manual's figures.
"""

import sys
import zlib
from collections import Counter

import numpy as np
from scipy import signal

from benchmarks.runner import each, gather, run_parts, table
from mne_sep import get_protocol
from mne_sep.monitor import Live, Monitoring, episodes_of, name_limbs, replay
from mne_sep.recording import Stimulation
from tests import surgery
from tests.theatre import LIMBS

DEVELOP = "--develop" in sys.argv
PEOPLE, SEEDS = (range(4), "develop") if DEVELOP else (range(4, 8), "report")
#: The operations of each kind. False alarms are counted outside their injuries.
RUNS = 8
BASELINE, BLOCK = 500, 200
#: The block rule rejects a sweep that swings by more than this after the artifact, in V.
REJECT = 100e-6
#: An alarm up to so many s after an injury or a systemic change has ended is not false.
LINGER = 120


def batches(op, raw, limbs):
    """Give the sweeps from the file, or where samples are lost, as from a stream."""
    if not op.lost:
        yield from (batch for _, batch in replay(Stimulation(raw), limbs, None, 60))
        return
    live, data, kept = Live(raw.info, limbs, None, 0.0), raw.get_data(), np.ones(raw.n_times, bool)
    for start, stop in op.lost:
        kept[int(start * surgery.SFREQ) : int(stop * surgery.SFREQ)] = False
    heard, arrived = 0.0, np.flatnonzero(kept)
    for chunk in np.split(arrived, np.flatnonzero(np.diff(arrived // (3 * surgery.SFREQ))) + 1):
        stamps = chunk / surgery.SFREQ
        live.add(data[:, chunk], stamps, stamps[-1] - heard)
        heard = stamps[-1]
        yield live.cut()


def block_rule(limb, waves, times, onsets):
    """Give the end of each block of accepted sweeps, whether it crosses a limit, and its gain."""
    main = get_protocol(limb.protocol).components[0]
    after = (times > 0.01) & (times < main.latency + 12 * main.width)
    waves, times = signal.detrend(waves[:, after]), times[after]
    good = (np.ptp(waves, axis=1) < REJECT) & (np.ptp(waves, axis=1) > 1e-9)
    waves, onsets, sos = waves[good], onsets[good], signal.butter(2, 250, fs=1200, output="sos")

    def measure(sweeps, around):
        wave = main.polarity * signal.sosfiltfilt(sos, sweeps.mean(axis=0))
        top = np.where(np.abs(times / around - 1.05) < 0.25, wave, -np.inf).argmax()
        return times[top], wave[top] - wave[top:][times[top:] < times[top] + 8 * main.width].min()

    latency, amplitude = measure(waves[:BASELINE], main.latency)
    ends = np.arange(BASELINE + BLOCK, len(waves), BLOCK)
    values = np.array([measure(waves[end - BLOCK : end], latency) for end in ends]).reshape(-1, 2)
    gains = values[:, 1] / amplitude
    return onsets[ends - 1], (gains < 0.5) | (values[:, 0] > 1.1 * latency), gains


def follow(op):
    """Give each limb's trend, and the block rule's verdicts in the limb's usual derivation."""
    raw, limbs = op.record(), name_limbs((), LIMBS)
    monitoring, seen, times = Monitoring(limbs, BASELINE, "template", True), {}, {}
    for batch in batches(op, raw, limbs):
        monitoring.feed(batch)
        for limb, epochs in batch.items():
            arm = "CP3" if limb.side == "right" else "CP4"
            active = arm if limb.protocol.name == "median" else {"CPz", "Cz"} & {*op.scalp}
            active = active if active == arm else min(active)
            rows = [op.scalp.index(active), max(map(op.scalp.index, {"Fz", "Fpz"} & {*op.scalp}))]
            wave = np.subtract(*epochs.get_data(copy=False)[:, rows].transpose(1, 0, 2))
            seen.setdefault(limb, []).append((wave, epochs.events[:, 0] / surgery.SFREQ))
            times[limb] = epochs.times
    trends, blocks = monitoring.trends(), []
    for limb in limbs:
        waves, onsets = map(np.concatenate, zip(*seen[limb], strict=True))
        blocks.append(block_rule(limb, waves, times[limb], onsets))
    return [trends.get(limb) for limb in limbs], blocks


def within(time, spans):
    return any(start <= time <= stop + LINGER for start, stop in spans)


def is_alarmed(trend, injury):
    """Tell whether any alarm of a change stands during an injury, as the block rule is judged."""
    spans = [one for one in episodes_of(trend) if one.kind != "signal"] if trend else []
    return any(
        trend.times[one.first] <= injury.stop + 20 and trend.times[one.last] >= injury.start
        for one in spans
    )


def score(op, trends, blocks):
    """Count hours and alarms. Give each injured limb's delays, and whether its level is right."""
    counts, injuries = Counter(), []
    for limb, (trend, (ends, crossed, *_)) in enumerate(zip(trends, blocks, strict=True)):
        own = [one for one in op.injuries if limb in one.limbs]
        spans = [(one.start, one.stop) for one in own]
        alarms = [one for one in trend.alarms if one.kind != "signal"] if trend else []
        if trend:
            counts["hours"] += (op.seconds - trend.times[BASELINE] - np.diff(spans).sum()) / 3600
            counts["sweeps"] += len(trend.usable)
            counts["unusable"] += int((~trend.usable).sum())
        for one in (one for one in alarms if not within(one.time, spans)):
            right = one.level == "systemic" and within(one.time, op.systemic)
            counts["systemic" if right else "false"] += 1
        starts = ends[crossed & ~np.append(False, crossed[:-1])]
        counts["block"] += sum(not within(t, spans + op.systemic) for t in starts)
        for injury in own:
            during = [one for one in alarms if injury.start <= one.time <= injury.stop + 20]
            # An alarm that is put down to anaesthesia has not flagged an injury.
            first = next((one for one in during if one.level != "systemic"), None)
            block = ends[crossed & (ends >= injury.start) & (ends <= injury.stop + 20)]
            delays = first.time if first else np.inf, min(block, default=np.inf)
            right = bool(first) and first.level == injury.level
            injuries.append([*np.subtract(delays, injury.start), right, is_alarmed(trend, injury)])
    return counts, injuries


def plan(rng, name):
    """Draw an operation: 45 min that are full of one group of disturbances, or 2 h with all.

    In a whole operation each comes a quarter as often. All at once, none comes less often.
    """
    scalp = surgery.LAYOUTS[rng.integers(len(surgery.LAYOUTS))]
    seconds = 7200 if name in ("whole operation", "all at once") else 2700
    apart = 4 if name == "whole operation" else 1
    op = surgery.Operation(rng, seconds, rng.choice(PEOPLE), scalp, apart)
    for disturb in surgery.DISTURBANCES[name]:
        disturb(op)
    surgery.add_injuries(op)
    return op


def run(rng, name, seeds):
    op = plan(rng, name)
    return score(op, *follow(op))


def row(name, results):
    counts = sum((one for one, _ in results), Counter())
    ours, block, right, alarmed = np.array([one for _, injuries in results for one in injuries]).T
    return [
        name,
        f"{counts['hours']:.0f}",
        f"{counts['false']} / {counts['block']}",
        counts["systemic"],
        f"{counts['unusable'] / counts['sweeps']:.0%}",
        len(ours),
        f"{np.isfinite(ours).mean():.0%} / {np.isfinite(block).mean():.0%}",
        f"{alarmed.mean():.0%}",
        f"{np.median(ours):.0f} / {np.median(block):.0f}",
        f"{right.mean():.0%}",
    ]


def operations():
    names = [name for name in surgery.DISTURBANCES if name in sys.argv] or surgery.DISTURBANCES
    found = {name: gather(run, RUNS, name, SEEDS) for name in names}
    # The last is a test of the limits, and no operation that anyone would monitor.
    hardest = found.pop("all at once", None)
    found |= {"these together": sum(found.values(), [])} if len(found) > 1 else {}
    found |= {"all at once": hardest} if hardest else {}
    heads = "hours,false,systemic,unusable,injuries,flagged,alarmed,delay (s),level".split(",")
    table("Pairs are monitor / block rule", ["", *heads], [row(*one) for one in found.items()])


def read_with_noisy_electrode(job):
    """Give the errors of the printed amplitude, and of the block rule's, in each steady stretch.

    Every response stays whole for 4 min, falls to 20% for 4 min, and is then lost. The far fields
    and the nerves stay. One electrode has 5-20 µV of its own noise and of mains from ``start`` on.
    """
    (scalp, noisy, start), rng = job, np.random.default_rng(zlib.crc32(repr((job, SEEDS)).encode()))
    op, size = surgery.Operation(rng, 960, rng.choice(PEOPLE), scalp), rng.uniform(5e-6, 20e-6)
    stretches = [(240, 1.0), (480, 0.2), (720, 0.0)]
    for first, gain in stretches:
        op.cortex[:, first:] = gain
    rows = size * (np.arange(len(scalp) + 4) == scalp.index(noisy))[:, None]
    op.add(start, op.seconds, lambda times: rows * (op.hiss(times) + op.line(times, 50)))
    errors = []
    for trend, (ends, _, gains) in zip(*follow(op), strict=True):
        for first, gain in stretches if trend else ():
            # A block takes 85 s, so both are read from then on.
            ours = trend.gain[np.abs(trend.times - first - 162.5) < 77.5].clip(0)
            block = gains[np.abs(ends - first - 162.5) < 77.5]
            errors.append((gain, ours - gain, block - gain))
    return errors


def amplitude():
    jobs = [(scalp, name, at) for scalp in surgery.LAYOUTS for name in scalp for at in (0, 240)]
    errors = sum(each(read_with_noisy_electrode, jobs), [])
    rows = []
    for gain in (1.0, 0.2, 0.0):
        cells = []
        for rule in (1, 2):
            own = [one[rule] for one in errors if one[0] == gain and len(one[rule])]
            # A reading that is not given counts as a miss.
            every, usual = np.concatenate(own), np.array([np.nanmedian(one) for one in own])
            shares = [f"{np.mean(np.abs(values) <= 0.1):.0%}" for values in (usual, every)]
            cells.append(
                [
                    f"{100 * np.nanmean(every):+.0f}",
                    *shares,
                    f"{100 * np.nanmax(np.abs(usual)):.0f}",
                ]
            )
        rows.append([f"{gain:.0%}", len(usual), *map(" / ".join, zip(*cells, strict=True))])
    heads = [
        "truth",
        "limbs",
        "mean error",
        "medians within 10",
        "readings within 10",
        "worst median",
    ]
    table("One noisy electrode: errors in points, monitor / block rule", heads, rows)


if __name__ == "__main__":
    operations() if {*sys.argv} & {*surgery.DISTURBANCES} else run_parts(operations, amplitude)
