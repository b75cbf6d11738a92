"""From a continuous recording to clean epochs."""

from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np

from .._log import Verbose, verbose, warn
from ..model import MOST_CLIPPED, OFF_ZERO
from ..protocols import SIDES, Protocol, check_side, get_protocol, groups
from ..recording import (
    Description,
    Stimulation,
    Stimuli,
    check_raw,
    check_sfreq,
    describe_channels,
    find_derivations,
    stimulus_period,
    stored_description,
)
from ._artifact import Reader, measure_artifacts
from ._clean import cut_clean
from ._layout import live_channels, nerve_derivations, new_info, plan_reader
from ._reject import find_noisy, report_noisy

#: The most memory that the epochs may take, and beyond which they are made smaller, in bytes.
MAX_BYTES, _LARGE = 4e9, 200e6
#: The baseline, what follows the protocol's window, and the longest sweep, in s.
_BASELINE, _AFTER, _LONGEST = 0.05, 0.04, 0.4
#: The samples for each cycle at the top of the band, and the least rate of large epochs.
_PER_CYCLE, _LEAST_RATE = 4, 1000.0
#: The late waves are over this long after the protocol's window, in s.
_LATE = 0.02


def _size(reader: Reader, protocol: Protocol, stimuli: Stimuli) -> tuple[Reader, range]:
    """Choose the rate and the length of the epochs. Large ones get less of both."""
    sfreq, count = reader.raw.info["sfreq"], len(stimuli.events)
    shortest = protocol.window[1] + _AFTER
    # A whole period puts the detectors' bins on the harmonics of the rate.
    period = stimulus_period(stimuli.events[:, 0] / sfreq)
    whole = max(shortest, min(period + 1 / _LEAST_RATE, _LONGEST))
    usual = _PER_CYCLE * protocol.band[1]
    for least_rate, tmax in ((usual, whole), (usual / 2, whole), (_LEAST_RATE, shortest)):
        decim = (
            max(int(sfreq // least_rate), 1) if sfreq > 2 * least_rate or least_rate < usual else 1
        )
        offsets = range(round(-_BASELINE * sfreq / decim), round(tmax * sfreq / decim) + 1)
        if (size := 8 * count * len(reader.made) * len(offsets)) <= _LARGE:
            break
    if size > MAX_BYTES:
        raise ValueError(
            f"The epochs would take {size / 1e9:.0f} GB, past the limit of "
            f"{MAX_BYTES / 1e9:.0f} GB; crop the recording, or pick fewer channels."
        )
    return replace(reader, decim=decim), offsets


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
    if not len(kept):
        raise ValueError(
            "Every epoch is in a BAD annotation, has NaN or passes the recording's end; "
            "check the annotations and the events."
        )
    # Epochs' own constructor wants the whole cleaned recording in memory as well.
    epochs = mne.Epochs.__new__(mne.Epochs)
    mne.BaseEpochs.__init__(
        epochs,
        info,
        data,
        events[kept],
        tmin=offsets.start / info["sfreq"],
        tmax=offsets[-1] / info["sfreq"],
        baseline=None,
        proj=False,
        selection=kept,
        drop_log=tuple((reason,) if reason else () for reason in reasons),
        verbose="error",
    )
    return epochs.drop_bad(verbose="error")


def _warn_of(description: Description) -> None:
    if description.history.smeared:
        # Hiding the pulse would hide from the model how large its ringing is.
        warn(
            "The recording was filtered or resampled with its stimulus artifact, which now rings "
            "through the response and cannot be repaired; start from unfiltered data."
        )
    if description.history.clipped > MOST_CLIPPED:
        warn(
            f"{description.history.clipped:.0%} of the sweeps are clipped, which makes amplitudes "
            "too small; record with a wider range."
        )


def cut_epochs(
    raw: mne.io.BaseRaw,
    protocol: Protocol,
    side: str | None,
    stimuli: Stimuli,
    *,
    sensors: bool = False,
    move: bool = True,
    reject: bool = False,
    both: bool = False,
) -> tuple[mne.Epochs, str | None]:
    """Clean a recording and cut it. Also give a sentence if the triggers were off.

    ``move`` allows the stimuli to be moved onto their artifact, and ``reject`` applies the
    3 SD rule. ``both`` adds the other side's derivations, so that a wrong side shows.
    """
    check_sfreq(raw.info["sfreq"])
    channels, unusable = live_channels(raw, body=not sensors)
    sides = check_side(side) + (SIDES if both else ())
    derivations = [] if sensors else nerve_derivations(channels, protocol, sides)
    reader, offsets = _size(plan_reader(raw, channels, derivations), protocol, stimuli)
    own, first = np.unique(reader.thinned(stimuli.events[:, 0]), return_index=True)
    others = [reader.thinned(train) for train in stimuli.others]
    artifacts, offset = measure_artifacts(
        reader, own, others, protocol.window, move, -stimuli.shift
    )
    samples, history = artifacts[0].samples, artifacts[0].history
    band = protocol.band if history.repaired else (0.0, np.inf)  # filters would spread it further
    info = new_info(reader, (max(band[0], history.band.low), min(band[1], history.band.high)))
    if history.band.low > band[0]:
        band = (0.0, band[1])
    count = len(derivations)
    extra = tuple(one.name for one in reader.made[count:]) if count else ()
    description = Description(
        tuple(reader.made), tuple(unusable), history, None if both else side, extra
    )
    info["description"] = description.dumps()
    _warn_of(description)

    data, broken = cut_clean(reader, artifacts, band, protocol.window[1] + _LATE, offsets)
    reasons = _reasons(reader, samples, offsets)
    inside = np.flatnonzero((reasons != "NO_DATA") & (reasons != "TOO_SHORT"))
    if (lost := broken & (reasons[inside] == "")).any():
        warn(f"The recording has NaN; the {lost.sum()} epochs there are dropped.")
        reasons[inside[lost]] = "BAD_nan"
    data = _compact(data, reasons[inside] == "")
    events = stimuli.events[first]
    events[:, 0] = samples + round(raw.first_samp / reader.decim)
    epochs = _as_epochs(data, info, events, offsets, reasons)
    if reject and len(epochs) > 1:
        noisy = find_noisy(epochs)
        report_noisy(noisy)
        reasons[epochs.selection] = noisy
        epochs = _as_epochs(_compact(data, noisy == ""), info, events, offsets, reasons)
    return epochs, _trigger_note(stimuli, offset, move)


def _trigger_note(stimuli: Stimuli, offset: float, moved: bool) -> str | None:
    shift = stimuli.shift + offset
    if not (shift or stimuli.jitter) or (offset and abs(shift) < OFF_ZERO / 2):
        return None
    where = f"The artifact comes {1e3 * shift:+.1f} ms after the trigger"
    if not moved:
        return f"{where}, which puts every latency off by that much; pass it as delay."
    return (
        f"{where} (jitter {1e3 * stimuli.jitter:.1f} ms), so latencies count from the artifact; "
        "to set the shift yourself, pass it as delay."
    )


def turn_to_side(epochs: mne.Epochs, protocol: Protocol, side: str, recorded: list[str]) -> bool:
    """Turn derivations that were built for both sides the usual way for one, in place.

    Tell whether any was turned.
    """
    channels, stored = describe_channels(epochs.info), stored_description(epochs.info)
    found = [
        one for group in groups(protocol) for one in find_derivations(channels, group[0], side)
    ]
    names = {one.name for one in found if one.sign < 0 and one.name.count("-") == 1}
    names -= {*recorded, *(one.name for one in found if one.sign > 0)}
    new = {name: "-".join(name.split("-")[::-1]) for name in names}
    if stored is None or not new or set(new.values()) & set(epochs.ch_names):
        return False
    epochs.apply_function(np.negative, sorted(names), verbose="error").rename_channels(new)
    turned = [
        replace(one, name=new[one.name], electrode=one.reference, reference=one.electrode)
        if one.name in new
        else one
        for one in stored.channels
    ]
    sizes = {new.get(k, k): -v if k in new else v for k, v in stored.history.artifact.items()}
    history = replace(stored.history, artifact=sizes)
    epochs.info["description"] = replace(stored, channels=tuple(turned), history=history).dumps()
    return True


@verbose
def make_epochs(
    raw: mne.io.BaseRaw,
    nerve: str | Protocol,
    *,
    side: str | None = None,
    events: np.ndarray | None = None,
    delay: float | None = None,
    sensors: bool = False,
    verbose: Verbose = None,
) -> mne.Epochs:
    """Repair the stimulus artifacts, remove mains, filter, and cut epochs.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, unfiltered. It need not be loaded.
    nerve : str | Protocol
        ``"median"``, ``"ulnar"``, ``"tibial"``, ``"finger"`` or your own protocol.
    side : str | None
        The stimulated side. None keeps the derivations of both, so that later steps
        can choose from the data.
    events : ndarray, shape (n_stimuli, 3) | None
        The stimuli. None finds them as :func:`find_stimuli` does.
    delay : float | None
        How long after each event the stimulus really came, in s. None moves events that
        are up to 50 ms off onto their artifacts, with a warning; 0 leaves them.
    sensors : bool
        Whether to keep only the recorded EEG and MEG channels, without derivations.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    mne.Epochs
        Sweeps from -50 ms to the next stimulus (at least 100 ms, at most 400 ms). The
        nerve's derivations come first, and then the channels of a cap or helmet.

    Notes
    -----
    The pulses of every train are bridged and their fitted tails subtracted before any
    filter. The mains lines are fitted second by second. The band is the protocol's, 5-600
    Hz, without delay. Recordings above 5 kHz are thinned to about 2.5 kHz. Epochs of over
    200 MB get half that rate, and then the shortest length.

    What was learned of the channels, the artifact and the band is kept in
    ``info["description"]``, which the later steps read.

    Examples
    --------
    >>> import mne_sep
    >>> raw, _ = mne_sep.simulate_sep("median", n_stimuli=100, noise=3e-6)
    >>> mne_sep.make_epochs(raw, "median", side="right").ch_names[:2]
    ['CP3-Fz', 'CP3-CP4']
    """
    check_raw(raw)
    protocol = get_protocol(nerve)
    check_side(side)
    check_sfreq(raw.info["sfreq"])
    stimuli = Stimulation(raw).stimuli(protocol, side, events=events, delay=delay)
    epochs, note = cut_epochs(raw, protocol, side, stimuli, sensors=sensors, move=delay is None)
    if note:
        warn(note)
    return epochs
