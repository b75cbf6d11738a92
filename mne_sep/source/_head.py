"""Models of the head, and their forward solutions."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .._extras import require
from .._log import Verbose, logger, verbose, warn
from ..channels import standard_positions
from ._register import Scalp, fit_scalp, fit_sphere, moved
from ._sensors import electrode_positions, head_points, named_positions
from ._template import (
    LAYERS,
    SUBJECT,
    cache_folder,
    cached,
    full_fsaverage,
    shipped,
    template_folder,
)

#: Brain, skull and scalp in S/m (Mideksa et al. 2012).
CONDUCTIVITY = (0.33, 0.0042, 0.33)
_GRID_MM = 7.0


class Placement(NamedTuple):
    """Sensors on a head model."""

    info: mne.Info
    #: From the data's head frame to that of ``info``, which differs for the template.
    affine: np.ndarray
    #: The mean distance of the measured points from the model's scalp, in m.
    misfit: float


def _scalp(surface: dict, trans: mne.transforms.Transform) -> Scalp:
    """Bring an MRI surface to the head frame."""
    back = np.linalg.inv(trans["trans"])
    return Scalp(moved(back, surface["rr"]), surface["nn"] @ back[:3, :3].T)


@dataclass(frozen=True, repr=False, eq=False)
class HeadModel:
    """A conductor and the places where sources are sought.

    Make one with :meth:`template`, :meth:`sphere` or :meth:`from_subject`.

    Attributes
    ----------
    kind : str
        ``"template"``, ``"sphere"`` or ``"subject"``.
    bem : mne.bem.ConductorModel
        The conductor.
    src : mne.SourceSpaces
        The cortex, or a grid.
    trans : mne.transforms.Transform | None
        From the head frame to the MRI's.
    """

    kind: str
    bem: mne.bem.ConductorModel
    src: mne.SourceSpaces
    trans: mne.transforms.Transform | None = None
    _to_mni: np.ndarray | None = None
    _t1: Path | None = None
    #: How the names of this head's cached files start, if it has any.
    _store: Path | None = None
    _forwards: dict[str, mne.Forward] = field(default_factory=dict)

    def __repr__(self) -> str:
        count = sum(space["nuse"] for space in self.src)
        return f"<HeadModel | {self.kind}, {count} sources ({self.src.kind})>"

    @classmethod
    @verbose
    def template(cls, *, verbose: Verbose = None) -> HeadModel:
        """Give an average head, without an MRI, FreeSurfer or a download.

        This is MNE's full fsaverage if it is in ``SUBJECTS_DIR`` or MNE's data folder.
        Otherwise it is built from the scalp and inner skull in MNE's wheel and the cortex
        in nilearn's; the outer skull is then approximate, at most 7 mm from the inner.
        The model is kept in the folder that ``MNE_SEP_CACHE`` names, or in the user's
        cache.

        Parameters
        ----------
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        HeadModel
            Three layers, and 5,124 sources on the cortex.
        """
        require("nilearn", "The template head")
        return _template(full_fsaverage() or template_folder(), cache_folder())

    @classmethod
    @verbose
    def sphere(cls, info: mne.Info, *, verbose: Verbose = None) -> HeadModel:
        """Fit three spherical shells to the electrodes or the digitized head.

        In a sphere MEG cannot see radial sources, and there are no MNI coordinates.

        Parameters
        ----------
        info : mne.Info
            The recording's measurement info.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        HeadModel
            The shells, with a 7 mm grid of sources.
        """
        points = np.array([*electrode_positions(info)[0].values()]).reshape(-1, 3)
        points = points if len(points) >= 8 else head_points(info)
        if len(points) < 8:
            logger.info("No head shape; the sphere is that of an average head")
            points = np.array([*standard_positions().values()])
        upper = points[points[:, 2] > np.percentile(points[:, 2], 20)]
        centre, radius = fit_sphere(upper)
        if not 0.04 < radius < 0.15:
            raise ValueError(
                f"The electrodes fit a head of radius {radius:.3g} m; give their "
                "positions in metres."
            )
        shells = {"relative_radii": (0.87, 0.92, 1.0), "sigmas": CONDUCTIVITY}
        bem = mne.make_sphere_model(centre, radius, **shells, verbose="error")
        src = mne.setup_volume_source_space(
            pos=_GRID_MM, sphere=bem, mindist=3, exclude=5, verbose="error"
        )
        return cls("sphere", bem, src)

    @classmethod
    @verbose
    def from_subject(
        cls,
        subject: str,
        subjects_dir: str | Path,
        trans: Any,
        *,
        conductivity: tuple[float, ...] = CONDUCTIVITY,
        ico: int | None = 3,
        verbose: Verbose = None,
    ) -> HeadModel:
        """Make a boundary-element model from a subject's FreeSurfer folder.

        Parameters
        ----------
        subject : str
            The subject's folder name.
        subjects_dir : path-like
            The folder that holds it.
        trans : path-like | mne.transforms.Transform
            The coregistration between head and MRI.
        conductivity : tuple of float
            Brain, skull and scalp in S/m; by default the paper's. One value makes one
            layer, which serves MEG alone.
        ico : int | None
            The mesh: 3 has 642 nodes a layer and takes seconds; 4 has 2,562 and takes
            minutes. None keeps the surfaces as they are.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        HeadModel
            With sources on the cortex where its surfaces exist, else on a 7 mm grid.
        """
        require("nibabel", "A subject's head")
        folder = Path(subjects_dir) / subject
        missing = [
            n for n in LAYERS[: len(conductivity)] if not (folder / "bem" / f"{n}.surf").exists()
        ]
        if missing:
            raise FileNotFoundError(
                f"There is no bem/{missing[0]}.surf in {folder}; run mne.bem.make_watershed_bem, "
                "or for MEG alone give one conductivity."
            )
        if not isinstance(trans, mne.transforms.Transform):
            trans = mne.read_trans(
                shipped("trans") if trans == "fsaverage" else trans, verbose="error"
            )
        if trans["from"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
            trans = mne.transforms.invert_transform(trans)
        bem = _solve(subject, folder.parent, conductivity, ico)
        src = _sources(subject, folder.parent, bem, "oct6")
        t1, to_mni = folder / "mri" / "T1.mgz", None
        if t1.exists() and (folder / "mri" / "transforms" / "talairach.xfm").exists():
            to_mni = mne.read_talxfm(subject, folder.parent, verbose="error")["trans"]
        return cls("subject", bem, src, trans, to_mni, t1 if t1.exists() else None)


def _solve(
    subject: str, root: Path, conductivity: tuple[float, ...], ico: int | None
) -> mne.bem.ConductorModel:
    """Solve the boundary-element model."""
    with mne.use_log_level("error"):
        nodes = len(mne.read_surface(root / subject / "bem" / "inner_skull.surf")[0])
        finer = ico is not None and nodes in [10 * 4**k + 2 for k in range(ico + 1, 8)]
        return mne.make_bem_solution(
            mne.make_bem_model(subject, ico if finer else None, conductivity, root)
        )


def _sources(
    subject: str, root: Path, bem: mne.bem.ConductorModel, spacing: str
) -> mne.SourceSpaces:
    """Put sources on the cortex if there is one, and otherwise on a grid."""
    surfaces = [root / subject / "surf" / f"{h}h.{k}" for h in "lr" for k in ("white", "sphere")]
    with mne.use_log_level("error"):
        if all(path.exists() for path in surfaces):
            return mne.setup_source_space(subject, spacing, subjects_dir=root, add_dist=False)
        return mne.setup_volume_source_space(
            pos=_GRID_MM, bem=bem, mindist=3, add_interpolator=False
        )


@functools.lru_cache(maxsize=1)
def _template(root: Path, cache: Path) -> HeadModel:
    """Load the template's solution, or solve and store it."""
    stem = cache / ("approximate" if root == cache else "full")
    solve = functools.partial(_solve, SUBJECT, root, CONDUCTIVITY, 3)
    bem = cached(Path(f"{stem}-bem-sol.fif"), solve, mne.write_bem_solution, mne.read_bem_solution)
    lay_out = functools.partial(_sources, SUBJECT, root, bem, "ico4")
    src = cached(Path(f"{stem}-src.fif"), lay_out, mne.write_source_spaces, mne.read_source_spaces)
    trans = mne.read_trans(shipped("trans"), verbose="error")
    return HeadModel("template", bem, src, trans, np.eye(4), _store=stem)


def _anchors(
    info: mne.Info, places: dict[str, np.ndarray], points: np.ndarray, scaled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Pair measured places with the template's: by name, or else by the head frame."""
    named = named_positions(list(places))
    if len(named) >= max(8, 0.6 * len(places)):
        return np.array([places[name] for name in named]), np.array([*named.values()])
    if not scaled:
        return points, points
    (centre, radius), (aim, size) = (
        fit_sphere(points),
        fit_sphere(np.array([*standard_positions().values()])),
    )
    return points, aim + (points - centre) * size / radius


def place(head: HeadModel, info: mne.Info) -> Placement:
    """Put the sensors on a head: by name, as they are, or registered to the template."""
    places, by_name = electrode_positions(info)
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False)) > 0
    if places and not head.bem["is_sphere"] and len(head.bem["surfs"]) < 3:
        raise ValueError(
            "A one-layer BEM cannot model EEG; give three conductivities, or use modality='meg'."
        )
    points = np.array([*places.values()]) if places and not by_name else head_points(info)
    affine, misfit = np.eye(4), np.nan
    if head.kind == "sphere":
        if len(points):
            misfit = np.abs(
                np.linalg.norm(points - head.bem["r0"], axis=1) - head.bem.radius
            ).mean()
    elif len(points) >= 8 and (has_meg or not by_name) and len(head.bem["surfs"]) == 3:
        surface = head.bem["surfs"][0]
        if head.kind == "template":
            surface = mne.read_bem_surfaces(shipped("head"), verbose="error")[0]
        scalp = _scalp(surface, head.trans)
        if head.kind == "template":
            # An MEG helmet cannot be scaled with the head.
            anchors = _anchors(info, {} if by_name else places, points, not has_meg)
            affine = fit_scalp(scalp, points, anchors, not has_meg)
        misfit = np.abs(scalp.height(moved(affine, points))).mean()
    if misfit > (0.015 if head.kind == "sphere" else 0.01):
        warn(
            f"The sensors lie {1e3 * misfit:.0f} mm off the scalp on average; check the "
            "coregistration."
        )
    info = info.copy()
    if has_meg:
        info["dev_head_t"] = mne.transforms.Transform(
            "meg", "head", affine @ info["dev_head_t"]["trans"]
        )
    elif info["dev_head_t"] is None:  # older MNE cannot store a forward model without it
        info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    if places:
        places = places if by_name else {name: moved(affine, at) for name, at in places.items()}
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return Placement(info, affine, float(misfit))


def _forward(head: HeadModel, info: mne.Info, src: mne.SourceSpaces) -> mne.Forward:
    # A helmet may cut into an average scalp, but never into the subject's own.
    known = "on_inside" in inspect.signature(mne.make_forward_solution).parameters  # not in 1.10.0
    options = {"on_inside": "ignore"} if known and head.kind != "subject" else {}
    try:
        # Right next to a coarse mesh the solution is inaccurate.
        return mne.make_forward_solution(
            info, head.trans, src, head.bem, mindist=2.5, verbose="error", **options
        )
    except RuntimeError as error:
        raise ValueError(f"The sensors do not fit the head ({error}); check trans.") from error


def forward_at(head: HeadModel, info: mne.Info, points: np.ndarray) -> mne.Forward:
    """Solve for those of the points, in the head frame, that are within the brain."""
    points = points if head.trans is None else moved(head.trans["trans"], points)
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": normals}, verbose="error")
    return _forward(head, info, src)


def make_forward(head: HeadModel, info: mne.Info) -> mne.Forward:
    """Solve for the head's own sources, and remember the last few solutions."""
    device = info["dev_head_t"]
    parts = [(ch["ch_name"], int(ch["coil_type"]), ch["loc"].tobytes()) for ch in info["chs"]]
    key = hashlib.sha256(repr([parts, device and device["trans"].tobytes()]).encode()).hexdigest()
    if key not in head._forwards:
        if len(head._forwards) > 2:
            head._forwards.clear()
        solve = functools.partial(_forward, head, info, head.src)
        if head._store is None:
            head._forwards[key] = solve()
        else:
            path = Path(f"{head._store}-{key[:16]}-fwd.fif")
            head._forwards[key] = cached(
                path, solve, mne.write_forward_solution, mne.read_forward_solution
            )
            with contextlib.suppress(OSError):  # another process may be tidying too
                for old in sorted(path.parent.glob("[!.]*-fwd.fif"), key=os.path.getmtime)[:-8]:
                    old.unlink()
    return head._forwards[key]
