"""Put fitted dipoles in the user's terms, and say what makes them doubtful."""

from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans

from .._log import logger, warn
from ..protocols import generator_of, level_of
from ._forward import rigid
from ._head import label_at
from ._music import share_explained
from ._problem import Problem, Target
from ._result import Fields, Localization, expected_area, source_text
from ._scan import half_axes, model_error
from ._signal import make_projector
from ._solve import Solution, Source, regularization, solve

#: A source nearer the centre than this share of the brain's radius is not cortical.
_DEEP = 0.45
#: What casts doubt on a source: less of the field beyond noise explained, in percent; a larger
#: region from noise alone, and a larger distance from the limb's area, in mm.
LEAST_FIT, _WIDEST, _FURTHEST = 60, 25, 35
#: Two dipoles whose whitened fields correlate by more than this triple each other's noise.
_ALIKE = 0.94
DSPM_NOTE = (
    "dSPM's maximum lies deeper than a focal source, often by 1-3 cm; use MUSIC or sLORETA for its "
    "place."
)


def _fit_doubts(problem: Problem, solution: Solution, source: Source, name: str) -> list[str]:
    """List what makes a dipole a poor account of the data."""
    reach, doubts = 1e3 * np.linalg.norm(half_axes(source.covariance), axis=1).max(), []
    if not source.clear and source.target and source.target.found:
        # Its verdict sums the wave over time; a search of the whole brain at one time needs more.
        doubts.append(f"The {name} is present, but too weak to localize; average more sweeps.")
    elif not source.clear:
        doubts.append(f"No {name} stands out from the noise; average more sweeps.")
    energy, baseline = (problem.white**2).sum(axis=0), problem.signal.baseline
    noise = np.median(energy[baseline]) if baseline.any() else len(problem.white)
    gof, peak = solution.gof[source.top], energy[source.top]
    if share_explained(peak, peak * (1 - gof / 100), noise) < LEAST_FIT:
        doubts.append(f"The fit explains only {gof:.0f}% of the field; look for bad channels.")
    if reach > _WIDEST:
        doubts.append(f"The source is uncertain by {reach:.0f} mm; average more sweeps.")
    for other in solution.sources:
        own, theirs = problem.whitener @ source.field, problem.whitener @ other.field
        alike = abs(own @ theirs) > _ALIKE * np.linalg.norm(own) * np.linalg.norm(theirs)
        if alike and other.target and other is not source:
            doubts.append(
                f"The {name} has nearly the field of the {other.target.component.name}, so the two "
                "cannot be told apart; localize each by itself."
            )
    return doubts


def _place_doubts(
    target: Target, depth: float, same_side: bool, distance: float | None, advice: str | None
) -> list[str]:
    """List what makes a place implausible. ``advice`` replaces the usual one."""
    name, area = target.component.name, target.component.generator
    doubts = []
    if level_of(target.component) == "cortical" and depth < _DEEP:
        doubts.append(f"The source is too deep for the {name}; {advice or 'check the latency'}.")
    if same_side:
        doubts.append(
            "The source is on the stimulated side; check the side and the sensor positions."
        )
    elif distance is not None and distance > _FURTHEST:
        doubts.append(
            f"The source is {distance:.0f} mm from the {area} area; "
            f"{advice or 'check the sensor positions'}."
        )
    return doubts


def _fields(problem: Problem, time: float, *fields: np.ndarray) -> list[mne.Evoked]:
    """Wrap some fields, at the scale that was measured."""
    info = mne.pick_info(problem.placement.info, range(len(problem.names)), verbose="error")
    projector = make_projector(problem.evoked.info, problem.names)
    return [
        mne.EvokedArray((projector @ field * problem.scale)[:, None], info, time, verbose="error")
        for field in fields
    ]


def _time_courses(problem: Problem, solution: Solution) -> dict[str, mne.Dipole]:
    """Give each dipole over the whole sweep, in the data's head frame."""
    back, times, courses = np.linalg.inv(problem.placement.affine), problem.evoked.times, {}
    for number, source in enumerate(solution.sources):
        name = source.target.component.name if source.target else f"dipole {number + 1}"
        pos, ori = apply_trans(back, source.dipole.pos), back[:3, :3] @ source.dipole.ori
        pos, ori = (np.tile(row, (len(times), 1)) for row in (pos, ori / np.linalg.norm(ori)))
        courses[name] = mne.Dipole(times, pos, solution.moments[number], ori, solution.gof, name)
    return courses


def _region(problem: Problem, source: Source, method: str) -> np.ndarray:
    """Give the covariance of a source's place, from all errors."""
    head, placement, pos = problem.head, problem.placement, source.dipole.pos
    # Electrodes that were placed by name are where they would be on the template.
    kind = "template" if placement.by_name else head.kind if head else "subject"
    # Only the EEG places a radial dipole, also where there is MEG.
    radial = source.target and source.target.component.orientation == "radial"
    modality = "eeg" if radial else problem.modality
    skull_error = head.skull_error if head else None
    error = model_error(pos - problem.centre, modality, kind, method, skull_error)
    slip = np.zeros(3) if placement.mend is None else apply_trans(placement.mend, pos) - pos
    return source.covariance + error + np.outer(slip, slip)


def _localization(
    problem: Problem,
    solution: Solution,
    source: Source,
    courses: dict[str, mne.Dipole],
    method: str,
    side: str | None,
) -> Localization:
    target, head, times = source.target or problem.target, problem.head, problem.evoked.times
    affine, component, at = problem.placement.affine, target.component, source.dipole.pos
    back, to_mri = np.linalg.inv(affine), np.linalg.inv(problem.forward["mri_head_t"]["trans"])
    course, latency, top = courses[component.name], float(times[source.top]), [source.top]
    mni = None
    if head is not None and head._to_mni is not None:
        mni = 1e3 * apply_trans(head._to_mni @ to_mri, at)
    left = (at[0] - problem.centre[0] if mni is None else mni[0]) < 0
    opposite, cortical = "right" if left else "left", level_of(component) == "cortical"
    distance, same_side = None, False
    if cortical and (generator := generator_of(component)):
        same_side = not generator.on_midline and side not in (None, opposite)
        if mni is not None:
            distance = float(np.linalg.norm(mni - expected_area(generator, side or opposite)))
    advice = "dSPM draws sources deep, so use MUSIC or sLORETA" if method == "dspm" else None
    advice = "mend the coregistration" if problem.placement.doubts else advice
    trans = None
    if head is not None and head.trans is not None:
        trans = mne.transforms.Transform("head", "mri", to_mri @ rigid(affine, course.pos[0]))
    gain = np.transpose([fitted.field for fitted in solution.sources])
    scale = problem.scale[:, None]
    noise_cov = problem.noise_cov.copy()
    noise_cov["data"] = scale * noise_cov.data * scale.T
    fitted_field = gain @ solution.moments[:, source.top]
    measured, explained = _fields(problem, latency, problem.data[:, source.top], fitted_field)
    return Localization(
        pos=course.pos[0].copy(),
        mni=mni,
        latency=latency,
        interval=(float(times[solution.span.start]), float(times[solution.span.stop - 1])),
        gof=float(solution.gof[source.top]),
        dipole=course[top],
        stc=solution.stc,
        confidence=half_axes(_region(problem, source, method)) @ back[:3, :3].T,
        n_dipoles=len(courses) if method == "music" else problem.subspace.shape[1],
        method=method,
        modality=problem.modality,
        hemisphere="left" if left else "right",
        side=side or opposite,
        contralateral=None if side is None else side == opposite,
        hand_distance=distance if component.generator == "hand" else None,
        misfit=problem.placement.misfit,
        warnings=[
            *problem.placement.doubts,
            *_fit_doubts(problem, solution, source, component.name),
            *_place_doubts(target, problem.depth(at), same_side, distance, advice),
        ],
        measured=measured,
        explained=explained,
        component=component.name,
        foot_distance=distance if component.generator == "foot" else None,
        label=label_at(head, apply_trans(to_mri, at)) if head and cortical else None,
        noise_confidence=half_axes(source.covariance) @ back[:3, :3].T,
        time_course=course,
        evoked=problem.evoked,
        noise_cov=problem.noise_cov,
        forward=problem.forward,
        lambda2=regularization(problem.peak_snr),
        bem=head and head.bem,
        trans=trans,
        dipoles=courses,
        notes=[DSPM_NOTE] if method == "dspm" else [],
        _fields=Fields([*courses], scale * gain, noise_cov, problem.info),
        _head=head,
        _to_model=to_mri @ affine,
        _points=apply_trans(to_mri, problem.points),
    )


def describe(
    problem: Problem, method: str, side: str | None, further: list[Target] | None = None
) -> Localization:
    """Solve by one method, and give the problem's own peak, with ``further`` ones in it."""
    solution = solve(problem, method, further)
    courses, sources = _time_courses(problem, solution), {}
    for source in solution.sources:
        if source.target:
            found = _localization(problem, solution, source, courses, method, side)
            sources[found.component] = found
    return next(iter(sources.values())) if len(sources) == 1 else _joined(sources)


def _joined(sources: dict[str, Localization]) -> Localization:
    """Let each of some jointly fitted sources know the others."""
    for name, source in sources.items():
        sources[name] = replace(source, _together=sources)
    return next(iter(sources.values()))


def announced(found: Localization) -> Localization:
    """Warn of each source's doubts, and log it."""
    for source in found.sources.values():
        for text in source.warnings:
            named = len(found.sources) > 1 and text.startswith("The source")
            warn(text.replace("The source", f"The {source.component}'s source") if named else text)
        logger.info("%s", " ".join([source_text(source), *source.notes]))
    return found
