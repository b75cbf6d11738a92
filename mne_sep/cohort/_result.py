"""The result of a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..detect import DrivingBand
from ..experiment import Group
from ..io import NORM_COLUMNS
from ..protocols import Protocol
from ..result import Records, Result, write_csv
from ._norms import make_norms

STUDY_COLUMNS = (
    "recording nerve side verdict pvalue n_epochs component ch_name found latency latency_low "
    "latency_high amplitude amplitude_low amplitude_high snr mni_x mni_y mni_z notes error "
    "mean_amplitude corrected unit"
).split()


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The results of many recordings, from :func:`analyze_study`.

    Its plot shows the latencies, and its table is ``rows``. It saves ``study.csv`` and a group's
    files. The links of its report work from the study's folder.

    Attributes
    ----------
    rows : list of dict
        The table of ``study.csv``: a row for each recording, limb and component, or for a
        failed recording one row with its ``error``.
    bands : dict
        A :class:`DrivingBand` for each (nerve, method, number of epochs).
    group : Group | None
        With ``by``, the people's conditions. ``rows`` then has each person's pooled response.
    notes : list of str
        The warnings that concern no one recording.
    """

    rows: list[dict[str, Any]]
    bands: dict[tuple[str, str, int], DrivingBand]
    group: Group | None = None
    notes: list[str] = field(default_factory=list)
    #: The protocols that the user gave.
    _protocols: Sequence[Protocol] = ()

    @property
    def failed(self) -> dict[str, str]:
        """The cause, for each recording that failed."""
        return {row["recording"]: row["error"] for row in self.rows if row["error"]}

    def _summary(self) -> str:
        count = len({row["recording"] for row in self.rows})
        return f"{count} recordings, {len(self.failed)} failed"

    def _table(self) -> Records:
        return [{name: row.get(name) for name in STUDY_COLUMNS} for row in self.rows]

    def save_norms(
        self,
        path: str | Path,
        *,
        height: Mapping[str, float] | None = None,
        age: Mapping[str, float] | None = None,
    ) -> None:
        """Write the means and SDs of a study of healthy people, as ``norms`` for :func:`examine`.

        A measure needs five people. In BIDS, a subject's recordings are one person; otherwise
        each recording is.

        Parameters
        ----------
        path : path-like
            The CSV file to write.
        height : dict | None
            The height in cm, by recording or by BIDS subject (``"sub-01"``). With it, latencies
            and intervals get a slope, and their SD is what the slope leaves.
        age : dict | None
            The age in years, likewise.
        """
        traits = {k: v for k, v in {"height": height, "age": age}.items() if v is not None}
        write_csv(Path(path), make_norms(self.rows, self._protocols, traits), NORM_COLUMNS)
