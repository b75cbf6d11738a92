"""Follow a file of averages that a machine is still writing."""

import time
import zlib
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import warn
from ..io import recording_name
from ..recording import as_averages
from ._baseline import MIN_AVERAGES
from ._feeds import Batch, Limb
from ._playback import Choice, Playback, read_series

#: A file may be half written for this many s.
_WRITING = 5.0


def _checksum(average: mne.Evoked) -> int:
    return zlib.crc32(average.data.tobytes())


class Export:
    """The averages of a file so far. It may grow, but what it has held must stay."""

    def __init__(self, path: Path, options: dict[str, Any], choice: Choice) -> None:
        self.path, self._options, self._choice = path, options, choice
        #: The file as it was last read whole.
        self.playback: Playback | None = None
        #: Why it cannot be used now, if that is so.
        self.fault = ""
        #: For each limb, the checksums of the averages that were handed on.
        self._taken: dict[Limb, list[int]] = {}
        #: The file's time and size at the last look and at the last reading.
        self._seen: tuple[float, int] | None = None
        self._read: tuple[float, int] | None = None
        #: When it was last in order, and when it was written with its newest average.
        self._sound, self.written = time.monotonic(), time.time()

    @property
    def is_broken(self) -> bool:
        """Whether it has had a fault for longer than writing takes."""
        return bool(self.fault) and time.monotonic() - self._sound > _WRITING

    @property
    def now(self) -> float:
        """The time on the export's clock: that of its last average, and what has passed since."""
        if not (self.playback and self.playback.is_timed):
            return np.nan
        return self.playback.duration + max(time.time() - self.written, 0)

    @property
    def identity(self) -> int:
        """A checksum of the first average, which tells one operation from another."""
        return next(own[0] for own in self._taken.values() if own)

    def _news(self) -> Batch:
        # However many columns it comes to have, they are averages.
        inst = read_series(self.path, self._options, MIN_AVERAGES)
        if not as_averages(inst):
            raise ValueError("It holds no averages; follow single sweeps as a stream, with --lsl.")
        playback = Playback(inst, recording_name(self.path), self._choice)
        sums = {limb: list(map(_checksum, own)) for limb, own in playback.series.items()}
        if any(sums.get(limb, [])[: len(own)] != own for limb, own in self._taken.items()):
            raise ValueError("Its earlier averages have changed; if it is a new one, start again.")
        news = {
            limb: own[len(self._taken.get(limb, ())) :] for limb, own in playback.series.items()
        }
        self.playback, self._taken = playback, sums
        return {limb: own for limb, own in news.items() if own}

    def look(self) -> Batch:
        """Give the new averages, once the file has stayed the same from one look to the next."""
        batch: Batch = {}
        try:
            status = self.path.stat()
            before, self._seen = self._seen, (status.st_mtime, status.st_size)
            if self._seen == before != self._read:
                self._read = self._seen
                batch, self.fault = self._news(), ""
                self.written = status.st_mtime if batch else self.written
        except OSError as error:  # the machine may hold it, so it is tried again
            self._read, self.fault = None, f"{error.strerror}; check its path."
        except ValueError as error:
            # A file's name may be a patient's.
            self.fault = str(error).replace(str(self.path), "It").replace(self.path.name, "It")
        if not self.fault:
            self._sound = time.monotonic()
        elif self.is_broken:
            warn(f"The export cannot be used, and is waited for. {self.fault}")
        return batch
