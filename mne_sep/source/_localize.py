"""Localize the main cortical peak in one call."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from .._log import Verbose, logger, verbose, warn
from ..model import USUAL_RANGE, Response, fit_response
from ..protocols import Protocol, check_side, get_protocol, group_of, is_leg, level_of
from ..recording import check_epochs, check_sfreq, get_sweeps, loaded, one_limb
from ._head import HeadModel, as_head, label_at
from ._inverse import DISTRIBUTED, regularization
from ._problem import Problem, Solution, Target
from ._region import half_axes, model_error
from ._register import moved, rigid
from ._result import Localization, expected_area, source_text
from ._signal import BANDS, Bands

METHODS = ("music", *DISTRIBUTED)
#: A source nearer the centre than this share of the brain's radius is not cortical.
_DEEP = 0.45
#: What casts doubt on a source: less of the field explained, in percent; a larger region
#: from noise alone, and a larger distance from the limb's area, in mm.
_LEAST_FIT, _WIDEST, _FURTHEST = 60, 25, 35


def _target(response: Response, component: str | None) -> Target:
    """Take a component's latency from the peak finder, and else say where to look for it."""
    protocol, main = response.protocol, response.findings[0]
    group, wanted = group_of(protocol, component)
    if protocol.species != "human":
        raise ValueError(
            f"The heads are human, so a {protocol.species}'s peak cannot be localized."
        )
    if level_of(wanted) not in ("cortical", "subcortical"):
        raise ValueError(f"The {wanted.name} does not come from the head, so cannot be localized.")
    first = main.latency or main.group[0].latency
    # Only the usual times are searched by field power, which cannot tell which wave is first.
    centre = first + wanted.latency - main.group[0].latency
    window = (
        centre - 2 * wanted.width,
        centre + (2 if wanted is not group[0] or main.latency else 5) * wanted.width,
    )
    for finding in response.findings:
        if finding.group == group and finding.present:
            peak = finding.measurements[0].peaks[group.index(wanted)]
            latency = peak.latency if peak.found else None
            if wanted is main.group[0] and peak.latency < USUAL_RANGE[0] * wanted.latency:
                window = (window[0], wanted.latency + 2 * wanted.width)
                return Target(protocol, wanted, window, latency, early=True)
            return Target(protocol, wanted, window, latency)
    return Target(protocol, wanted, window, None)


def find_target(
    inst: mne.BaseEpochs | mne.Evoked,
    protocol: Protocol,
    side: str | None,
    component: str | None,
    latency: float | None,
) -> Target:
    """Say which peak is to be localized, and when it is."""
    check_sfreq(inst.info["sfreq"])
    if latency is not None:
        return Target(protocol, group_of(protocol, component)[1], (latency, latency), latency, True)
    sweeps = get_sweeps(inst, body=True, protocol=protocol)
    response = fit_response(sweeps, protocol, side)
    return _target(
        fit_response(sweeps, protocol, response.rival) if response.rival else response, component
    )


def _doubts(
    problem: Problem, solution: Solution, same_side: bool, distance: float | None
) -> list[str]:
    """List what makes an answer implausible."""
    name = problem.target.component.name
    area = "foot" if is_leg(problem.target.protocol) else "hand"
    reach = 1e3 * np.linalg.norm(half_axes(solution.covariance), axis=1).max()
    doubts = []
    if not problem.clear or problem.snr[0] < 1:
        doubts.append(f"No {name} stands out from the noise; average more sweeps.")
    if solution.gof < _LEAST_FIT:
        doubts.append(
            f"The fit explains only {solution.gof:.0f}% of the field; look for bad channels."
        )
    if reach > _WIDEST:
        doubts.append(f"The source is uncertain by {reach:.0f} mm; average more sweeps.")
    if level_of(problem.target.component) == "cortical" and problem.depth(solution.pos) < _DEEP:
        doubts.append(f"The source is too deep for the {name}; check the latency.")
    if same_side:
        doubts.append(
            "The source is on the stimulated side; check the side and the sensor positions."
        )
    elif distance is not None and distance > _FURTHEST:
        doubts.append(
            f"The source is {distance:.0f} mm from the {area} area; check the sensor positions."
        )
    return doubts


def _field(problem: Problem, values: np.ndarray) -> mne.Evoked:
    """Wrap the field at the peak, at the scale that was measured."""
    info = mne.pick_info(problem.placement.info, range(len(problem.names)), verbose="error")
    field = mne.EvokedArray(
        (values * problem.scale)[:, None], info, problem.latency, verbose="error"
    )
    field.apply_proj(verbose="error")
    eeg = mne.pick_types(info, eeg=True)
    field.data[eeg] -= field.data[eeg].mean() if len(eeg) else 0
    return field


def describe(problem: Problem, method: str, side: str | None) -> Localization:
    """Solve by one method, and put the answer in the user's terms."""
    solution, head, times = problem.solve(method), problem.head, problem.evoked.times
    affine, component = problem.placement.affine, problem.target.component
    back = np.linalg.inv(affine)
    pos, to_mri = moved(back, solution.pos), np.linalg.inv(problem.forward["mri_head_t"]["trans"])
    mni = None
    if head is not None and head._to_mni is not None:
        mni = 1e3 * moved(head._to_mni @ to_mri, solution.pos)
    middle = problem.points[:, 0].mean() if head is not None and head.kind == "sphere" else 0
    left = (solution.pos[0] - middle if mni is None else mni[0]) < 0
    opposite, leg = "right" if left else "left", is_leg(problem.target.protocol)
    cortical, distance = level_of(component) == "cortical", None
    if cortical and mni is not None:
        distance = float(np.linalg.norm(mni - expected_area(leg, side or opposite)))
    # The leg's area is on the midline, so its side says nothing.
    same_side = cortical and not leg and side not in (None, opposite)
    direction = back[:3, :3] @ solution.moment
    direction /= np.linalg.norm(direction)
    size, rows = np.linalg.norm(solution.moment), (len(times), 1)
    error = model_error(
        solution.pos - problem.points.mean(axis=0),
        problem.modality,
        head.kind if head else "subject",
        method,
    )
    trans = None
    if head is not None and head.trans is not None:
        trans = mne.transforms.Transform("head", "mri", to_mri @ rigid(affine, pos))
    return Localization(
        pos=pos,
        mni=mni,
        latency=problem.latency,
        interval=(float(times[problem.span.start]), float(times[problem.span.stop - 1])),
        gof=solution.gof,
        dipole=mne.Dipole(
            [problem.latency], pos[None], [size], direction[None], [solution.gof], component.name
        ),
        stc=solution.stc,
        confidence=half_axes(solution.covariance + error) @ back[:3, :3].T,
        n_dipoles=problem.subspace.shape[1],
        method=method,
        modality=problem.modality,
        hemisphere="left" if left else "right",
        side=side or opposite,
        contralateral=None if side is None else side == opposite,
        hand_distance=None if leg else distance,
        misfit=problem.placement.misfit,
        warnings=_doubts(problem, solution, same_side, distance),
        measured=_field(problem, problem.data[:, problem.top]),
        explained=_field(problem, solution.explained),
        component=component.name,
        foot_distance=distance if leg else None,
        label=label_at(head, moved(to_mri, solution.pos)) if head and cortical else None,
        noise_confidence=half_axes(solution.covariance) @ back[:3, :3].T,
        time_course=mne.Dipole(
            times,
            np.tile(pos, rows),
            size * solution.course[0],
            np.tile(direction, rows),
            solution.course[1],
            component.name,
        ),
        evoked=problem.evoked,
        noise_cov=problem.noise_cov,
        forward=problem.forward,
        lambda2=regularization(problem.peak_snr, method),
        bem=head and head.bem,
        trans=trans,
        _inverse=solution.inverse,
        _head=head,
        _to_model=to_mri @ affine,
        _points=moved(to_mri, problem.points),
    )


def _announced(found: Localization) -> Localization:
    for text in found.warnings:
        warn(text)
    logger.info("%s", source_text(found))
    return found


def locate(inst: Any, head: HeadModel | None, response: Response) -> Localization:
    """Localize the main peak of a response that is fitted already, with the defaults."""
    inst = mne.combine_evoked(inst, "nave") if isinstance(inst, list) else inst
    problem = Problem(inst, head, _target(response, None), "auto", BANDS)
    return _announced(describe(problem, "music", None if response.side_inferred else response.side))


@verbose
def localize(
    inst: mne.BaseEpochs | mne.Evoked,
    head: HeadModel | mne.bem.ConductorModel | None = None,
    *,
    nerve: str | Protocol = "median",
    side: str | None = None,
    method: str = "music",
    modality: str = "auto",
    noise_cov: mne.Covariance | None = None,
    forward: mne.Forward | None = None,
    latency: float | None = None,
    bands: Bands | None = None,
    component: str | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Find the source of the N20 or another peak, from EEG, MEG or both (Mideksa et al. 2012).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        16 or more sensors, with samples before the stimulus. Sweeps give a better
        estimate of the noise than their average.
    head : HeadModel | mne.bem.ConductorModel | None
        The head, or a sphere from :func:`mne.make_sphere_model`. None takes
        :meth:`HeadModel.template`, unless there is a ``forward``.
    nerve : str | Protocol
        The nerve, whose main peak is localized.
    side : str | None
        The stimulated side. It is used to judge the answer. The whole brain is searched.
    method : str
        ``"music"``, or from :mod:`mne.minimum_norm` ``"mne"``, ``"dspm"``, ``"sloreta"`` or
        ``"eloreta"``.
    modality : str
        ``"eeg"``, ``"meg"``, ``"eeg+meg"``, or ``"auto"`` for all that is usable.
    noise_cov : mne.Covariance | None
        The noise of single sweeps. None measures it before the stimulus.
    forward : mne.Forward | None
        Your own forward model. A ``head`` then only adds MNI coordinates and the MRI.
    latency : float | None
        The time to localize, in s. None takes the one that :func:`find_sep_peaks` measures,
        and failing that a peak of field power at the usual time.
    bands : dict | None
        Pass bands in Hz for ``"eeg"`` or ``"meg"``, in place of 15-330 and 25-330.
        ``(None, None)`` turns a filter off.
    component : str | None
        Another peak of the protocol, such as ``"P25"`` or ``"P14"``. None takes the main one.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Localization
        The source. If it is implausible, a warning says why.

    References
    ----------
    Mideksa KG, Hellriegel H, Hoogenboom N, et al. (2012). Source analysis of median nerve
    stimulated somatosensory evoked potentials and fields using simultaneously measured EEG and
    MEG signals. Proc IEEE EMBS, 4903-4906.

    Examples
    --------
    >>> import mne_sep
    >>> raw, truth = mne_sep.simulate_sep(sensors="eeg", n_stimuli=60, amplitude=2e-5, sfreq=1000)
    >>> epochs = mne_sep.make_epochs(raw, "median", sensors=True)
    >>> epochs.localize(mne_sep.HeadModel.sphere(epochs.info, spacing=0.015)).hemisphere
    'left'
    """
    protocol = get_protocol(nerve)
    check_side(side)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}; use one of {', '.join(METHODS)}.")
    if not isinstance(inst, mne.Evoked):
        check_epochs(inst, 1)
        inst = loaded(one_limb(inst, protocol, side))
    if set(bands or ()) - set(BANDS):
        raise ValueError("The keys of bands must be 'eeg' or 'meg'.")
    head, target = as_head(head), find_target(inst, protocol, side, component, latency)
    problem = Problem(inst, head, target, modality, BANDS | (bands or {}), noise_cov, forward)
    return _announced(describe(problem, method, side))
