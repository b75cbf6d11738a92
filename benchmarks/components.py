"""Several dipoles, the leg, and two fingers: python -m benchmarks.components [--develop] [part]."""

import mne
import numpy as np

import mne_sep
from benchmarks import dipoles as sim
from benchmarks.runner import each, run_parts, table
from benchmarks.sources import DEVELOP, MODALITIES, filtered, head, holds, mm, seeded, spread, warm
from tests import recordings as rec

N_RUNS = 16 if DEVELOP else 30
#: The P22's distance from the N20 in m, and its moment as a share of the N20's.
APART, SHARE = 0.012, 0.6
#: The distances between two fingers, in m.
GAPS = (0, 0.005, 0.012)


def beside(rng, pos, rays, distance):
    return pos + distance * sim.tangential(rng, rays, 0)


def likeness(course, peaks):
    shown = (course.times > 0.012) & (course.times < 0.06)
    return np.corrcoef(course.data[0, shown], rec.bumps(course.times[shown], *peaks))[0, 1]


def pair(job):
    number, modality, size, share, fields, pos = job
    sources = (size * fields[0], sim.N20), (size * share * fields[1], sim.P22)
    epochs = sim.noisy(seeded(7, number), *sources)
    options = {"head": head("subject"), "modality": modality}
    alone, found = epochs.localize(**options), epochs.localize(component=["N20", "P22"], **options)
    p22, waves = found.sources["P22"], found.apply(filtered(epochs).average())
    return (
        mm(alone.pos, pos[0]),
        mm(found.pos, pos[0]),
        mm(p22.pos, pos[1]),
        not p22.warnings,
        holds(p22, pos[1]),
        likeness(waves.copy().pick("N20"), sim.N20),
        likeness(waves.copy().pick("P22"), sim.P22),
    )


def together():
    """A tangential N20 and a radial P22. The true skull conducts twice as well."""
    rng, rows = seeded(6), []
    pos, rays = sim.draw_places(rng, N_RUNS, sim.HAND, (0.015, 0.025))
    both = np.vstack([pos, beside(rng, pos, rays, APART)])
    ori = np.vstack([sim.tangential(rng, rays, 0.3), sim.radial(rng, rays)])
    fields = sim.fields(2, np.zeros(3), both, ori)
    warm("subject", "eeg", "eeg+meg")
    for label in ("EEG", "both"):
        for size, share in ((1, SHARE), (2, SHARE), (2, 0)):
            options = (MODALITIES[label], size, share)
            jobs = [(k, *options, fields[k::N_RUNS], both[k::N_RUNS]) for k in range(N_RUNS)]
            *errors, sure, inside, n20, p22 = np.transpose(each(pair, jobs))
            moments = f"{1e9 * size * sim.MOMENT:.0f}, {1e9 * size * share * sim.MOMENT:.0f}"
            cells = [*map(spread, errors), f"{sure.mean():.0%}", f"{inside.mean():.0%}"]
            cells.append(f"{np.median(n20):.2f}, {np.median(p22):.2f}")
            rows.append(
                [label, moments, *(cells if share else [*cells[:2], "–", cells[3], "–", "–"])]
            )
    heads = ["data", "nAm", "N20 alone", "N20", "P22", "P22 shown", "in region", "waves"]
    table(f"Error in mm of {N_RUNS} pairs: median / 90th percentile", heads, rows)


def foot(job):
    number, field, pos = job
    epochs = sim.noisy(seeded(9, number), (field, sim.P37))
    options = {"head": head("subject"), "nerve": "tibial"}
    return [mm(epochs.localize(modality=one, **options).pos, pos) for one in MODALITIES.values()]


def leg():
    """A P37 near the midline, in any direction between tangential and radial."""
    rng = seeded(8)
    pos, rays = sim.draw_places(rng, N_RUNS, sim.FOOT, (0.015, 0.03))
    tilt = rng.uniform(0, np.pi / 2, (N_RUNS, 1))
    ori = np.cos(tilt) * sim.tangential(rng, rays, 0) + np.sin(tilt) * rays
    fields = sim.fields(2, np.zeros(3), pos, ori)
    warm("subject")
    errors = np.array(each(foot, zip(range(N_RUNS), fields, pos, strict=True)))
    steep = tilt[:, 0] > np.radians(60)
    kinds = {"all": np.ones(N_RUNS, bool), "within 30° of radial": steep}
    rows = [[name, some.sum(), *map(spread, errors[some].T)] for name, some in kinds.items()]
    table("The P37's error in mm: median / 90th percentile", ["", "sources", *MODALITIES], rows)


def apart(job):
    number, modality, gap, fields = job
    rng = seeded(11, number, round(1e3 * gap))
    two = [sim.noisy(rng, (field, sim.N20)) for field in fields]
    found = [one.localize(head("subject"), modality=modality, latency=0.02) for one in two]
    result = mne_sep.compare_localizations(found)
    low, high = result.distance_ci
    return 1e3 * result.distance, low <= gap <= high, low > 0


def fingers():
    """Two sources in the hand area, in a wrong skull and with the sensors 5 mm off."""
    rng, rows = seeded(10), []
    pos, rays = sim.draw_places(rng, N_RUNS, sim.HAND, (0.015, 0.025))
    every = np.vstack([beside(rng, pos, rays, gap) for gap in GAPS])
    ori = np.tile(sim.tangential(rng, rays), (len(GAPS), 1))
    shift = 0.005 * sim.unit(rng.standard_normal(3))
    fields = sim.fields(2, shift, every, ori).reshape(len(GAPS), N_RUNS, -1)
    warm("subject", "eeg", "meg")
    for label in ("EEG", "MEG"):
        for gap, own in zip(GAPS, fields, strict=True):
            jobs = [(k, MODALITIES[label], gap, (fields[0, k], own[k])) for k in range(N_RUNS)]
            distance, covered, told = np.transpose(each(apart, jobs))
            shares = (f"{one.mean():.0%}" for one in (covered, told))
            rows.append([label, f"{1e3 * gap:g}", f"{np.median(distance):.1f}", *shares])
    table(f"{N_RUNS} pairs each", ["data", "true mm", "measured", "covered", "told apart"], rows)


def real():
    for person in ("71", "71b"):
        evoked = mne.read_evokeds(rec.real(f"median-eeg-{person}/median-ave.fif"))[0]
        found = mne_sep.localize(evoked, side="right", component=["N20", "P22"])
        print(person, found, found.sources["P22"].warnings, sep="\n")


if __name__ == "__main__":
    run_parts(real, together, leg, fingers)
