"""The driving band of a group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._docs import fill_doc
from ..result import Records, Result
from ._ord import ORDSpectrum


@dataclass(frozen=True, repr=False, eq=False)
class DrivingBand(Result):
    """Where a group responds, from :func:`find_driving_band`.

    Its plot shows the share of subjects detected at each harmonic. Its table has a row for each
    channel and harmonic.

    Attributes
    ----------
    band : tuple of float | None
        The first and last frequency of the band, in Hz. None if there is no band.
    harmonics : ndarray of int, shape (n_harmonics,)
        The multiples of the stimulus rate that every spectrum has.
    freqs : ndarray, shape (n_harmonics,)
        Their frequencies, averaged over subjects, in Hz.
    share : ndarray, shape (n_rows, n_harmonics)
        The share of subjects detected. NaN where mains kept all from being tested.
    ch_names : list of str
        A name for each row.
    threshold : float
        The share that defines the band.
    n_subjects : int
        The number of spectra.
    """

    band: tuple[float, float] | None
    harmonics: np.ndarray
    freqs: np.ndarray
    share: np.ndarray
    ch_names: list[str]
    threshold: float
    n_subjects: int

    def _summary(self) -> str:
        band = f"{self.band[0]:.1f}-{self.band[1]:.1f} Hz" if self.band else "none"
        return f"{band}, in {self.threshold:.0%} of {self.n_subjects} subjects"

    def _table(self) -> Records:
        return [
            {"ch_name": name, "harmonic": harmonic, "freq": freq, "share": share}
            for name, row in zip(self.ch_names, self.share, strict=True)
            for harmonic, freq, share in zip(self.harmonics, self.freqs, row, strict=True)
        ]


@fill_doc
def find_driving_band(spectra: Sequence[ORDSpectrum], *, threshold: float = 0.7) -> DrivingBand:
    """Find the run of harmonics at which most subjects respond (Infantosi et al. 2006).

    Parameters
    ----------
    spectra : list of ORDSpectrum
        One for each subject, over one stimulus period, which is the default of
        :func:`compute_ord`. Rates may differ: subjects are aligned by harmonic.
    threshold : float
        The least share of subjects.

    Returns
    -------
    DrivingBand
        The longest run in which some row reaches the threshold, and the shares. Use
        ``method="lord"`` to join derivations as the paper does. A harmonic that is lost
        to mains does not break a run.

    References
    ----------
    %(Infantosi et al. 2006)s

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> epochs = mne_sep.make_epochs(raw, "median")
    >>> low, high = mne_sep.find_driving_band([epochs.compute_ord("lord")]).band
    >>> low < 45 < high
    True
    """
    spectra = [spectra] if isinstance(spectra, ORDSpectrum) else list(spectra)
    if not spectra or not all(isinstance(spectrum, ORDSpectrum) for spectrum in spectra):
        raise ValueError("Give a list of results of compute_ord, one for each subject.")
    if not 0 < threshold <= 1:
        raise ValueError(f"threshold is a share, such as 0.7; got {threshold}.")
    names = [n for n in spectra[0].ch_names if all(n in spectrum.ch_names for spectrum in spectra)]
    numbers = [np.round(spectrum.freqs / spectrum.resolution).astype(int) for spectrum in spectra]
    harmonics = np.arange(max(n[0] for n in numbers), min(n[-1] for n in numbers) + 1)
    if not names or not len(harmonics):
        raise ValueError(
            "The spectra share no channel or no harmonic; compute them with the same "
            "method, channel names and range."
        )
    hits, tested = np.zeros((len(names), len(harmonics))), np.zeros(len(harmonics))
    for spectrum, number in zip(spectra, numbers, strict=True):
        columns = harmonics - number[0]
        hits += spectrum.detected[np.ix_([spectrum.ch_names.index(n) for n in names], columns)]
        tested += ~spectrum.excluded[columns]
    share = hits / np.where(tested > 0, tested, np.nan)
    freqs = harmonics * np.mean([spectrum.resolution for spectrum in spectra])
    known = np.flatnonzero(tested)
    passing = share[:, known].max(axis=0) >= threshold - 1e-12
    edges = np.flatnonzero(np.diff(passing, prepend=False, append=False)).reshape(-1, 2)
    band = None
    if len(edges):
        first, stop = edges[np.diff(edges).argmax()]
        band = (float(freqs[known[first]]), float(freqs[known[stop - 1]]))
    return DrivingBand(band, harmonics, freqs, share, names, threshold, len(spectra))
