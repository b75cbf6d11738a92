"""Seeded repetition and plain tables, for all the benchmarks."""

import contextlib
import sys
import timeit
import zlib
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

PICTURES = Path(__file__).parents[1] / "doc" / "pictures"
mne.set_log_level("error")


def _run(function, *args):
    mne.set_log_level("error")
    return function(*args)


def _in_parallel(calls):
    # Forked workers share the caches of this process, and each has a core to itself.
    with threadpool_limits(1):
        return Parallel(n_jobs=-1, backend="multiprocessing")(
            delayed(_run)(*call) for call in calls
        )


def each(function, jobs):
    """Call ``function(job)`` for each job, on all cores."""
    return _in_parallel((function, job) for job in jobs)


def gather(function, runs, *args):
    """Call ``function(rng, *args)`` with ``runs`` fixed seeds, and list the results."""
    key = zlib.crc32(repr(args).encode())
    return _in_parallel((function, np.random.default_rng((key, run)), *args) for run in range(runs))


def repeat(function, runs, *args):
    """Stack what ``gather`` gives."""
    return np.array(gather(function, runs, *args), float)


def run_parts(*parts):
    """Run the parts that the command line names, or all."""
    named = [word for word in sys.argv[1:] if not word.startswith("--")]
    for part in parts:
        if part.__name__ in named or not named:
            part()


@contextlib.contextmanager
def picture(name, size):
    """Give a figure, and save it among the manual's pictures."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    yield figure
    figure.savefig(PICTURES / f"{name}.png", dpi=110)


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
