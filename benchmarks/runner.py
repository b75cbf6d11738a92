"""Seeded repetition and plain tables, for all the benchmarks."""

import timeit
import zlib

import mne
import numpy as np
from joblib import Parallel, delayed

mne.set_log_level("error")


def _run(function, seed, args):
    mne.set_log_level("error")
    return function(np.random.default_rng(seed), *args)


def repeat(function, runs, *args):
    """Call ``function(rng, *args)`` with ``runs`` fixed seeds, and stack the results."""
    key = zlib.crc32(repr(args).encode())
    jobs = (delayed(_run)(function, (key, run), args) for run in range(runs))
    return np.array(Parallel(n_jobs=-1)(jobs), float)


def best_time(function, runs=5):
    """Give the shortest of several runs, in s."""
    return min(timeit.repeat(function, number=1, repeat=runs))


def table(title, heads, rows):
    """Print a table in reStructuredText's simple form, as the manual quotes it."""
    cells = [[str(cell) for cell in row] for row in [heads, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    print("\n".join([title, "", rule, lines[0], rule, *lines[1:], rule, ""]), flush=True)
