"""From a continuous recording to clean epochs."""

from dataclasses import replace

import mne
import numpy as np

from .. import recording
from .._log import Verbose, verbose, warn
from .._threads import one_core
from ..io import PAUSE
from ..model import MOST_CLIPPED, OFF_ZERO, SMEARED
from ..protocols import (
    SIDES,
    Protocol,
    check_side,
    epoch_span,
    for_band,
    get_protocol,
    groups,
    least_sfreq,
)
from ._artifact import measure_artifacts
from ._clean import cut_clean
from ._cut import Epochs, Reader, live_channels, nerve_derivations, new_info, plan_reader
from ._reject import find_noisy, report_noisy

#: The most memory that the epochs may take, and beyond which they are made smaller, in bytes.
MAX_BYTES, _LARGE = 4e9, 200e6
#: Epochs reach to the next stimulus if that comes within this many s.
_LONGEST = 0.4
#: The samples for each cycle at the top of the band. Thinning leaves at least this many times the
#: rate that the protocol needs.
_PER_CYCLE, _RATE_MARGIN = 4, 2.5
#: The late waves are over this long after the protocol's window, in s.
_LATE = 0.02
#: A pulse's artifact and its tail are over after so many s.
_APART = 0.2
#: A tmin or tmax beyond this is not in seconds.
_FURTHEST = 5.0
#: The first and the last time of the epochs, each None for the default.
Span = tuple[float | None, float | None]


def check_bytes(size: float) -> None:
    """Refuse epochs that would take more than the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"The epochs would take {size / 1e9:.1f} GB, past the limit of "
            f"{MAX_BYTES / 1e9:.0f} GB; crop the recording, or pick fewer channels."
        )


def _size(
    reader: Reader, protocol: Protocol, samples: np.ndarray, span: Span
) -> tuple[Reader, range]:
    """Choose the rate and the length of the epochs. Large ones get less of both.

    With a given ``tmax`` neither depends on the run, so that runs can be joined.
    """
    sfreq, count = reader.raw.info["sfreq"], len(samples)
    (tmin, shortest), lowest = epoch_span(protocol), _RATE_MARGIN * least_sfreq(protocol)
    # A whole period puts the detectors' bins on the harmonics of the rate.
    period = recording.stimulus_period(samples / sfreq)
    whole = max(shortest, min(period + 1 / lowest, _LONGEST))
    usual = max(_PER_CYCLE * protocol.band[1], lowest)
    choices = [(usual, whole), (max(usual / 2, lowest), whole), (lowest, shortest)]
    if span[0] is not None:
        tmin = span[0]
    if span[1] is not None:
        choices = [(usual, span[1])]
    if not -_FURTHEST < tmin < choices[-1][1] < _FURTHEST:
        raise ValueError(f"tmin and tmax are in seconds and in order, as -0.05, 0.15; got {span}.")
    for least_rate, tmax in choices:
        thinned = sfreq > 2 * least_rate or least_rate < usual
        decim = max(int(sfreq // least_rate), 1) if thinned else 1
        offsets = range(round(tmin * sfreq / decim), round(tmax * sfreq / decim) + 1)
        if (size := 8 * count * len(reader.made) * len(offsets)) <= _LARGE:
            break
    check_bytes(size)
    return replace(reader, decim=decim), offsets


def _plan(
    raw: mne.io.BaseRaw, protocol: Protocol, sides: tuple[str, ...], sensors: bool
) -> tuple[Reader, list[recording.Channel]]:
    """Choose the channels of the epochs. Also give those that cannot be used."""
    channels, unusable = live_channels(raw, not sensors, protocol)
    if not sensors:
        recording.check_named(channels, protocol)
    derivations = [] if sensors else nerve_derivations(channels, protocol, sides)
    return plan_reader(raw, channels, derivations), unusable


def check_size(
    raw: mne.io.BaseRaw,
    protocol: Protocol,
    side: str | None,
    samples: np.ndarray,
    sensors: bool = False,
    span: Span = (None, None),
) -> None:
    """Refuse epochs that would be too large, before the whole recording is searched."""
    longest = (span[1] or max(epoch_span(protocol)[1], _LONGEST)) - (span[0] or -_LONGEST)
    # Choosing the channels takes some time too, so it is done only where this could matter.
    if 8 * len(samples) * len(raw.ch_names) * longest * raw.info["sfreq"] > MAX_BYTES:
        protocol = for_band(protocol, recording.stated_band(raw.info)[1])
        _size(_plan(raw, protocol, check_side(side), sensors)[0], protocol, samples, span)


def _reasons(reader: Reader, samples: np.ndarray, offsets: range) -> np.ndarray:
    """Give, for each stimulus, why its epoch is dropped as MNE would, or an empty text."""
    reasons = np.full(len(samples), "", object)
    starts, stops = ((samples + edge) / reader.sfreq for edge in (offsets.start, offsets.stop))
    notes = reader.raw.annotations
    for onset, duration, label in zip(notes.onset, notes.duration, notes.description, strict=True):
        if label.lower().startswith("bad"):
            begin = onset - reader.raw.first_time
            reasons[(starts < begin + duration) & (stops > begin) & (reasons == "")] = str(label)
    reasons[samples + offsets.start < 0] = "NO_DATA"
    reasons[samples + offsets.stop > reader.n_times] = "TOO_SHORT"
    return reasons


def _compact(data: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Move the sweeps to keep to the front, which needs no second copy."""
    for new, old in enumerate(np.flatnonzero(keep)):
        if new != old:
            data[new] = data[old]
    return data[: keep.sum()]


def _as_epochs(
    data: np.ndarray, info: mne.Info, events: np.ndarray, offsets: range, reasons: np.ndarray
) -> mne.Epochs:
    """Wrap the sweeps that have no reason to be dropped."""
    kept = np.flatnonzero(reasons == "")
    if not len(kept) and PAUSE in reasons:
        raise ValueError("Every epoch spans a pause of the recording; shorten tmin and tmax.")
    if not len(kept):
        raise ValueError(
            "Every epoch is in a BAD annotation, has NaN or passes the recording's end; "
            "check the annotations and the events."
        )
    drop_log = tuple((reason,) if reason else () for reason in reasons)
    tmin = offsets.start / info["sfreq"]
    epochs = Epochs(data, info, events[kept], tmin=tmin, selection=kept, drop_log=drop_log)
    return epochs.set_annotations(mne.Annotations([], [], []), verbose="error")


def warn_of_history(history: recording.History) -> None:
    """Say what was done to the recording that no repair can undo."""
    if history.smeared:
        # Hiding the pulse would hide from the model how large its ringing is.
        warn(SMEARED)
    if history.clipped > MOST_CLIPPED:
        warn(
            f"{history.clipped:.0%} of the sweeps are clipped, which makes amplitudes "
            "too small; record with a wider range."
        )


@one_core()
def cut_epochs(
    raw: mne.io.BaseRaw,
    protocol: Protocol,
    side: str | None,
    stimuli: recording.Stimuli,
    *,
    sensors: bool = False,
    move: bool = True,
    reject: bool = False,
    both: bool = False,
    span: Span = (None, None),
) -> tuple[mne.Epochs, str | None]:
    """Clean a recording and cut it. Also give a sentence if the triggers were off.

    ``move`` allows the stimuli to be moved onto their artifact, and ``reject`` applies the
    3 SD rule. ``both`` adds the other side's derivations, so that a wrong side shows.
    """
    recording.check_sfreq(raw.info["sfreq"])
    protocol = for_band(protocol, recording.stated_band(raw.info)[1])
    reader, unusable = _plan(raw, protocol, check_side(side) + (SIDES if both else ()), sensors)
    reader, offsets = _size(reader, protocol, stimuli.events[:, 0], span)
    derived = len(reader.matrix)
    own, first = np.unique(reader.thinned(stimuli.events[:, 0]), return_index=True)
    others = [reader.thinned(train) for train in stimuli.others]
    # Of paired pulses, only the single ones and those far apart show the artifact by itself.
    lags = 0 * own if stimuli.lags is None else stimuli.lags[first]
    singles = own[(lags == 0) | (lags > _APART * raw.info["sfreq"])]
    artifacts, offset = measure_artifacts(reader, singles, others, protocol, move, -stimuli.shift)
    if lags.any():
        single, moved = artifacts[0], artifacts[0].samples[0] - singles[0]
        second = reader.thinned(stimuli.events[first, 0] + lags)[lags > 0]
        artifacts[:1] = [replace(single, samples=pulses + moved) for pulses in (own, second)]
    samples, history = artifacts[0].samples, artifacts[0].history
    band = protocol.band if history.repaired else (0.0, np.inf)  # filters would spread it further
    info = new_info(reader, (max(band[0], history.band.low), min(band[1], history.band.high)))
    if history.band.low > band[0]:
        band = (0.0, band[1])
    events = stimuli.events[first]
    events[:, 0] = samples + round(raw.first_samp / reader.decim)
    # With the Info of a cap, the derivations get its mark of a new reference.
    marked = {channel.name for channel in recording.describe_channels(info) if channel.rereferenced}
    made = [replace(channel, rereferenced=channel.name in marked) for channel in reader.made]
    codes = np.unique(events[:, 2]).tolist()
    description = recording.Description(
        channels=tuple(made),
        unusable=tuple(unusable),
        history=history,
        side=None if both else side,
        extra=tuple(channel.name for channel in reader.made[derived:] if derived),
        span=(offsets[0] / reader.sfreq, offsets[-1] / reader.sfreq),
        run=recording.Run(int(events[0, 0]), int(events[-1, 0]), len(events), codes),
    )
    warn_of_history(history)
    recording.warn_of_band(history.band[:2], recording.suited(protocol, made, history.band.high))

    data, broken, steps = cut_clean(reader, artifacts, band, protocol.window[1] + _LATE, offsets)
    replace(description, steps=steps).write(info)
    reasons = _reasons(reader, samples, offsets)
    inside = np.flatnonzero((reasons != "NO_DATA") & (reasons != "TOO_SHORT"))
    if (lost := broken & (reasons[inside] == "")).any():
        warn(f"The recording has NaN; the {lost.sum()} epochs there are dropped.")
        reasons[inside[lost]] = "BAD_nan"
    data = _compact(data, reasons[inside] == "")
    epochs = _as_epochs(data, info, events, offsets, reasons)
    if reject and len(epochs) > 1:
        noisy = find_noisy(epochs, protocol, side)
        report_noisy(noisy)
        reasons[epochs.selection] = noisy
        epochs = _as_epochs(_compact(data, noisy == ""), info, events, offsets, reasons)
    return epochs, _trigger_note(stimuli, offset, move)


def where_artifact(stimuli: recording.Stimuli, offset: float) -> str | None:
    """Start a sentence on how far the triggers miss their artifacts, if they do."""
    shift = stimuli.shift + offset
    if not (shift or stimuli.jitter) or (offset and abs(shift) < OFF_ZERO / 2):
        return None
    return (
        f"The artifact comes {1e3 * shift:+.1f} ms after the trigger "
        f"(jitter {1e3 * stimuli.jitter:.1f} ms)"
    )


def _trigger_note(stimuli: recording.Stimuli, offset: float, moved: bool) -> str | None:
    if (where := where_artifact(stimuli, offset)) is None:
        return None
    if not moved:
        return f"{where}, which puts every latency off by that much; pass it as delay."
    return f"{where}, so latencies count from the artifact; to set the shift, pass it as delay."


def turn_to_side(
    epochs: mne.Epochs, protocol: Protocol, side: str, recorded: list[str]
) -> dict[str, str]:
    """Turn derivations that were built for both sides the usual way for one, in place.

    Give the new name of each that was turned.
    """
    channels = recording.describe_channels(epochs.info)
    stored = recording.stored_description(epochs.info)
    firsts = [group[0] for group in groups(protocol)]
    found = sum((recording.find_derivations(channels, first, side) for first in firsts), [])
    names = {derivation.name for derivation in found if derivation.name.count("-") == 1}
    names -= {*recorded, *(derivation.name for derivation in found if derivation.sign > 0)}
    new = {name: "-".join(name.split("-")[::-1]) for name in names}
    if stored is None or not new or set(new.values()) & set(epochs.ch_names):
        return {}
    recording.overwrite(epochs, [*new], -epochs.get_data([*new], verbose="error"))
    epochs.rename_channels(new)
    turned = list(stored.channels)
    for index, channel in enumerate(turned):
        if channel.name in new:
            swapped = replace(channel, electrode=channel.reference, reference=channel.electrode)
            turned[index] = replace(swapped, name=new[channel.name])
    sizes = {new.get(k, k): -v if k in new else v for k, v in stored.history.artifact.items()}
    history = replace(stored.history, artifact=sizes)
    replace(stored, channels=tuple(turned), history=history).write(epochs.info)
    return new


@verbose
def make_epochs(
    raw: mne.io.BaseRaw,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    events: np.ndarray | None = None,
    delay: float | None = None,
    sensors: bool = False,
    tmin: float | None = None,
    tmax: float | None = None,
    verbose: Verbose = None,
) -> mne.Epochs:
    """Repair the stimulus artifacts, remove mains, filter, and cut epochs.

    Parameters
    ----------
    %(unfiltered)s
    %(nerve)s
    side : str | None
        The stimulated side. None keeps the derivations of both, so that later steps
        can choose from the data.
    events : ndarray, shape (n_stimuli, 3) | None
        The stimuli. None finds them as :func:`find_stimuli` does.
    %(delay)s
    sensors : bool
        Whether to keep only the recorded EEG and MEG channels, without derivations. Choose
        this for a cap that you will re-reference, interpolate or plot as a map.
    tmin, tmax : float | None
        The start and the end of the epochs, in s. None takes -50 ms, and the next stimulus
        (at least 100 ms, at most 400 ms); with late waves, -100 ms and at least 220 ms. Slower
        waves get longer epochs. Give ``tmax`` for runs that are to be joined.
    %(verbose)s

    Returns
    -------
    mne.Epochs
        The nerve's derivations come first, and then the channels of a cap or helmet.

    See Also
    --------
    repair_artifact : Only the repair, for a Raw that you filter and cut yourself.

    Notes
    -----
    The pulses of every train are bridged and their fitted tails subtracted before any
    filter. The mains lines are fitted second by second. The band is the protocol's, 5-600
    Hz, without delay. Recordings above 5 kHz are thinned to about 2.5 kHz. Without ``tmax``,
    epochs of over 200 MB get half that rate, and then the shortest length.

    What was learned of the channels, the artifact and the band is kept in
    ``info["description"]``, after your own text. The later steps check it against the data.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> mne_sep.make_epochs(raw, "median", side="right").ch_names[:2]
    ['CP3-Fz', 'CP3-CP4']
    """
    recording.check_raw(raw)
    protocol = get_protocol(nerve)
    check_side(side)
    recording.check_sfreq(raw.info["sfreq"])
    stimulation = recording.Stimulation(raw)
    if events is None:
        samples = stimulation.expected(None, protocol, side)
    else:
        samples = recording.checked_events(events)[:, 0]
    check_size(raw, protocol, side, samples, sensors, (tmin, tmax))
    stimuli = stimulation.stimuli(protocol, side, events=events, delay=delay)
    epochs, note = cut_epochs(
        raw, protocol, side, stimuli, sensors=sensors, move=delay is None, span=(tmin, tmax)
    )
    # Only here: what analyze returns holds no text that could name a patient.
    if stored := recording.stored_description(epochs.info):
        epochs.info["description"] = recording.own_text(raw.info)
        stored.write(epochs.info)
    if note:
        warn(note)
    return epochs
