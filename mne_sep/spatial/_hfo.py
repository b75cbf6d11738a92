"""The high-frequency burst that rides on the first cortical wave."""

from dataclasses import dataclass

import mne
import numpy as np

from .. import recording
from .._log import Verbose, verbose, warn
from ..detect import check_alpha
from ..model import SMEARED, channel_whitener, power_weights, spatial_filter
from ..protocols import Protocol, get_protocol
from ..result import Records, Result
from ._burst import WIDTH, find_burst, wavelets
from ._component import ComponentFilter
from ._filter import component_filter_of, scale_of

#: The sampling rate must be this many times the band's top, to leave room for anti-aliasing.
_OVERSAMPLED = 2.5
#: Below this, in Hz, the wavelets see the slow waves too.
_LOWEST = 300.0
#: The burst is sought this many widths of the main peak around it; 6 ms for the N20.
_AROUND = 3.4
#: Without that peak, it is sought between these multiples of its usual latency.
_USUAL = (0.75, 1.5)
#: What is cut from a continuous recording before the stimulus, and the gap after its artifact.
_BASELINE, _GAP = 0.015, 0.0005


@dataclass(frozen=True, repr=False, eq=False)
class HFO(Result):
    """The result of :func:`find_hfo`.

    Its plot shows the average over time and frequency, above its waveform in the band; it takes two
    axes, or one for the image alone. Its table has one row.

    Attributes
    ----------
    present : bool
        Whether there is a burst, at the level ``alpha``. False does not rule one out.
    pvalue : float
        The chance of so strong an oscillation without a burst; at least 0.0005.
    latency : float
        The top of its envelope, in s. NaN unless it is present.
    amplitude : float
        The height of its envelope, which is half of peak to peak, in the V of ``ch_name``.
        NaN unless it is present.
    frequency : float
        Its frequency, in Hz. NaN unless it is present.
    ch_name : str
        The derivation that sets the scale.
    band : tuple of float
        The band that was searched, in Hz.
    window : tuple of float
        The latencies that were searched, in s.
    evoked : mne.Evoked
        The average after the spatial filter, unfiltered in time, and level over the artifact.
    """

    present: bool
    pvalue: float
    latency: float
    amplitude: float
    frequency: float
    ch_name: str
    band: tuple[float, float]
    window: tuple[float, float]
    evoked: mne.Evoked

    def _summary(self) -> str:
        factor, unit = recording.display_unit(self.evoked.get_channel_types()[0])
        size = f"{factor * self.amplitude:.2f} {unit}"
        found = f"{size} at {1e3 * self.latency:.1f} ms and {self.frequency:.0f} Hz"
        return f"{found if self.present else 'none found'} (p = {self.pvalue:.2g})"

    def _table(self) -> Records:
        names = ("present", "pvalue", "latency", "amplitude", "frequency", "ch_name")
        return [{name: getattr(self, name) for name in names}]


def _check_band(band: tuple[float, float], sfreq: float, held: tuple[float, float]) -> None:
    if sfreq < _OVERSAMPLED * band[1]:
        raise ValueError(
            f"A sampling rate of {sfreq:g} Hz cannot hold a burst of up to {band[1]:g} Hz; "
            f"record at {_OVERSAMPLED * band[1]:g} Hz or more."
        )
    if held[0] > band[0] or held[1] < band[1]:
        raise ValueError(
            f"The data holds {held[0]:.0f}-{held[1]:.0f} Hz, and not the band {band[0]:g}-"
            f"{band[1]:g} Hz; pass the unfiltered Raw."
        )


def _cut(raw: mne.io.BaseRaw, protocol: Protocol, side: str | None) -> mne.Epochs:
    """Let MNE cut the head's channels as they are.

    :func:`make_epochs` will not do: it thins and low-passes at the burst's own frequencies.
    """
    events = recording.Stimulation(raw).stimuli(protocol, side).events
    names = [channel.name for channel in recording.describe_channels(raw.info) if channel.on_head]
    span = {"tmin": -_BASELINE, "tmax": protocol.window[1], "baseline": None}
    as_recorded = {"proj": False, "event_repeated": "drop", "verbose": "error"}
    return mne.Epochs(raw, events, picks=names or None, preload=True, **span, **as_recorded)


def _derivations(
    fitted: ComponentFilter, window: tuple[float, float], band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each sweep in the band's quietest mix and in the derivation, and its weight."""
    sweeps = fitted.window.sweeps
    first = np.searchsorted(sweeps.times, sweeps.pulse.stop + _GAP)
    bank = wavelets(sweeps.times, np.arange(*window, 3 * WIDTH / 2), np.linspace(*band, 3))
    bank = np.concatenate([bank.real, bank.imag]).reshape(-1, len(sweeps.times))
    bank[:, first] -= bank[:, first:].sum(axis=1)  # as if level before, so blind to offsets
    noise = sweeps.data[..., first:] @ bank[:, first:].T
    noise = noise[:, fitted.picks] / sweeps.units[fitted.picks, None]
    noise -= noise.mean(axis=0)
    power = np.mean(noise**2 / (np.median(noise**2, axis=(0, 2))[:, None] + 1e-300), axis=(1, 2))
    weights = power_weights(power, power > 0)
    samples = np.hstack(list(noise * np.sqrt(weights)[:, None, None]))
    whitener = channel_whitener(samples, samples.shape[1] / 2)
    mix = np.zeros(len(sweeps.names))
    mix[fitted.picks] = spatial_filter(whitener, fitted.pattern)
    named = fitted.derivation.sign * fitted.derivation.vector(sweeps.names)
    derivations = np.array([mix, named]) / sweeps.units @ sweeps.data
    derivations[..., :first] = derivations[..., first, None]
    return derivations - derivations[..., :1], weights


@verbose
def find_hfo(
    raw_or_epochs: mne.io.BaseRaw | mne.BaseEpochs,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    band: tuple[float, float] = (450, 750),
    alpha: float = 0.05,
    verbose: Verbose = None,
) -> HFO:
    """Test for the burst near 600 Hz that rides on the N20, and measure it.

    Parameters
    ----------
    raw_or_epochs : mne.io.Raw | mne.Epochs
        Unfiltered data, sampled at 2.5 times the top of ``band`` or more. The epochs of
        :func:`make_epochs` end at 600 Hz, and are refused.
    %(nerve)s
    %(side)s
    band : tuple of float
        The frequencies to search, in Hz, from 300 up.
    alpha : float
        How often, at most, a burst is found where there is none.
    %(verbose)s

    Returns
    -------
    HFO
        The test and the measures.

    Notes
    -----
    Morlet wavelets search the average within 6 ms of the N20, in its derivation and in the
    mix of channels that passes its field with the least noise. Power counts only beyond what
    the wave's sharp edge and the artifact's ringing explain, which are read below the band
    and before the burst.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> mne_sep.find_hfo(raw, "median").present  # the simulation has no burst
    False
    """
    protocol, inst = get_protocol(nerve), raw_or_epochs
    check_alpha(alpha)
    if np.shape(band) != (2,) or not _LOWEST <= band[0] < band[1]:
        raise ValueError(f"band must be (low, high) in Hz, from {_LOWEST:g} up; got {band}.")
    if not isinstance(inst, mne.io.BaseRaw):
        recording.check_epochs(inst)
    _check_band(band, inst.info["sfreq"], recording.stated_band(inst.info))
    is_raw = isinstance(inst, mne.io.BaseRaw)
    epochs = _cut(inst, protocol, side) if is_raw else recording.one_limb(inst, protocol, side)
    fitted, main = component_filter_of(epochs, protocol, side, None, None), protocol.components[0]
    sweeps = fitted.window.sweeps
    _check_band(band, sweeps.sfreq, sweeps.real_band)
    if sweeps.history.smeared:
        warn(SMEARED)
    start, stop = fitted.latency - _AROUND * main.width, fitted.latency + _AROUND * main.width
    if not fitted.found:
        start, stop = (share * main.latency for share in _USUAL)
    # The wavelets must fit between the artifact and the end of the sweep.
    last = min(sweeps.times[-1], sweeps.limit)
    window = (float(max(start, sweeps.pulse.stop + 4 * WIDTH)), float(min(stop, last - 4 * WIDTH)))
    if window[0] >= window[1]:
        raise ValueError(f"The epochs hold too little around the {main.name}; cut longer ones.")
    derivations, weights = _derivations(fitted, window, band)
    burst = find_burst(derivations, weights, sweeps.times, window, band)
    present, (ch_name, unit, kind) = burst.pvalue <= alpha, scale_of(fitted)
    mean = unit * np.average(derivations[:, :1], axis=0, weights=weights)
    info = mne.create_info([main.name], sweeps.sfreq, kind)
    return HFO(
        present=present,
        pvalue=burst.pvalue,
        latency=burst.latency if present else np.nan,
        amplitude=unit * burst.amplitude if present else np.nan,
        frequency=burst.frequency if present else np.nan,
        ch_name=ch_name,
        band=(float(band[0]), float(band[1])),
        window=window,
        evoked=mne.EvokedArray(mean, info, sweeps.times[0], nave=len(derivations), verbose="error"),
    )
