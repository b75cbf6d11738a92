"""Conductors and source spaces, through MNE."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

import mne

#: Brain, skull and scalp in S/m (Mideksa et al. 2012).
CONDUCTIVITY = (0.33, 0.0042, 0.33)
#: The spacing of a grid of sources, in m.
SPACING = 0.007


def check_skull(conductivity: float, brain: float = CONDUCTIVITY[0]) -> None:
    """Refuse a conductivity that is no skull's, such as one in mS/m."""
    if not 0 < conductivity <= brain:
        raise ValueError(f"The skull's conductivity is in S/m, such as 0.01, not {conductivity}.")


def solve_bem(
    subject: str, root: Path, conductivity: tuple[float, ...], ico: int | None
) -> mne.bem.ConductorModel:
    """Solve the boundary-element model."""
    with mne.use_log_level("error"):
        nodes = len(mne.read_surface(root / subject / "bem" / "inner_skull.surf")[0])
        finer = ico is not None and nodes in [10 * 4**k + 2 for k in range(ico + 1, 8)]
        surfaces = mne.make_bem_model(subject, ico if finer else None, conductivity, root)
        return mne.make_bem_solution(surfaces)


def replace_skull(bem: mne.bem.ConductorModel, conductivity: float) -> mne.bem.ConductorModel:
    """Solve the same conductor with another skull."""
    if not bem["is_sphere"]:
        scalp, skull, brain = bem["surfs"]
        surfaces = [scalp, skull | {"sigma": conductivity}, brain]
        return mne.make_bem_solution(copy.deepcopy(surfaces), verbose="error")
    radii, sigmas = ([layer[key] for layer in bem["layers"]] for key in ("rel_rad", "sigma"))
    sigmas[-2] = conductivity
    return mne.make_sphere_model(
        bem["r0"], bem.radius, relative_radii=radii, sigmas=sigmas, verbose="error"
    )


def make_sources(
    subject: str, root: Path, bem: mne.bem.ConductorModel, spacing: str
) -> mne.SourceSpaces:
    """Put sources on the cortex if there is one, and otherwise on a grid."""
    surfaces = [root / subject / "surf" / f"{h}h.{k}" for h in "lr" for k in ("white", "sphere")]
    with mne.use_log_level("error"):
        if all(path.exists() for path in surfaces):
            return mne.setup_source_space(subject, spacing, subjects_dir=root, add_dist=False)
        return mne.setup_volume_source_space(
            pos=1e3 * SPACING, bem=bem, mindist=3, add_interpolator=False
        )


def make_grid(sphere: Any, spacing: float = SPACING) -> mne.SourceSpaces:
    """Fill a sphere with sources."""
    return mne.setup_volume_source_space(
        pos=1e3 * spacing, sphere=sphere, mindist=3, exclude=5, verbose="error"
    )
