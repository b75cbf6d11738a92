"""Localize the main cortical peak in one call."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..channels import place_of
from ..prepare._sweeps import check_epochs
from ..protocols import Protocol, check_side, get_protocol
from ._head import HeadModel
from ._problem import DEEP, Problem, Solution
from ._register import moved
from ._result import Localization, hand_area
from ._signal import BANDS, Bands

METHODS = ("music", "mne", "sloreta")


def _estimate(problem: Problem, values: np.ndarray) -> Any:
    """Wrap values on the sources as MNE's source estimate."""
    src, times = problem.forward["src"], problem.signal.times
    kind = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}.get(
        src.kind, mne.VolSourceEstimate
    )
    start = times[problem.top if values.shape[1] == 1 else problem.span.start]
    subject = (
        "fsaverage"
        if problem.head and problem.head.kind == "template"
        else src[0].get("subject_his_id")
    )
    return kind(values, [space["vertno"] for space in src], start, times[1] - times[0], subject)


def _doubts(
    problem: Problem, solution: Solution, name: str, same_side: bool, distance: float | None
) -> list[str]:
    """List what makes an answer implausible."""
    reach = 1e3 * np.linalg.norm(solution.confidence, axis=1).max()
    checks = (
        (
            not problem.clear or problem.snr[0] < 1,
            f"No {name} stands out from the noise; average more sweeps.",
        ),
        (
            solution.gof < 60,
            f"The fit explains only {solution.gof:.0f}% of the field; look for bad channels.",
        ),
        (reach > 25, f"The source is uncertain by {reach:.0f} mm; average more sweeps."),
        (
            problem.depth(solution.pos) < DEEP,
            f"The source is too deep for the {name}; check the latency.",
        ),
        (
            same_side,
            "The source is on the stimulated side; check the side and the sensor positions.",
        ),
        (
            (distance or 0) > 35 and not same_side,
            f"The source is {distance or 0:.0f} mm from the hand area; check the sensor positions.",
        ),
    )
    return [text for failed, text in checks if failed]


def describe(problem: Problem, method: str, protocol: Protocol, side: str | None) -> Localization:
    """Solve by one method, and put the answer in the user's terms."""
    solution, head, times = problem.solve(method), problem.head, problem.signal.times
    affine, main = problem.placement.affine, protocol.components[0]
    back = np.linalg.inv(affine)
    pos, latency = moved(back, solution.pos), float(times[problem.top])
    to_mri = np.eye(4) if head is None or head.trans is None else head.trans["trans"]
    if problem.own:
        to_mri = np.linalg.inv(problem.forward["mri_head_t"]["trans"])
    mni = None
    if head is not None and head._to_mni is not None:
        mni = 1e3 * moved(head._to_mni @ to_mri, solution.pos)
    middle = problem.points[:, 0].mean() if head is not None and head.kind == "sphere" else 0
    left = (solution.pos[0] - middle if mni is None else mni[0]) < 0
    opposite = "right" if left else "left"
    # The leg's area is on the midline, so its side says nothing.
    arm = place_of(main.derivations[0].split("-")[0], "right") == "CP3"
    distance = None
    if arm and mni is not None:
        distance = float(np.linalg.norm(mni - hand_area(side or opposite)))
    doubts = _doubts(problem, solution, main.name, arm and side not in (None, opposite), distance)
    moment = back[:3, :3] @ solution.moment
    size = np.linalg.norm(solution.moment)
    direction = moment / np.linalg.norm(moment)
    dipole = mne.Dipole([latency], pos[None], [size], direction[None], [solution.gof], main.name)
    fields = []
    for values in (problem.signal.data[:, problem.top], solution.explained):
        info = mne.pick_info(problem.placement.info, range(len(problem.names)), verbose="error")
        field = mne.EvokedArray(values[:, None].copy(), info, latency, verbose="error")
        field.apply_proj(verbose="error")
        eeg = mne.pick_types(info, eeg=True)
        field.data[eeg] -= field.data[eeg].mean() if len(eeg) else 0
        fields.append(field)
    return Localization(
        pos=pos,
        mni=mni,
        latency=latency,
        interval=(float(times[problem.span.start]), float(times[problem.span.stop - 1])),
        gof=solution.gof,
        dipole=dipole,
        stc=_estimate(problem, solution.values),
        confidence=solution.confidence @ back[:3, :3].T,
        n_dipoles=problem.subspace.shape[1],
        method=method,
        modality=problem.modality,
        hemisphere="left" if left else "right",
        side=side or opposite,
        contralateral=None if side is None else side == opposite,
        hand_distance=distance,
        misfit=problem.placement.misfit,
        warnings=doubts,
        measured=fields[0],
        explained=fields[1],
        _head=head,
        _to_model=to_mri @ affine,
        _points=moved(to_mri, problem.points),
    )


@verbose
def localize(
    inst: mne.BaseEpochs | mne.Evoked,
    head: HeadModel | None = None,
    *,
    nerve: str | Protocol = "median",
    side: str | None = None,
    method: str = "music",
    modality: str = "auto",
    noise_cov: mne.Covariance | None = None,
    forward: mne.Forward | None = None,
    latency: float | None = None,
    bands: Bands | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Find the source of the N20, from EEG, MEG or both (Mideksa et al. 2012).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        16 or more sensors, with samples before the stimulus. Sweeps give a better
        estimate of the noise than their average.
    head : HeadModel | None
        The head. None takes :meth:`HeadModel.template`, unless there is a ``forward``.
    nerve : str | Protocol
        The nerve, whose main peak is localized.
    side : str | None
        The stimulated side. It is used to judge the answer, never to find it.
    method : str
        ``"music"``, ``"mne"`` (depth-weighted minimum norm) or ``"sloreta"``.
    modality : str
        ``"eeg"``, ``"meg"``, ``"eeg+meg"``, or ``"auto"`` for all that is usable.
    noise_cov : mne.Covariance | None
        The noise of single sweeps. None measures it before the stimulus.
    forward : mne.Forward | None
        Your own forward model. A ``head`` then only adds MNI coordinates and the MRI.
    latency : float | None
        The time to localize, in s. None takes the first clear peak of field power in the
        nerve's window whose source is not deep.
    bands : dict | None
        Pass bands in Hz for ``"eeg"`` or ``"meg"``, in place of 15-330 and 25-330.
        ``(None, None)`` turns a filter off.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Localization
        The source. If it is implausible, a warning says why.
    """
    protocol = get_protocol(nerve)
    check_side(side)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}; use one of {', '.join(METHODS)}.")
    if not isinstance(inst, mne.Evoked):
        check_epochs(inst, 1)
    if not (head is None or isinstance(head, HeadModel)) or set(bands or ()) - set(BANDS):
        raise ValueError("head must be a HeadModel, and the keys of bands 'eeg' or 'meg'.")
    problem = Problem(
        inst, head, protocol, modality, BANDS | (bands or {}), noise_cov, forward, latency
    )
    found = describe(problem, method, protocol, side)
    for text in found.warnings:
        warn(text)
    logger.info("%s", repr(found)[len("<Localization | ") : -1])
    return found
