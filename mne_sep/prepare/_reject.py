"""The papers' 3 SD rule for noisy epochs."""

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..protocols import Protocol, check_side
from ..recording import (
    Sweeps,
    check_epochs,
    find_derivations,
    get_sweeps,
    loaded,
    median,
    merge_derivations,
    spread,
    warn_of_band,
)

RUN, TOTAL = "NOISY_RUN", "NOISY_TOTAL"
#: The papers' shares of the samples beyond 3 SD: in a row, and in all.
_IN_A_ROW, _IN_ALL = 0.05, 0.1
#: For data without noise, the SD is at least this share of the response's.
_LEAST_SD = 0.2


def _longest_run(mask: np.ndarray) -> np.ndarray:
    """Give the longest run of True along the last axis."""
    count = mask.cumsum(axis=-1, dtype=np.int32)
    return (count - np.maximum.accumulate(count * ~mask, axis=-1)).max(axis=-1)


def _background(data: np.ndarray, centre: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Take away what all sweeps share, and each sweep's offset."""
    residual = np.subtract(data, centre, dtype=np.float32).compress(clear, axis=-1)
    residual -= median(residual[..., :: 1 + clear.sum() // 100], -1)[..., None]
    return residual


def _reference_sd(reference: object, sweeps: Sweeps) -> np.ndarray:
    """Give each channel's standard deviation in the user's clean background."""
    if isinstance(reference, mne.io.BaseRaw | mne.BaseEpochs):
        if missing := [name for name in sweeps.names if name not in reference.ch_names]:
            raise ValueError(
                f"The reference lacks channel {missing[0]}; give it the epochs' channels "
                "and filters, or pass standard deviations."
            )
        source = loaded(reference) if isinstance(reference, mne.BaseEpochs) else reference
        data = source.get_data(sweeps.names)
        sd = np.sqrt(data.var(axis=-1).reshape(-1, len(sweeps.names)).mean(axis=0))
    else:
        sd = np.asarray(reference, float)
        sd = sd.std(axis=1) if sd.ndim == 2 else sd
    if sd.size not in (1, len(sweeps.names)) or not np.all(sd > 0):
        raise ValueError(
            "reference must be clean Raw or Epochs, or a positive standard deviation, "
            "one for all channels or one for each."
        )
    return np.broadcast_to(sd, len(sweeps.names))


def _measured(epochs: mne.BaseEpochs, protocol: Protocol | None, side: str | None) -> Sweeps:
    """Give the derivations in which the cortex is measured, or else every channel of the head."""
    sweeps = get_sweeps(epochs, cap=False, least=2, protocol=protocol)
    if protocol is None:
        return sweeps
    main, sides = protocol.components[0], check_side(side or sweeps.side)
    found = [find_derivations(sweeps.channels, main, own) for own in sides]
    if not (derivations := merge_derivations(sum(found, []))):
        return sweeps
    matrix = np.array([derivation.vector(sweeps.names) for derivation in derivations])
    return sweeps.mixed(matrix, [sweeps.channels[pick] for pick in np.abs(matrix).argmax(axis=1)])


def find_noisy(
    epochs: mne.BaseEpochs,
    protocol: Protocol | None = None,
    side: str | None = None,
    reference: object = None,
) -> np.ndarray:
    """Give the reason for each loaded epoch that breaks the rule, and else an empty text.

    With a protocol, only the channels that it measures can reject an epoch.
    """
    sweeps = _measured(epochs, protocol, side)
    data, times = sweeps.data, sweeps.times
    clear = (times < sweeps.pulse.start) | (times > sweeps.pulse.stop)
    some = data[spread(len(data), int(np.clip(2_000_000 // data[0].size, 30, 400)))]
    centre = median(some - median(some, 2)[..., None], 0)
    if reference is None:
        # Nobody has chosen 20 clean seconds, so take all but the loudest sweeps.
        power = np.square(_background(some, centre, clear), dtype=float).mean(axis=2)
        usual = power <= 3 * np.median(power, axis=0)
        sd = np.sqrt((power * usual).sum(axis=0) / usual.sum(axis=0))
        sd = np.maximum(sd, _LEAST_SD * centre[:, clear].std(axis=1))
    else:
        sd = _reference_sd(reference, sweeps)
    # Among many sensors, some pass 3 SD in every sweep by chance.
    needed = max(1, round(len(sd) / 10)) if len(sd) > 16 else 1
    run, total = np.zeros((2, len(data)), bool)
    limit = 3 * sd
    if protocol is not None:
        # A response that shows in single sweeps varies with the background. Rejecting by less than
        # its own size would select among the responses.
        during = clear & (times >= protocol.window[0]) & (times <= protocol.window[1])
        limit = np.maximum(limit, np.ptp(centre[:, during], axis=1) if during.any() else 0)
    limit = (limit[:, None] + 1e-30).astype(np.float32)
    step = max(1, 1_000_000 // data[0].size)
    for first in range(0, len(data), step):
        part = slice(first, first + step)
        over = np.abs(_background(data[part], centre, clear)) > limit
        share = np.count_nonzero(over, axis=2) / clear.sum()
        longest = np.zeros(share.shape)
        longest[share > _IN_A_ROW] = _longest_run(over[share > _IN_A_ROW])
        run[part] = (longest > _IN_A_ROW * clear.sum()).sum(axis=1) >= needed
        total[part] = (share > _IN_ALL).sum(axis=1) >= needed
    return np.where(run, RUN, np.where(total, TOTAL, "")).astype(object)


def report_noisy(reasons: np.ndarray) -> None:
    """Say how many epochs break the rule, and refuse to drop them all."""
    lost, total = int((reasons != "").sum()), len(reasons)
    if lost == total:
        raise ValueError("The 3 SD rule rejects every epoch; check the reference's units and band.")
    if lost > total / 2:
        warn(f"The 3 SD rule rejected {lost} of {total} epochs; look for a bad channel.")
    logger.info("The 3 SD rule rejected %d of %d epochs", lost, total)


def without_noisy(
    epochs: mne.BaseEpochs,
    protocol: Protocol | None = None,
    side: str | None = None,
    reference: object = None,
) -> mne.BaseEpochs:
    """Copy the epochs without those that break the rule."""
    epochs = epochs.copy() if epochs.preload else loaded(epochs)
    reasons, selection = find_noisy(epochs, protocol, side, reference), epochs.selection.copy()
    report_noisy(reasons)
    for reason in (RUN, TOTAL):
        index = np.flatnonzero(np.isin(epochs.selection, selection[reasons == reason]))
        if len(index):
            epochs.drop(index, reason=reason, verbose="error")
    return epochs


@verbose
def drop_noisy(
    epochs: mne.BaseEpochs, *, reference: object = None, verbose: Verbose = None
) -> mne.BaseEpochs:
    """Drop epochs by the 3 SD rule of Infantosi et al. (2006).

    An epoch goes if, in any channel, more than 5% of its samples in a row or more than
    10% in all lie beyond 3 standard deviations of clean background.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps.
    reference : mne.io.Raw | mne.Epochs | array-like | float | None
        Clean background (the papers take 20 s) with the same channels and filters, or
        its standard deviation. None measures it on all but the loudest epochs.
    %(verbose)s

    Returns
    -------
    mne.Epochs
        A copy, with ``"NOISY_RUN"`` or ``"NOISY_TOTAL"`` in its ``drop_log``.

    Notes
    -----
    The artifact, the median sweep and each sweep's offset do not count as noise. With
    more than 16 channels, a tenth of them must break the rule.

    References
    ----------
    %(Infantosi et al. 2006)s

    Examples
    --------
    %(simulated epochs)s
    >>> len(epochs.drop_noisy()) > 80
    True
    """
    check_epochs(epochs)
    kept = without_noisy(epochs, reference=reference)
    warn_of_band(get_sweeps(kept, cap=False).real_band, None)
    return kept
