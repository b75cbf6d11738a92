"""AMUSE over trials, for Epochs."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .. import recording
from .._docs import fill_doc
from .._log import Verbose, logger, verbose
from ._plot import plot_components
from ._published import after_artifact, in_groups, remove_rhythms


@verbose
def apply_amuse(
    epochs: mne.BaseEpochs, *, picks: Any = None, verbose: Verbose = None
) -> mne.BaseEpochs:
    """Remove rhythms from each ten trials by AMUSE (Vedala et al. 2012).

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps, at least 3.
    picks : str | list | None
        The channels to clean, each by itself. None takes the good ones of the head.
    %(verbose)s

    Returns
    -------
    mne.Epochs
        A copy, cleaned from the artifact's end to 100 ms, the paper's sweep. The rest
        is only moved, so that it joins on without a step.

    See Also
    --------
    plot_amuse : The components that are kept and removed.

    Notes
    -----
    The trials are AMUSE's channels. They are whitened, and rotated so that their
    covariance at a lag of one sample is diagonal. The paper leaves two things open:

    - It reconstructs with the transpose of the unmixing matrix. This uses the inverse,
      which alone gives back the trials when nothing is removed.
    - It removes components with fewer than two spectral peaks above -30 dB/Hz, which
      depends on the units. Here a component goes if one peak, 1.5 bins to either side,
      holds over 80% of its power.

    References
    ----------
    %(Vedala et al. 2012)s

    Examples
    --------
    %(simulated epochs)s
    >>> len(epochs[:10].apply_amuse())
    10
    """
    recording.check_epochs(epochs)
    epochs = epochs.copy() if epochs.preload else recording.loaded(epochs)
    epochs = recording.update_derivations(epochs)[0]
    sweeps = recording.get_sweeps(epochs, picks, least=3)
    recording.warn_of_band(sweeps.real_band, None)
    span = after_artifact(sweeps)
    removed: list[bool] = []
    data = sweeps.data.copy()
    for group in in_groups(len(data)):
        for channel in range(data.shape[1]):
            trials = data[group, channel, span]
            cleaned, _, gone = remove_rhythms(trials)
            edges = ((0, 0), (span.start, data.shape[2] - span.stop))
            data[group, channel] += np.pad(cleaned - trials, edges, "edge")
            removed.extend(gone)
    recording.overwrite(epochs, sweeps.names, data)
    if stored := recording.stored_description(epochs.info):
        final = {*stored.final, *stored.derived.intersection(sweeps.names)}
        replace(stored, final=tuple(sorted(final))).write(epochs.info)
    logger.info("AMUSE removed %d of %d components", sum(removed), len(removed))
    return epochs


@fill_doc
def plot_amuse(
    epochs: mne.BaseEpochs, *, picks: Any = None, axes: Any = None, show: bool = True
) -> Any:
    """Plot the components that :func:`apply_amuse` keeps and removes.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps, before cleaning. The first ten are shown.
    picks : str | list | None
        The first of these channels is shown.
    %(axes)s
    %(show)s

    %(returns figure)s

    References
    ----------
    %(Vedala et al. 2012)s

    Examples
    --------
    %(simulated epochs)s
    >>> figure = mne_sep.plot_amuse(epochs, show=False)
    """
    recording.check_epochs(epochs)
    sweeps = recording.get_sweeps(epochs, picks, cap=False, least=3)
    span, group = after_artifact(sweeps), in_groups(len(sweeps.data))[0]
    _, sources, removed = remove_rhythms(sweeps.data[group, 0, span])
    return plot_components(sweeps.times[span], sources, removed, sweeps.names[0], axes, show)
