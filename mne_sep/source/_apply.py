"""Turn sweeps at the sensors into the moments of fitted dipoles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from .._log import warn
from ..recording import Channel, epochs_like, get_sweeps, loaded, own_text
from ._given import as_matrix, sensor_doubts
from ._sensors import MIN_SENSORS, subset, with_references
from ._whiten import average_referenced, make_whitener, within_data


class Fields(NamedTuple):
    """What is needed to read dipoles from other data of the same sensors."""

    names: list[str]
    #: The field of 1 Am of each dipole, as (channels, dipoles), and the channels' noise.
    gain: np.ndarray
    noise_cov: mne.Covariance
    #: The sensors, as they were recorded.
    info: mne.Info


def _dipole_info(info: mne.Info, names: list[str]) -> mne.Info:
    """Make channels for dipoles, with the sampling rate and band of the recording."""
    holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    dipole_info = mne.create_info(names, info["sfreq"], "dipole")
    dipoles = mne.EvokedArray(np.zeros((len(names), 1)), dipole_info)
    return holder.add_channels([dipoles], force_update_info=True).pick(names).info


def apply_dipoles(inst: Any, fields: Fields) -> Any:
    """Fit the dipoles' moments to each sample, by generalized least squares."""
    if not isinstance(inst, mne.Evoked | mne.BaseEpochs):
        raise ValueError(f"Give Epochs or an Evoked, not a {type(inst).__name__}.")
    inst = inst if isinstance(inst, mne.Evoked) else loaded(inst)
    good = set(inst.ch_names) - set(inst.info["bads"])
    names = [name for name in fields.noise_cov.ch_names if name in good]
    if len(names) < MIN_SENSORS:
        raise ValueError(
            f"The data has only {len(names)} of the sensors that were localized; give data of the "
            "same recording, with its sensors."
        )
    sweeps = get_sweeps(inst, names)
    info = with_references(inst.info, sweeps.names)
    for text in sensor_doubts(info, fields.info, "the localization"):
        warn(text)
    covariance = within_data(as_matrix(fields.noise_cov, sweeps.names), sweeps)
    with mne.use_log_level("error"):
        holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
        info = average_referenced(holder, fields.noise_cov["projs"]).info
        noise_cov = mne.Covariance(covariance, sweeps.names, [], info["projs"], 1)
        whitener = make_whitener(noise_cov, info)
        picks = [fields.noise_cov.ch_names.index(name) for name in sweeps.names]
        weights = np.linalg.pinv(whitener @ fields.gain[picks]) @ whitener
        mixed = sweeps.mixed(weights, [Channel(name, "dipole", "inside") for name in fields.names])
        info = _dipole_info(subset(inst.info, sweeps.names), fields.names)
        info["description"] = own_text(inst.info)
        if sweeps.stored:  # where the artifact was, which the repaired sweeps no longer show
            history = replace(sweeps.stored.history, artifact=mixed.history.artifact)
            known = replace(sweeps.stored, channels=tuple(mixed.channels), history=history)
            replace(known, unusable=(), extra=(), final=()).write(info)
        if isinstance(inst, mne.Evoked):
            return mne.EvokedArray(mixed.data[0], info, inst.tmin, inst.comment, inst.nave)
        return epochs_like(inst, mixed.data, info)
