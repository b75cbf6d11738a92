"""Where a response comes from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._extras import data_frame
from ._head import HeadModel
from ._register import moved


@dataclass(frozen=True, repr=False, eq=False)
class Localization:
    """The source of the main peak, from :func:`localize`.

    Attributes
    ----------
    pos : ndarray, shape (3,)
        Its place in the data's head frame, in m.
    mni : ndarray, shape (3,) | None
        Its MNI coordinates in mm, where the head has them.
    latency : float
        The time of the peak, in s.
    interval : tuple of float
        The part of the sweep that was fitted, in s.
    gof : float
        How much of the whitened field at the peak the fitted dipoles explain, in percent.
    dipole : mne.Dipole
        The dipole at the peak. For the distributed methods, that at the maximum.
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        The estimate over the interval; for MUSIC, the subspace correlation.
    confidence : ndarray, shape (3, 3)
        The half axes of a dipole's 95% region, as rows, in m. It covers noise, but not
        the errors of the head model or the bias of minimum norm.
    n_dipoles : int
        The number of components whose SNR is above 1.
    method : str
        The inverse method.
    modality : str
        The sensors that were used.
    hemisphere : str
        ``"left"`` or ``"right"``.
    side : str
        The stimulated side: as given, or else that opposite the source.
    contralateral : bool | None
        Whether the source is opposite the given side. None if no side was given.
    hand_distance : float | None
        For an arm nerve, the distance to the expected hand area, in mm.
    misfit : float
        The mean distance of the digitized points from the model's scalp, in m. NaN where
        there are none, or no head.
    warnings : list of str
        Why the answer may be wrong. Empty if it is plausible.
    measured, explained : mne.Evoked
        The filtered field at the peak, and what the dipoles make of it.
    """

    pos: np.ndarray
    mni: np.ndarray | None
    latency: float
    interval: tuple[float, float]
    gof: float
    dipole: mne.Dipole
    stc: Any
    confidence: np.ndarray
    n_dipoles: int
    method: str
    modality: str
    hemisphere: str
    side: str
    contralateral: bool | None
    hand_distance: float | None
    misfit: float
    warnings: list[str]
    measured: mne.Evoked
    explained: mne.Evoked
    _head: HeadModel | None
    #: From the data's head frame to the model's MRI frame, and the sources there.
    _to_model: np.ndarray
    _points: np.ndarray

    def __repr__(self) -> str:
        frame, place = ("head", 1e3 * self.pos) if self.mni is None else ("MNI", self.mni)
        return (
            f"<Localization | {self.hemisphere} hemisphere, {frame} "
            f"({', '.join(f'{v:.0f}' for v in place)}) mm at {1e3 * self.latency:.1f} ms; "
            f"{self.method} of {self.modality.upper()}, {self.gof:.0f}% explained"
            f"{'; implausible' * bool(self.warnings)}>"
        )

    def to_data_frame(self) -> Any:
        """Tabulate the source.

        Returns
        -------
        pandas.DataFrame
            One row.
        """
        return data_frame([source_row(self)])

    def plot(self, kind: str = "dipole", *, axes: Any = None, show: bool = True) -> Any:
        """Plot the source.

        Parameters
        ----------
        kind : str
            ``"dipole"`` on three MRI slices, or in the head's outline where there is no
            MRI; ``"cortex"`` for the estimate from three sides; ``"topography"`` for the
            measured, explained and remaining field.
        axes : list of matplotlib.axes.Axes | None
            Three axes, and for the topography three for each sensor type. None makes a
            new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ._plot import PLOTS

        if kind not in PLOTS:
            raise ValueError(f"Unknown kind {kind!r}; use one of {', '.join(PLOTS)}.")
        return PLOTS[kind](self, axes, show)


def hand_area(side: str) -> np.ndarray:
    """Give an approximate centre of the hand area for a stimulated side, in MNI mm."""
    return np.array([-40.0 if side == "right" else 40.0, -28.0, 54.0])


def hand_position(found: Localization) -> np.ndarray | None:
    """Give the expected hand area in the data's head frame, where there is one."""
    if found.hand_distance is None or found._head is None:
        return None
    return moved(np.linalg.inv(found._head._to_mni @ found._to_model), hand_area(found.side) / 1e3)


def source_row(found: Localization) -> dict[str, Any]:
    """Flatten a source for a table."""
    names = (
        "method modality latency gof n_dipoles hemisphere side contralateral hand_distance misfit"
    )
    row = {name: getattr(found, name) for name in names.split()}
    row["confidence"] = float(np.linalg.norm(found.confidence, axis=1).max())
    for frame, values in (("pos", found.pos), ("mni", found.mni)):
        for index, axis in enumerate("xyz"):
            row[f"{frame}_{axis}"] = np.nan if values is None else float(values[index])
    return row | {"warnings": " ".join(found.warnings)}
