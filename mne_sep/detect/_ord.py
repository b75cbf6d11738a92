"""Objective response detection at each frequency, and the driving band of a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np

from .._docs import fill_doc
from .._log import Verbose, logger, verbose, warn
from ..model import autoregression
from ..protocols import check_choice
from ..recording import Sweeps, check_epochs, get_sweeps, one_limb, spread, warn_of_band
from ..result import Records, Result
from ._spectra import METHODS, detect, find_nuisance, fourier_basis, paper_window, transform

#: The next stimulus comes about this long after the last clear sample, in s.
_BEFORE_PULSE = 0.002
#: The papers' low-pass, in Hz.
_PAPERS_TOP = 200.0
#: The most that a sample is taken to repeat the one before.
_MOST_MEMORY = 0.999


@dataclass(frozen=True, repr=False, eq=False)
class ORDSpectrum(Result):
    """A detector's value at each frequency, from :func:`compute_ord`.

    Its plot shows the statistic against frequency, with its threshold. Its table has a row for each
    channel and frequency.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The frequencies, in Hz.
    statistic : ndarray, shape (n_rows, n_freqs)
        The detector's value, from 0 to 1.
    pvalue : ndarray, shape (n_rows, n_freqs)
        Its p-value, not corrected for the number of rows or frequencies.
    critical : float
        The value that noise passes with probability ``alpha``.
    ch_names : list of str
        A name for each row: the channel, or the method where it joins channels.
    n_epochs : int
        The number of epochs.
    method : str
        The detector.
    alpha : float
        The false-alarm rate of each test.
    excluded : ndarray of bool, shape (n_freqs,)
        The frequencies lost to locked mains. Their statistic is 0.
    resolution : float
        The spacing of the frequencies, in Hz: the stimulus rate, for a window of one
        period.
    """

    freqs: np.ndarray
    statistic: np.ndarray
    pvalue: np.ndarray
    critical: float
    ch_names: list[str]
    n_epochs: int
    method: str
    alpha: float
    excluded: np.ndarray
    resolution: float

    @property
    def detected(self) -> np.ndarray:
        """Where the statistic passes the critical value."""
        return self.statistic > self.critical

    def _summary(self) -> str:
        return (
            f"{self.method.upper()}, {self.n_epochs} epochs, "
            f"{self.freqs[0]:.1f}-{self.freqs[-1]:.1f} Hz, {self.detected.sum()} of "
            f"{self.detected.size} tests above {self.critical:.4f}"
        )

    def _table(self) -> Records:
        return {
            "ch_name": np.repeat(self.ch_names, len(self.freqs)),
            "freq": np.tile(self.freqs, len(self.ch_names)),
            "statistic": self.statistic.ravel(),
            "pvalue": self.pvalue.ravel(),
            "detected": self.detected.ravel(),
            "excluded": np.tile(self.excluded, len(self.ch_names)),
        }


def check_alpha(alpha: float) -> None:
    """Refuse a false-alarm rate that is no probability."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha}.")


def check_window(sweeps: Sweeps, tmin: float, tmax: float) -> None:
    """Refuse a window that the epochs do not cover."""
    first, last = sweeps.times[[0, -1]]
    step = 1 / sweeps.sfreq
    if not first - step / 2 <= tmin < tmax <= last + 1.5 * step:
        raise ValueError(
            f"The window {tmin:g} to {tmax:g} s is empty or outside the epochs, which run "
            f"from {first:g} to {last:g} s; give tmin and tmax in seconds, within them."
        )


def choose_window(sweeps: Sweeps, tmin: float, tmax: float | None, plain: bool) -> slice:
    """Choose the samples, so that the bins fall on harmonics and none is used twice."""
    times, sfreq = sweeps.times, sweeps.sfreq
    check_window(sweeps, tmin, times[-1] if tmax is None else tmax)
    first = int(np.abs(times - tmin).argmin())
    size = len(times) - first
    if tmax is not None:
        size = min(size, round((tmax - tmin) * sfreq))
    elif abs((size - 1) / sfreq * 100 - round((size - 1) / sfreq * 100)) < 1e-6:
        size -= 1  # MNE's epochs include both ends
    room = sweeps.period
    in_view = not plain and not (sweeps.stored and sweeps.history.repaired)
    if in_view and sweeps.pulse.after < room + min(tmin, 0) - 2 * _BEFORE_PULSE:
        room = sweeps.pulse.after + _BEFORE_PULSE - tmin
    if room * sfreq < size - 0.5:
        if tmax is not None and room * sfreq < size - 1.5:
            warn(
                f"The next stimulus comes within the window, which is cut to "
                f"{1e3 * room:.1f} ms: overlapping epochs are not independent."
            )
        size = round(room * sfreq)
    return slice(first, first + size)


class Transform(NamedTuple):
    """``sweep[span] @ basis``, viewed as complex, is a sweep's spectrum."""

    span: slice
    basis: np.ndarray
    freqs: np.ndarray
    excluded: np.ndarray
    spacing: float


def plan_transform(
    sweeps: Sweeps,
    tmin: float = 0.0,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    blank: float = 0.003,
    taper: float = 0.007,
    widest: float = np.inf,
) -> Transform:
    """Choose window and frequencies. ``widest`` adds bins where they are further apart."""
    plain = blank == 0 and taper == 0
    span = choose_window(sweeps, tmin, tmax, plain)
    size, sfreq = span.stop - span.start, sweeps.sfreq
    window = paper_window(size, sfreq, blank, taper)
    if not plain and sweeps.pulse.peak is not None:
        # A late trigger or a wide artifact outlasts the papers' 3 ms.
        times = sweeps.times[span]
        away = np.maximum(times - sweeps.pulse.stop, sweeps.pulse.start - times)
        rise = np.sin(np.pi / 2 * np.clip(away / max(taper, 1e-9), 0, 1)) ** 2
        window = np.minimum(window, rise)
    if min(blank, taper) < 0 or np.count_nonzero(window) < 4:
        raise ValueError(
            f"blank={blank:g} and taper={taper:g} leave nothing of a window of "
            f"{size / sfreq:g} s; give them in seconds, or use a longer window."
        )
    if fmax is not None and fmax > sfreq / 2:
        warn(f"A sampling rate of {sfreq:g} Hz is too low to test up to {fmax:g} Hz.")
    spacing = sfreq / size
    bins = np.arange(1, (size + 1) // 2)  # DC and Nyquist are real, so not testable
    if spacing > widest:
        bins = np.arange(widest / 2, sfreq / 2, widest) / spacing
    top = fmax if fmax is not None else np.inf if plain else max(_PAPERS_TOP, 2 * (fmin or 0))
    bins = bins[(bins * spacing >= (fmin or 0) - 1e-9) & (bins * spacing <= top + 1e-9)]
    if not len(bins):
        raise ValueError(
            f"No frequency between fmin={fmin} and fmax={fmax}: the bins are "
            f"{spacing:g} Hz apart, below {sfreq / 2:g} Hz; widen the range."
        )
    freqs = bins * spacing
    nuisance, lines = None, np.empty(0)
    if not plain:
        nuisance, lines = find_nuisance(sweeps, span, window, freqs[-1] + 60)
    some = sweeps.data[spread(len(sweeps.data), 8), :8, span] - sweeps.mean[:8, span]
    some = (some / sweeps.units[:8, None])[..., window > 0]
    # Only the model's first order: a window at the full rate is too long to whiten as a matrix.
    segments = (some - some.mean(axis=2, keepdims=True)).reshape(-1, some.shape[2])
    memory = -autoregression([segments], 1)[0][1:].sum()
    basis = fourier_basis(window, bins, nuisance, float(np.clip(memory, 0, _MOST_MEMORY)))
    excluded = (np.abs(freqs[:, None] - lines) < spacing / 2).any(axis=1)
    return Transform(span, basis, freqs, excluded, spacing)


def ord_spectrum(
    sweeps: Sweeps, plan: Transform, method: str, alpha: float, exact: bool = False
) -> ORDSpectrum:
    """Run a detector at the planned frequencies. ``exact`` keeps double precision."""
    spectra = transform(sweeps.data[..., plan.span], sweeps.mean[:, plan.span], plan.basis, exact)
    statistic, pvalue, critical = detect(spectra, method, alpha)
    statistic[:, plan.excluded], pvalue[:, plan.excluded] = 0, 1
    if plan.excluded.any():
        lost = ", ".join(f"{freq:.1f}" for freq in plan.freqs[plan.excluded])
        logger.info("Mains is locked to the stimulus; not tested: %s Hz", lost)
    return ORDSpectrum(
        freqs=plan.freqs,
        statistic=statistic,
        pvalue=pvalue,
        critical=float(critical),
        ch_names=sweeps.names if method in ("msc", "csm") else [method.upper()],
        n_epochs=len(sweeps.data),
        method=method,
        alpha=alpha,
        excluded=plan.excluded,
        resolution=plan.spacing,
    )


@verbose
def compute_ord(
    epochs: mne.BaseEpochs,
    method: str = "msc",
    *,
    picks: Any = None,
    alpha: float = 0.05,
    tmin: float = 0.0,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    blank: float = 0.003,
    taper: float = 0.007,
    verbose: Verbose = None,
) -> ORDSpectrum:
    r"""Test each frequency for a response that is locked to the stimulus.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps.
    method : str
        ``"msc"`` (magnitude-squared coherence) or ``"csm"`` (component synchrony),
        with a row for each channel. ``"mcsm"`` (multiple CSM), ``"mmsc"`` (multiple
        coherence) or ``"lord"`` (any channel's MSC), with one row.
    %(head picks)s
    alpha : float
        The false-alarm rate of each test.
    tmin : float
        The start of the window, in s.
    tmax : float | None
        Its end, which is not included. None takes one stimulus period, or all of a
        shorter epoch.
    fmin, fmax : float | None
        The range to test, in Hz. Without ``fmax``, this ends at the papers' 200 Hz,
        or for the textbook statistic at the last bin below Nyquist.
    blank : float
        How much to zero at each end of the window, in s.
    taper : float
        The length of the cosine rise after that, in s.
    %(verbose)s

    Returns
    -------
    ORDSpectrum
        The statistic, its p-value and the critical value.

    See Also
    --------
    detect_response : One verdict over all channels and frequencies.

    Notes
    -----
    With :math:`Y_i` the Fourier coefficient of epoch :math:`i` of :math:`M`,

    .. math:: \mathrm{MSC} = \frac{|\sum Y_i|^2}{M \sum |Y_i|^2}, \qquad
              \mathrm{CSM} = \left|\frac{1}{M} \sum \frac{Y_i}{|Y_i|}\right|^2

    (Infantosi et al. 2006; Melges et al. 2006). Before the window is applied, each
    epoch loses its offset, and drift, the artifact's tail and locked mains where
    these show. ``blank=0, taper=0`` turns all of that off, and gives the textbook
    statistic.

    References
    ----------
    %(Infantosi et al. 2006)s

    %(Melges et al. 2006)s

    Examples
    --------
    %(simulated epochs)s
    >>> round(epochs.compute_ord("mcsm").critical, 4)
    0.03
    """
    check_choice("method", method, METHODS)
    check_alpha(alpha)
    check_epochs(epochs)
    sweeps = get_sweeps(one_limb(epochs), picks, cap=False, least=2)
    warn_of_band(sweeps.real_band, None)
    if len(sweeps.data) < 10:
        warn(f"Only {len(sweeps.data)} epochs: too few for a dependable test. Use 10 or more.")
    plan = plan_transform(sweeps, tmin, tmax, fmin, fmax, blank, taper)
    return ord_spectrum(sweeps, plan, method, alpha, exact=blank == 0 and taper == 0)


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
    %(simulated epochs)s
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
