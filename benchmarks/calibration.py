"""The skull's calibration: python -m benchmarks.calibration [--develop]."""

import numpy as np

import mne_sep
from benchmarks import dipoles as sim
from benchmarks.runner import each, table
from benchmarks.sources import DEVELOP, SHIFT, head, mm, seeded, warm
from mne_sep.source._skull import SOLVED

#: The recordings for each true skull, and the radial sources that follow each.
N_RUNS, N_RADIAL = (4, 2) if DEVELOP else (6, 2)
#: A radial source's moment, as multiples of the N20's.
SIZES = (1, 3)


def people(job):
    """Runs with one true skull: each an N20 in the hand area, and radial sources anywhere."""
    number, shift = job
    rng, skull = seeded(4, number), sim.SKULLS[number]
    hand, others = sim.draw_places(rng, N_RUNS, sim.HAND), sim.draw_places(rng, N_RUNS * N_RADIAL)
    pos = np.vstack([hand[0], others[0]])
    ori = np.vstack([sim.tangential(rng, hand[1]), sim.radial(rng, others[1])])
    fields = sim.fields(skull, shift * sim.unit(rng.standard_normal(3)), pos, ori)
    rows = np.arange(len(pos)).reshape(-1, N_RUNS).T
    return [((number, run), skull, fields[own], pos[own]) for run, own in enumerate(rows)]


def calibrated(job):
    key, skull, fields, pos = job
    rng, given, true = seeded(5, *key), head("subject"), skull * sim.DEFAULT_SKULL
    found = mne_sep.calibrate_skull(sim.noisy(rng, (fields[0], sim.N20)), "median", head=given)
    (low, high), errors = found.conductivity_ci, []
    for size in SIZES:
        for field, at in zip(fields[1:], pos[1:], strict=True):
            epochs = sim.noisy(rng, (size * field, sim.N20)).pick("eeg")
            both = [epochs.localize(model, latency=0.02) for model in (given, found.head)]
            errors.append([mm(one.pos, at) for one in both])
    ratio, errors = found.conductivity / true, np.reshape(errors, (len(SIZES), -1, 2))
    return skull, ratio, low <= true <= high, high / (low or np.nan), errors


def row(label, runs):
    _, ratios, covered, widths, errors = map(np.array, zip(*runs, strict=True))
    # A calibration that cannot tell counts as the worst miss.
    off = np.median(np.nan_to_num(np.abs(ratios - 1), nan=np.inf))
    falls = np.median(errors.transpose(1, 3, 0, 2).reshape(len(SIZES), 2, -1), axis=2)
    return [
        label,
        f"{np.isnan(ratios).sum()} of {len(runs)}",
        f"{np.nanmedian(ratios):.2f}",
        f"{off:.0%}",
        f"{covered.mean():.0%}",
        f"{np.nanmedian(widths):.1f}",
        *("{:.1f} to {:.1f}".format(*pair) for pair in falls),
    ]


if __name__ == "__main__":
    warm("subject", "eeg", "meg")
    for conductivity in SOLVED:
        head("subject").with_skull(conductivity)
    rows = []
    for shift in (0, SHIFT):
        runs = each(calibrated, sum(each(people, [(k, shift) for k in range(len(sim.SKULLS))]), []))
        if not shift:
            rows += [row(f"{k:g}", [one for one in runs if one[0] == k]) for k in sim.SKULLS]
        rows.append(row("all, 5 mm off" if shift else "all", runs))
    heads = ["true skull", "cannot tell", "ratio", "error", "covered", "width"]
    heads += [f"mm, {1e9 * size * sim.MOMENT:.0f} nAm" for size in SIZES]
    table("Calibrated skulls, and radial sources before and after", heads, rows)
