"""Check a user's own covariance and forward model against the data and the head."""

from __future__ import annotations

import mne
import numpy as np
from mne.transforms import apply_trans

from .._log import warn
from ..recording import HEAD_CENTRE, has_position
from ._head import HeadModel

#: Frames and sensors that differ by less than this, in m, are the same: a head moves as much
#: during a recording.
_SAME_PLACE = 0.005
#: Points about as far from the head's centre as the cortex, at which frames are compared.
_PROBES = HEAD_CENTRE + 0.07 * np.vstack([np.eye(3), -np.eye(3)])


def frames_apart(first: np.ndarray, other: np.ndarray) -> float:
    """Give how far two transforms from the head frame put the same cortex, at most, in m."""
    offsets = apply_trans(first, _PROBES) - apply_trans(other, _PROBES)
    return float(np.linalg.norm(offsets, axis=1).max())


def shared_channels(
    info: mne.Info, noise_cov: mne.Covariance | None, forward: mne.Forward | None
) -> mne.Info:
    """Mark as bad the channels that an object lacks or calls bad, as MNE's inverse does."""
    if not isinstance(noise_cov, mne.Covariance | None):
        raise ValueError("noise_cov must be an mne.Covariance; read a file with mne.read_cov.")
    if not isinstance(forward, mne.Forward | None):
        raise ValueError("forward must be an mne.Forward; use mne.read_forward_solution.")
    sensors = [info["ch_names"][pick] for pick in mne.pick_types(info, meg=True, eeg=True)]
    names = set(info["ch_names"])
    for label, given in (("noise_cov", noise_cov), ("forward", forward)):
        if given is None:
            continue
        if not names & set(sensors) & set(given.ch_names):
            raise ValueError(f"{label} has none of the data's sensors; make it for this recording.")
        bads = given["bads"] if isinstance(given, mne.Covariance) else given["info"]["bads"]
        names &= set(given.ch_names) - set(bads)
    info = info.copy()
    info["bads"] = [name for name in info["ch_names"] if name in info["bads"] or name not in names]
    return info


def as_matrix(noise_cov: mne.Covariance, names: list[str]) -> np.ndarray:
    """Give a covariance's matrix for some channels."""
    order = [noise_cov.ch_names.index(name) for name in names]
    matrix = np.diag(noise_cov.data) if noise_cov.data.ndim == 1 else noise_cov.data
    matrix = matrix[np.ix_(order, order)]
    if not np.isfinite(matrix).all():
        raise ValueError("noise_cov has NaN or infinite values; compute it again without them.")
    return matrix


def sensor_doubts(info: mne.Info, model: mne.Info, label: str) -> list[str]:
    """Say whether the sensors of ``info`` were elsewhere than those that ``label`` is for."""
    theirs, doubts = {ch["ch_name"]: ch for ch in model["chs"]}, []
    pairs = [(ch, theirs.get(ch["ch_name"])) for ch in info["chs"]]
    meg = [pairs[pick] for pick in mne.pick_types(info, meg=True, ref_meg=False)]
    # MNE keeps a CTF sensor's grade of compensation in the upper bits of its coil type.
    if any(int(own["coil_type"]) >> 16 != int(other["coil_type"]) >> 16 for own, other in meg):
        raise ValueError(
            f"The data and {label} have different grades of CTF compensation; use "
            "apply_gradient_compensation."
        )
    if meg and info["dev_head_t"] is not None and model["dev_head_t"] is not None:
        apart = frames_apart(*(np.linalg.inv(own["dev_head_t"]["trans"]) for own in (info, model)))
        if apart > _SAME_PLACE:
            doubts.append(
                f"The head lay {1e3 * apart:.0f} mm elsewhere in the helmet than {label} assumes; "
                "make that from this recording."
            )
    eeg = [pairs[pick] for pick in mne.pick_types(info, eeg=True)]
    gaps = [a["loc"][:3] - b["loc"][:3] for a, b in eeg if has_position(a) and has_position(b)]
    if gaps and (apart := float(np.linalg.norm(gaps, axis=1).mean())) > _SAME_PLACE:
        doubts.append(
            f"The electrodes are {1e3 * apart:.0f} mm from where {label} has them; make that from "
            "this recording."
        )
    return doubts


def head_of(forward: mne.Forward, head: HeadModel | None) -> HeadModel | None:
    """Give the head if the forward model was made in its MRI, and else None."""
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise ValueError("forward is not in the head frame; use mne.make_forward_solution.")
    if head is None:
        return None
    subject, to_head = forward["src"][0].get("subject_his_id"), forward["mri_head_t"]["trans"]
    to_mri = np.eye(4) if head.trans is None else head.trans["trans"]
    same_trans = frames_apart(np.linalg.inv(to_head), to_mri) < _SAME_PLACE
    # A grid need not name its subject, and is then known by its coregistration.
    if not (subject == head.subject if subject else same_trans):
        warn(
            "forward was made in another head than the one given, which is not used, so there are "
            "no MNI coordinates; give HeadModel.from_subject for the forward model's own subject."
        )
        return None
    if not same_trans and head.kind == "subject":
        warn("forward and head have different coregistrations; that of forward is used.")
    return head
