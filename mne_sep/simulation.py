"""Recordings with a known truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import mne
import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._log import Verbose, verbose
from .model import bumps
from .protocols import Protocol, check_side, get_protocol, groups, level_of, model_wave, place_of
from .recording import as_events, response_unit, standard_positions

_MOST_CHANNELS = {"clinical": 7, "eeg": 64, "meg": 306, "eeg+meg": 370}
SENSORS = tuple(_MOST_CHANNELS)
#: The most values of a recording, which fill 4 GB.
_MOST_VALUES = 5e8
_CAP = """Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2
FC4 FC6 FT8 T7 C5 C3 C1 Cz C2 C4 C6 T8 TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 P7 P5
P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz""".split()
_SPELLING = {name.upper(): name for name in _CAP} | {"EP1": "Erb L", "EP2": "Erb R", "CV": "Cv5"}
_SPELLING |= {"PF1": "Pop L", "PF2": "Pop R", "KN": "Knee"}
_CENTRE, _RADIUS = np.array([0.0, 0.015, 0.045]), 0.095
#: The least length of a response, in s.
_LENGTH = 0.15
#: The later waves: lag and width, in spans of the first two peaks, and height. After a real SEP.
_LATER = ((1.4, 0.3, 0.3), (2.5, 0.55, -0.3))
#: The cortical wave at the active electrode, at the reference and at the other ones.
_AT_ACTIVE, _AT_REFERENCE, _ELSEWHERE = 0.7, -0.3, 0.4
#: The lower levels' waves, as a share of the cortical one, peak to peak.
_LOWER = 0.6
#: The place in m, and the direction, of the source for a right arm and a right leg.
_HAND = (-0.041, 0.008, 0.096), (-0.3, -0.95, -0.1)
_FOOT = (-0.006, -0.005, 0.110), (0.5, -0.2, 0.8)
#: The depth of the background's sources from the centre, in m, and the helmet's radius and offset.
_RADII, _HELMET, _LIFT = (0.03, 0.07), 0.125, (0, -0.005, 0.005)
#: Without EEG, a response of 2 µV stands for 10 nAm.
_MOMENT_PER_VOLT = 5e-3
#: The background: the knee of its 1/f slope in Hz, the slope, alpha's power, and the amplifier's
#: hiss.
_KNEE, _SLOPE, _ALPHA, _HISS = 0.7, 1.5, 0.12, 0.08
#: What clinical electrodes share of the background, against their own.
_SHARED = 1.5
#: How long a burst of muscle lasts, and the stimulus pulse, in s; the tail's share of that.
_BURST, _PULSE, _TAIL = (0.2, 0.8), 0.0005, 0.03
#: The mains' third harmonic, the drift's speed in rad/s, and the artifact that all channels share.
_THIRD, _DRIFT_SPEED, _COMMON = 0.2, 0.2, 0.2

Wave = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Truth:
    """What :func:`simulate_sep` put into a recording.

    Attributes
    ----------
    events : ndarray, shape (n_stimuli, 3)
        The stimuli.
    latencies : dict
        The latency of each component, in s.
    evoked : mne.Evoked
        The response alone, in every channel.
    pos : ndarray, shape (3,) | None
        For arrays of sensors, the source of the first peak in the head frame, in m.
    """

    events: np.ndarray
    latencies: dict[str, float]
    evoked: mne.Evoked
    pos: np.ndarray | None


def _length(protocol: Protocol) -> float:
    """Give the length of a response, in s."""
    ends = [group[-1].window[1] for group in groups(protocol)]
    return max(_LENGTH, 1.5 * protocol.window[1], *ends)


def _cortical_wave(protocol: Protocol, latency: float) -> Wave:
    """Give the protocol's peaks and two later waves, 1 from peak to peak."""
    group = groups(protocol)[0]

    def shape(times: np.ndarray) -> np.ndarray:
        span = group[-1].latency - group[0].latency + 2 * group[-1].width
        later = sum(h * bumps(times, latency + k * span, w * span) for k, w, h in _LATER)
        return model_wave(group, times, latency) + group[0].polarity * later

    size = np.ptp(shape(np.linspace(0, _length(protocol), 3001)))
    return lambda times: shape(times) / size


def _clinical(protocol: Protocol, side: str, sfreq: float) -> tuple[mne.Info, np.ndarray]:
    """Give the protocol's electrodes, and each group's weight at them."""
    sites = groups(protocol)
    pairs = [[place_of(role, side) for role in g[0].derivations[0].split("-")] for g in sites]
    cortex = [place_of(r, side) for d in sites[0][0].derivations for r in d.split("-")]
    places = list(dict.fromkeys(cortex + sum(pairs, [])))
    fields = np.zeros((len(places), len(sites)))
    for column, (active, _) in enumerate(pairs):
        # A far field is the same all over the scalp.
        far = level_of(sites[column][0]) == "subcortical" and active in cortex
        fields[[places.index(p) for p in (set(cortex) if far else [active])], column] = 1
    fields[[places.index(place) for place in pairs[0]], 0] = (_AT_ACTIVE, _AT_REFERENCE)
    for text in sites[0][0].derivations[1:]:
        pick = places.index(place_of(text.split("-")[0], side))
        fields[pick, 0] = fields[pick, 0] or _ELSEWHERE
    return mne.create_info([_SPELLING.get(p, p) for p in places], sfreq, "eeg"), fields


def _helmet() -> mne.Info:
    """Give the Neuromag array, or before MNE 1.12 as many magnetometers on a round helmet."""
    if hasattr(mne.channels, "read_meg_canonical_info"):
        return mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info([f"MEG {n:03}" for n in range(306)], 1000.0, "mag")
    for n, ch in enumerate(info["chs"]):
        tilt, turn = np.arccos(1 - 1.1 * (n + 0.5) / 306), 2.4 * n
        axes = scipy.spatial.transform.Rotation.from_euler("yz", (tilt, turn)).as_matrix().T
        ch["loc"][:] = np.append(_HELMET * axes[2], axes)
    return info


def _on_cap(place: str) -> str:
    """Give the cap's electrode for a place. The mastoids stand in for the ears."""
    place = {"A1": "TP9", "A2": "TP10"}.get(place, place)
    if _SPELLING.get(place) not in _CAP:
        raise ValueError(f"The simulated cap has no {place}; use sensors='clinical'.")
    return _SPELLING[place]


def _array(
    protocol: Protocol, side: str, sensors: str, sfreq: float
) -> tuple[mne.Info, np.ndarray, np.ndarray, np.ndarray]:
    """Give a sensor array, the response's field and place, and fields of background."""
    names, kinds, meg = [], [], None
    if "meg" in sensors:
        meg = _helmet()
        names, kinds = list(meg["ch_names"]), meg.get_channel_types()
    cap = _CAP if "eeg" in sensors else []
    info = mne.create_info(names + cap, sfreq, kinds + ["eeg"] * len(cap))
    if meg is not None:
        for new, old in zip(info["chs"], meg["chs"], strict=False):
            new.update(loc=old["loc"].copy(), coil_type=old["coil_type"])
        lift = np.eye(4)
        lift[:3, 3] = _CENTRE + _LIFT
        info["dev_head_t"] = mne.transforms.Transform("meg", "head", lift)
    if cap:
        places = {name: standard_positions()[name.upper()] for name in cap}
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    source = _FOOT if protocol.components[0].generator == "foot" else _HAND
    pos, moment = np.array(source) * (1 if side == "right" else -1, 1, 1)
    rng = np.random.default_rng(0)
    others = rng.standard_normal((150, 3))
    others *= rng.uniform(*_RADII, (150, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    directions = np.vstack([moment, rng.standard_normal((150, 3))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ones = np.ones(len(directions))
    dipoles = mne.Dipole(ones.cumsum(), np.vstack([pos, _CENTRE + others]), ones, directions, ones)
    sphere = mne.make_sphere_model(_CENTRE, _RADIUS, verbose="error")
    gain = mne.make_forward_dipole(dipoles, sphere, info, verbose="error")[0]["sol"]["data"]
    gain = gain.astype(float)
    if cap:
        roles = protocol.components[0].derivations[0].split("-")
        active, reference = (_on_cap(place_of(role, side)) for role in roles)
        gain[:, 0] /= gain[info.ch_names.index(active), 0] - gain[info.ch_names.index(reference), 0]
    else:
        gain[:, 0] *= _MOMENT_PER_VOLT
    return info, gain[:, :1], pos, gain[:, 1:]


def _background(
    rng: np.random.Generator, mixing: np.ndarray, size: int, sfreq: float
) -> np.ndarray:
    """Give rows of unit variance: shared 1/f noise with alpha, and each one's own hiss."""
    length = scipy.fft.next_fast_len(size, real=True)
    freqs = scipy.fft.rfftfreq(length, 1 / sfreq)
    power = 1 / (freqs + _KNEE) ** _SLOPE + _ALPHA * np.exp(-0.5 * (freqs - 10) ** 2)
    shape = np.sqrt(power / power.mean()).astype(np.float32)
    white = rng.standard_normal((mixing.shape[1], length), np.float32)
    sources = scipy.fft.irfft(scipy.fft.rfft(white) * shape, length)[:, :size]
    data = (mixing / np.linalg.norm(mixing, axis=1, keepdims=True)).astype(np.float32) @ sources
    data += _HISS * np.sqrt(sfreq / 1200) * rng.standard_normal(data.shape, np.float32)
    return data.astype(float)


def _add_bursts(
    rng: np.random.Generator, data: np.ndarray, size: np.ndarray, count: int, sfreq: float
) -> None:
    """Add bursts of muscle noise, in place."""
    for start in rng.integers(data.shape[1], size=count):
        part = data[:, start : start + round(rng.uniform(*_BURST) * sfreq)]
        reach = size * rng.uniform(1, 5, len(data))
        part += reach[:, None] * np.hanning(part.shape[1]) * rng.standard_normal(part.shape)


@verbose
def simulate_sep(
    nerve: str | Protocol = "median",
    *,
    side: str = "right",
    n_stimuli: int = 600,
    rate: float = 4.7,
    sfreq: float = 2400.0,
    sensors: str = "clinical",
    amplitude: float = 2.5e-6,
    latency: float | None = None,
    jitter: float = 0.0003,
    gain: ArrayLike = 1.0,
    shift: ArrayLike = 0.0,
    pairs: Mapping[float, float] | None = None,
    waveform: ArrayLike | None = None,
    noise: float = 20e-6,
    background: ArrayLike | None = None,
    muscle: float = 2.0,
    line_freq: float = 50.0,
    mains: float = 10e-6,
    drift: float = 100e-6,
    artifact: float = 1e-3,
    tail: float = 0.003,
    trigger: bool = True,
    seed: int = 0,
    verbose: Verbose = None,
) -> tuple[mne.io.RawArray, Truth]:
    """Simulate a continuous recording that is as hard as a real one.

    Sizes are in V. MEG sensors get disturbances of the same relative size.

    Parameters
    ----------
    %(nerve)s
    side : str
        The stimulated side.
    n_stimuli : int
        The number of stimuli.
    rate : float
        The stimuli per second.
    sfreq : float
        The sampling rate, in Hz.
    sensors : str
        ``"clinical"`` for the protocol's few electrodes. ``"eeg"`` (64 electrodes),
        ``"meg"`` (306 sensors) or ``"eeg+meg"`` for a dipole in a spherical head.
    amplitude : float
        The response in the protocol's first derivation, peak to peak. 0 gives none.
    latency : float | None
        The time of the main peak, in s. None takes the protocol's typical one.
    jitter : float
        The standard deviation of the latency from sweep to sweep, in s.
    gain, shift : float | array-like, shape (n_stimuli,)
        A factor on each cortical response and a delay of it in s, to mimic an injury.
    pairs : dict | None
        For paired pulses, the second cortical response's share of the first at each interval in s,
        as in ``{0.03: 0.5}``. Single pulses and these take turns. Only first pulses have triggers.
    waveform : array-like, shape (n_times,) | None
        Your own response in the first derivation, at ``sfreq`` from the stimulus on. It
        replaces the model, ``amplitude`` and ``latency``.
    noise : float
        The standard deviation of the background: 1/f with alpha, shared by channels.
    background : array-like, shape (n_channels, n_times) | None
        Your own background at ``sfreq``, in place of that. A single row becomes the
        noise of the first derivation, and of the others at other times.
    muscle : float
        The bursts of muscle noise per minute.
    line_freq : float
        The mains frequency, in Hz.
    mains : float
        The size of the mains.
    drift : float
        The size of each channel's offset, and of its slow drift.
    artifact : float
        The size of the stimulus pulse. Its tail starts at 3% of this. Only an electric
        stimulus has one.
    tail : float
        The time constant of that tail, in s.
    trigger : bool
        Whether there is a trigger channel.
    seed : int
        The seed of all that is random.
    %(verbose)s

    Returns
    -------
    raw : mne.io.RawArray
        The recording, with referential channels.
    truth : Truth
        What is in it.

    Examples
    --------
    >>> import mne_sep
    >>> raw, truth = mne_sep.simulate_sep("tibial", n_stimuli=10)
    >>> round(truth.latencies["P37"], 3)
    0.039
    """
    protocol, rng = get_protocol(nerve), np.random.default_rng(seed)
    if len(check_side(side)) != 1 or sensors not in SENSORS:
        raise ValueError(f"Give side as 'left' or 'right', and sensors as one of {SENSORS}.")
    if not (n_stimuli >= 1 and 0 < rate < sfreq / 4 and tail > 0):
        raise ValueError("n_stimuli, rate and tail must be positive, and rate well below sfreq.")
    if _MOST_CHANNELS[sensors] * (n_stimuli / rate + 2) * sfreq > _MOST_VALUES:
        raise ValueError("That recording would take over 4 GB; lower n_stimuli or sfreq.")
    samples = np.round((1 + np.arange(n_stimuli) / rate) * sfreq).astype(int)
    size, pos = samples[-1] + round(sfreq), None
    if sensors == "clinical":
        info, fields = _clinical(protocol, side, sfreq)
        mixing = np.hstack([np.full((len(fields), 1), _SHARED), np.eye(len(fields))])
    else:
        info, fields, pos, mixing = _array(protocol, side, sensors, sfreq)
    scale = np.array([response_unit(k) / 1e-6 for k in info.get_channel_types()])

    n_times = round(_length(protocol) * sfreq) if waveform is None else np.size(waveform)
    times = np.arange(n_times) / sfreq
    sites = groups(protocol)
    offset = 0.0 if latency is None else latency - sites[0][0].latency
    model = _cortical_wave(protocol, sites[0][0].latency + offset)

    def cortical(when: np.ndarray) -> np.ndarray:
        if waveform is None:
            return amplitude * model(when)
        return np.interp(when, times, np.ravel(waveform), 0, 0)

    others = np.zeros((len(fields), len(times)))
    for field, group in zip(fields.T[1:], sites[1:], strict=False):
        others += _LOWER * amplitude * np.outer(field, model_wave(group, times, group[0].latency))

    if background is None:
        data = _background(rng, mixing, size, sfreq)
        data *= noise * scale[:, None]
    else:
        data = _own_background(np.atleast_2d(np.asarray(background, float)), fields[:, 0], size)
    _add_bursts(rng, data, noise * scale, round(muscle * size / sfreq / 60), sfreq)
    clock = np.arange(size) / sfreq
    hum = np.sin(2 * np.pi * line_freq * clock + rng.uniform(0, 6))
    hum += _THIRD * np.sin(6 * np.pi * line_freq * clock) * (6 * line_freq < sfreq)
    slow = np.array([np.ones(size), clock / clock[-1], np.sin(_DRIFT_SPEED * clock), hum])
    sizes = scale[:, None] * rng.normal(size=(len(data), 4)) * [drift, drift, drift / 3, mains]
    data += sizes @ slow
    pulse = np.where(times < _PULSE, 1.0, 0.0) + _TAIL * np.exp(-times / tail)
    spread = rng.permutation(np.linspace(-1, 1, len(data)) + _COMMON)
    if protocol.stimulus != "electric":
        artifact = 0.0
    fixed = others + artifact * np.outer(scale * spread, pulse)
    delays = np.asarray(shift, float) + jitter * rng.standard_normal(n_stimuli)
    pulses = np.array([samples, np.broadcast_to(gain, n_stimuli), delays])
    for turn, (interval, ratio) in enumerate((pairs or {}).items(), 1):
        first = pulses[:, turn : n_stimuli : len(pairs or ()) + 1]
        second = [first[0] + round(interval * sfreq), ratio * first[1], first[2]]
        pulses = np.hstack([pulses, second])
    for sample, factor, delay in zip(pulses[0].astype(int), *pulses[1:], strict=True):
        part = data[:, sample : sample + len(times)]
        sweep = fixed + np.outer(factor * fields[:, 0], cortical(times - delay))
        part += sweep[:, : part.shape[1]]

    raw = mne.io.RawArray(data, info, verbose="error")
    if trigger:
        line = np.zeros((1, size))
        line[0, samples] = 1
        stim = mne.io.RawArray(line, mne.create_info(["STI"], sfreq, "stim"), verbose="error")
        raw.add_channels([stim], force_update_info=True)
    latencies = {g[0].name: g[0].latency for g in sites[1 : fields.shape[1]]}
    start = 0.0
    for component in sites[0]:
        fine = offset + np.arange(component.window[0], component.window[1], 1e-5)
        if component.lag:
            fine = start + np.arange(*component.lag, 1e-5)
        top = (component.polarity * cortical(fine)).argmax()
        start = latencies[component.name] = float(fine[top])
    response = others + np.outer(fields[:, 0], cortical(times))
    evoked = mne.EvokedArray(response, info, verbose="error")
    return raw, Truth(as_events(samples), latencies, evoked, pos)


def _own_background(rows: np.ndarray, field: np.ndarray, size: int) -> np.ndarray:
    """Fit a user's background to the channels, without ever repeating it in time."""
    if len(rows) not in (1, np.count_nonzero(field), len(field)) or rows.shape[1] < size:
        raise ValueError(
            f"background needs 1 or {len(field)} rows of {size} samples or more, got "
            f"{rows.shape}; lower n_stimuli, or give more."
        )
    if len(rows) > 1:
        # Given the scalp's alone, the body's electrodes get the same from other times.
        places = [divmod(pick, len(rows)) for pick in range(len(field))]
        return np.array([np.roll(rows[row], turn * size // 3)[:size] for turn, row in places])
    steps = (np.arange(len(field)) - field.argmax()) * (rows.shape[1] // len(field))
    data = np.array([np.roll(rows[0], step)[:size] for step in steps])
    data[field.argmin()] = 0  # the reference of the first derivation
    return data
