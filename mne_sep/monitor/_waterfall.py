"""The averages that a waterfall stacks."""

import numpy as np
import scipy

from ..peaks import low_pass

#: The most blocks of a waterfall, and the share of a clean block's weight that one needs to show.
_BLOCKS, _READABLE = 48, 1 / 12


class Waterfall:
    """Averages of successive sweeps. The blocks grow, so their number stays bounded."""

    def __init__(self, times: np.ndarray, kind: str, size: int) -> None:
        self.times, self.kind, self.size = times, kind, size
        self.sums: list[np.ndarray] = []
        #: Each block's weight, to which a sweep as quiet as the baseline's adds 1.
        self.counts: list[float] = []

    def add(self, index: int, wave: np.ndarray, weight: float) -> None:
        """Add a usable sweep."""
        while index // self.size >= _BLOCKS:
            self.sums = [sum(self.sums[i : i + 2], 0 * wave) for i in range(0, len(self.sums), 2)]
            self.counts = [sum(self.counts[i : i + 2]) for i in range(0, len(self.counts), 2)]
            self.size *= 2
        while len(self.sums) <= index // self.size:
            self.sums.append(0 * wave)
            self.counts.append(0)
        self.sums[-1] = self.sums[-1] + weight * wave
        self.counts[-1] += weight

    def waves(self, latency: float) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Give the blocks that are full enough, the times after the tail, and the waves."""
        rows = [row for row, count in enumerate(self.counts) if count > _READABLE * self.size]
        waves = np.array([self.sums[row] / self.counts[row] for row in rows]).reshape(
            -1, len(self.times)
        )
        keep = self.times > latency / 2  # the tail would dwarf the response
        waves = low_pass(waves, 1 / (self.times[1] - self.times[0]))[:, keep]
        return rows, self.times[keep], scipy.signal.detrend(waves) if len(rows) else waves
