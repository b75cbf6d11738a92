"""Which sensors can localize, and where they are."""

from __future__ import annotations

import mne
import numpy as np

from .._log import warn
from ..channels import has_position, is_bipolar, is_body, parse_name, standard_positions

MODALITIES = ("auto", "eeg", "meg", "eeg+meg")
MIN_SENSORS = 16


def _sensor_names(info: mne.Info, kind: str) -> list[str]:
    picks = mne.pick_types(info, meg=kind == "meg", eeg=kind == "eeg", ref_meg=False)
    names = [info["ch_names"][i] for i in picks]
    if kind == "meg":
        return names
    # Names such as "Cz-FCz" are referential after all if all share the reference.
    shared = len({parse_name(name)[1] for name in names if not is_body(name)}) == 1
    return [name for name in names if not is_body(name) and (shared or not is_bipolar(name))]


def electrode_positions(info: mne.Info) -> tuple[dict[str, np.ndarray], bool]:
    """Give the place of each good electrode that has one, and whether it is by name."""
    names = _sensor_names(info, "eeg")
    chs = {ch["ch_name"]: ch for ch in info["chs"]}
    own = {name: chs[name]["loc"][:3].copy() for name in names if has_position(chs[name])}
    if len(own) >= max(len(names) / 2, 1):
        return own, False
    return named_positions(names), True


def named_positions(names: list[str]) -> dict[str, np.ndarray]:
    """Give the template's place for each name of the 10-05 system."""
    known = standard_positions()
    places = {name: parse_name(name)[0] or name.upper() for name in names}
    return {name: known[place] for name, place in places.items() if place in known}


def _problem(info: mne.Info, kind: str, placed: bool) -> str | None:
    """Say why a modality cannot localize, if it cannot."""
    count = len(mne.pick_types(info, meg=kind == "meg", eeg=kind == "eeg", ref_meg=False))
    if not count:
        return f"The data has no good {kind.upper()} channel; choose another modality."
    if len(_sensor_names(info, kind)) < MIN_SENSORS:
        return (
            f"Localization needs {MIN_SENSORS} or more referential {kind.upper()} channels, not "
            "a few bipolar ones; record more, or use make_epochs(..., sensors=True)."
        )
    if kind == "eeg" and not placed and len(electrode_positions(info)[0]) < MIN_SENSORS:
        return (
            "The electrodes have no positions, and their names are not of the 10-05 system; "
            "give them positions with set_montage."
        )
    device = info["dev_head_t"]
    if kind == "meg" and not placed and (device is None or np.allclose(device["trans"], np.eye(4))):
        return "The MEG data has no head position; set info['dev_head_t'] from the HPI coils."
    return None


def choose_sensors(info: mne.Info, modality: str, placed: bool = False) -> tuple[list[str], str]:
    """Give the usable channels and their modality. ``placed``: a forward model has them."""
    if modality not in MODALITIES:
        raise ValueError(f"Unknown modality {modality!r}; use one of {', '.join(MODALITIES)}.")
    kinds = modality.split("+")
    if modality == "auto":
        kinds = [kind for kind in ("eeg", "meg") if _sensor_names(info, kind)] or ["eeg"]
    problems = {kind: text for kind in kinds if (text := _problem(info, kind, placed))}
    if problems and (modality != "auto" or len(problems) == len(kinds)):
        raise ValueError(next(iter(problems.values())))
    for kind, text in problems.items():
        warn(f"{kind.upper()} is left out. {text}")
    kinds = [kind for kind in kinds if kind not in problems]
    names = {name for kind in kinds for name in _sensor_names(info, kind)}
    if "eeg" in kinds and not placed:
        lost = sorted(set(_sensor_names(info, "eeg")) - set(electrode_positions(info)[0]))
        if lost:
            warn(f"Electrodes without a position are left out: {', '.join(lost[:8])}.")
        names -= set(lost)
    return [name for name in info["ch_names"] if name in names], "+".join(kinds)


def can_localize(info: mne.Info) -> bool:
    """Tell whether some modality has enough sensors, in known places."""
    return any(_problem(info, kind, False) is None for kind in ("eeg", "meg"))


def head_points(info: mne.Info) -> np.ndarray:
    """Give the digitized points of the scalp, without the face."""
    kinds = (mne.io.constants.FIFF.FIFFV_POINT_EXTRA, mne.io.constants.FIFF.FIFFV_POINT_EEG)
    points = np.array([d["r"] for d in info["dig"] or [] if d["kind"] in kinds], float).reshape(
        -1, 3
    )
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    return points[(points[:, 2] > 0.02) | (points[:, 1] < 0.04)]
