"""Pictures of a source, in Matplotlib alone."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import scipy

from .._extras import require
from .._figures import GREY, ORANGE, RED, finish, get_axes, literal
from ..recording import display_unit
from ._register import moved

if TYPE_CHECKING:
    from ._result import Localization

_AXES = ("x, left to right (mm)", "y, back to front (mm)", "z, down to up (mm)")
_PLANES = ((1, 2, 0), (0, 2, 1), (0, 1, 2))  # across, up, and through
#: In mm: the length of the dipole's arrow, and a margin that holds it at the brain's edge.
_ARROW = 18
#: A slice is white from this percentile, so that a few bright voxels do not darken the brain.
_WHITE = 99.5
#: Only sources above this percentile are coloured, since every estimate spreads widely.
_COLOURED = 95
#: MUSIC's correlation is high everywhere; its peak is in how near to 1 it gets. The picture is at
#: half its peak where this share of the variance is unexplained.
_MUSIC_WIDTH = 0.05
#: A hemisphere with so many vertices is slow to draw, so its decimated mesh is taken.
_DENSE = 20_000
#: The grey of the other sources, and the brightness of a face that is seen edge-on.
_PLAIN, _AMBIENT = 0.85, 0.45


@functools.lru_cache(maxsize=1)
def _image(path: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give a T1 and its voxels' place in mm: the subject's, or else the MNI template."""
    if path is None:
        datasets = require("nilearn.datasets", "The MRI picture")
        image = datasets.load_mni152_template(resolution=1)
        return np.asarray(image.dataobj, np.float32), image.affine
    image = require("nibabel", "The MRI picture").load(path)
    return np.asarray(image.dataobj, np.float32), image.header.get_vox2ras_tkr()


def plot_dipole(found: "Localization", axes: Any, show: bool) -> Any:
    """Draw the dipole and its confidence region on three slices."""
    figure, panels = get_axes(axes, 1, 3, (10.5, 3.9))
    head, turn = found._head, found._to_model[:3, :3]
    pos, points = 1e3 * moved(found._to_model, found.pos), 1e3 * found._points
    arrow = _ARROW * turn @ found.dipole.ori[0]
    regions = (("95% region", "-", found.confidence), ("noise alone", ":", found.noise_confidence))
    low, high = points.min(axis=0) - _ARROW, points.max(axis=0) + _ARROW
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 60))
    for ax, (across, up, through) in zip(panels, _PLANES, strict=True):
        plane = [across, up]
        if head is not None and (head.kind == "template" or head._t1):
            volume, affine = _image(head._t1)
            u, v = np.meshgrid(*(np.arange(low[k], high[k]) for k in plane))
            grid = np.empty((*u.shape, 3))
            grid[..., across], grid[..., up], grid[..., through] = u, v, pos[through]
            cut = scipy.ndimage.map_coordinates(
                volume, moved(np.linalg.inv(affine), grid).T, order=1
            ).T
            extent = (low[across], high[across], low[up], high[up])
            ax.imshow(
                cut, cmap="gray", origin="lower", extent=extent, vmax=np.percentile(cut, _WHITE)
            )
        else:
            outline = points[
                scipy.spatial.ConvexHull(points[:, plane], qhull_options="QJ").vertices
            ][:, plane]
            ax.fill(*outline.T, facecolor="0.93", edgecolor=GREY)
        for label, style, region in regions:
            half_axes = 1e3 * region @ turn.T
            values, vectors = np.linalg.eigh((half_axes.T @ half_axes)[np.ix_(plane, plane)])
            ring = vectors * np.sqrt(values.clip(0)) @ [circle.real, circle.imag]
            ax.plot(*(ring + pos[plane, None]), color=ORANGE, ls=style, lw=1.2, label=label)
        ax.plot(*np.array([pos, pos + arrow])[:, plane].T, color=RED, lw=2)
        ax.plot(*pos[plane], "o", color=RED, ms=5, label="dipole")
        ax.set(xlabel=_AXES[across], ylabel=_AXES[up], aspect="equal")
        ax.set(xlim=(low[across], high[across]), ylim=(low[up], high[up]))
        ax.set_title(f"{'xyz'[through]} = {pos[through]:.0f} mm")
    panels[0].legend(fontsize="small", loc="lower right")
    return finish(figure, show)


def plot_cortex(found: "Localization", axes: Any, show: bool) -> Any:
    """Draw the estimate from the source's side, from behind and from above."""
    import matplotlib.pyplot as plt
    from matplotlib.collections import PolyCollection

    figure, panels = get_axes(axes, 1, 3, (10.5, 3.6))
    values = found.stc.data[:, np.abs(found.stc.times - found.latency).argmin()]
    values = values / values.max()
    if found.method == "music":
        values = _MUSIC_WIDTH / (1 + _MUSIC_WIDTH - values**2)
    points, head = 1e3 * found._points, found._head
    pos = 1e3 * moved(found._to_model, found.pos)
    colours = plt.get_cmap("YlOrRd")
    floor = np.percentile(values, _COLOURED)
    scale = plt.Normalize(floor, 1)
    corners = None
    if head is not None and head.src.kind == "surface":
        corners = 1e3 * np.concatenate(
            [s["rr"][s["tris" if s["np"] < _DENSE else "use_tris"]] for s in head.src]
        )
        shown = values[scipy.spatial.KDTree(points).query(corners.mean(axis=1))[1]]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    views = zip(
        _PLANES,
        (np.sign(pos[0]) or 1, -1, 1),
        (f"From the {found.hemisphere}", "From behind", "From above"),
        strict=True,
    )
    for ax, ((across, up, through), toward, title) in zip(panels, views, strict=True):
        if corners is None:
            order = np.argsort(values)
            faces = np.where(values[order, None] > floor, colours(scale(values[order])), _PLAIN)
            ax.scatter(*points[order][:, [across, up]].T, c=faces, s=22, marker="s", lw=0)
        else:
            order = np.argsort(toward * corners[:, :, through].mean(axis=1))
            order = order[toward * normals[order, through] > 0]
            faces = np.where(
                shown[order, None] > floor, colours(scale(shown[order]))[:, :3], _PLAIN
            )
            faces = faces * (_AMBIENT + (1 - _AMBIENT) * np.abs(normals[order, through, None]))
            mesh = corners[order][..., [across, up]]
            ax.add_collection(PolyCollection(list(mesh), facecolors=faces, antialiased=False, lw=0))
            ax.autoscale_view()
        ax.plot(pos[across], pos[up], "+", color="k", ms=12, mew=1.5)
        ax.set(xlabel=_AXES[across], ylabel=_AXES[up], aspect="equal", title=title)
    label = f"{found.method} (share of its peak)"
    figure.colorbar(plt.cm.ScalarMappable(scale, colours), ax=panels, label=label, shrink=0.75)
    return finish(figure, show)


def plot_topography(found: "Localization", axes: Any, show: bool) -> Any:
    """Draw the measured, explained and remaining field of each sensor type."""
    types = np.array(found.measured.get_channel_types())
    kinds = [kind for kind in ("eeg", "mag") if kind in types]
    kinds += ["grad"] * ("grad" in types and "mag" not in types)
    figure, panels = get_axes(axes, len(kinds), 3, (8, 2.6 * len(kinds)))
    for row, kind in enumerate(kinds):
        picks = np.flatnonzero(types == kind)
        factor, unit = display_unit(kind)
        measured, explained = (factor * e.data[picks, 0] for e in (found.measured, found.explained))
        info = mne.pick_info(found.measured.info, picks, verbose="error")
        top = np.abs(measured).max()
        maps = {"measured": measured, "explained": explained, "remaining": measured - explained}
        trio = panels[3 * row : 3 * row + 3]
        for ax, (name, values) in zip(trio, maps.items(), strict=True):
            image, _ = mne.viz.plot_topomap(
                values, info, axes=ax, vlim=(-top, top), cmap="RdBu_r", contours=0, show=False
            )
            ax.set_title(f"{kind.upper()}, {name}")
        figure.colorbar(image, ax=trio, label=f"{unit} at {1e3 * found.latency:.1f} ms", shrink=0.8)
    return finish(figure, show)


def plot_course(found: "Localization", axes: Any, show: bool) -> Any:
    """Draw the dipole's moment over time."""
    figure, (ax,) = get_axes(axes)
    course = found.time_course
    shown = (course.times > -found.latency) & (course.times < 4 * found.latency)
    ax.plot(1e3 * course.times[shown], 1e9 * course.amplitude[shown], "k")
    ax.axvspan(*(1e3 * np.array(found.interval)), color=ORANGE, alpha=0.3, lw=0, label="fitted")
    ax.axhline(0, color="0.85", lw=0.8, zorder=0)
    ax.set(
        xlabel="Time (ms)", ylabel="Moment (nAm)", title=f"The {literal(found.component)} dipole"
    )
    ax.legend(fontsize="small")
    return finish(figure, show)


def plot_table(
    rows: list[str], columns: list[str], values: np.ndarray, reference: str, axes: Any, show: bool
) -> Any:
    """Draw distances as a shaded table."""
    figure, (ax,) = get_axes(axes, size=(7, 1.4 + 0.42 * len(rows)))
    image = ax.imshow(values, cmap="Oranges", vmin=0, vmax=50, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else f"{value:.1f}"
        ax.text(column, row, text, ha="center", va="center", color="w" if value > 33 else "k")
    ax.set_xticks(range(len(columns)), columns)
    ax.set_yticks(range(len(rows)), [*map(literal, rows)])
    ax.set_title(f"Distance from {reference} (mm)")
    figure.colorbar(image, ax=ax, label="mm", extend="max")
    return finish(figure, show)


PLOTS: dict[str, Callable[["Localization", Any, bool], Any]] = {
    "dipole": plot_dipole,
    "cortex": plot_cortex,
    "topography": plot_topography,
    "course": plot_course,
}
