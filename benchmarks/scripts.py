"""Random chains of MNE's methods between the steps: is the answer the same, or the cause named?"""

from collections import Counter

from benchmarks.runner import gather, table
from tests import chains

OUTCOMES = ("same", "named", "silent")


def run(rng, first):
    """Apply two to five methods, of which one in four chains has a harmful one."""
    layout, route = str(rng.choice(chains.LAYOUTS)), str(rng.choice(chains.ROUTES))
    chain = rng.choice(chains.HARMLESS, rng.integers(2, 6), replace=False).tolist()
    if rng.random() < 0.25:
        chain[rng.integers(len(chain))] = str(rng.choice(chains.HARMFUL))
    # The tests and development had the recordings of the first seeds.
    return layout, route, *chains.outcome(layout, route, chain, int(rng.integers(first, first + 4)))


def main():
    results = gather(run, 1000, 40)
    for layout, route, outcome, said in results:
        if outcome == "silent":
            print(layout, route, said)
    counts = Counter(one[:3] for one in results)
    rows = [
        [layout, route, *(counts[layout, route, outcome] for outcome in OUTCOMES)]
        for layout in chains.LAYOUTS
        for route in chains.ROUTES
    ]
    table("Chains of MNE's methods", ["electrodes", "start", *OUTCOMES], rows)


if __name__ == "__main__":
    main()
