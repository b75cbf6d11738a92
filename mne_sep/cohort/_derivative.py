"""Write a study's peaks as a BIDS derivative."""

import json
import os
from pathlib import Path
from typing import Any

from .._version import __version__
from ..result import whole, write_csv
from ._bids import entities, is_bids

#: The columns of a table, with their descriptions.
_COLUMNS = {
    "nerve": "The stimulated nerve.",
    "side": "The stimulated side.",
    "verdict": "Whether the cortex responds: present, absent or inconclusive.",
    "pvalue": "The p-value of that verdict, corrected for the search.",
    "n_epochs": "The number of sweeps that were used.",
    "component": "The peak.",
    "ch_name": "The derivation in which it was measured.",
    "found": "Whether there is such a peak.",
    "latency": "Its time after the stimulus.",
    "latency_low": "The lower end of the latency's 95% interval.",
    "latency_high": "The upper end of the latency's 95% interval.",
    "amplitude": "Its signed height, in the unit of the column unit.",
    "amplitude_low": "The lower end of the amplitude's 95% interval.",
    "amplitude_high": "The upper end of the amplitude's 95% interval.",
    "snr": "Its size in standard deviations of the average's noise.",
    "mni_x": "The source of the first cortical peak, from left to right in MNI space.",
    "mni_y": "The source of the first cortical peak, from back to front in MNI space.",
    "mni_z": "The source of the first cortical peak, from below to above in MNI space.",
    "notes": "The warnings, and what was corrected.",
    "mean_amplitude": "The mean of a broad late wave over its window.",
    "corrected": "Whether a person has moved or removed the mark.",
    "unit": "The unit of the amplitudes in this row.",
}
_IGNORED = "recordings\nreport.html\nstudy.csv\nplan.csv\ncorrections.*\n*_peaks.*"


def check_derivative(out: Path, roots: list[Path | None]) -> None:
    """Refuse a derivative of what is not one BIDS dataset, or one that would replace a dataset."""
    if None in roots or len(set(roots)) > 1:
        raise ValueError("A BIDS derivative needs one BIDS root as input; give one, or omit it.")
    if is_bids(out) and '"mne_sep"' not in (out / "dataset_description.json").read_text("latin1"):
        raise ValueError("The output folder is another BIDS dataset; use derivatives/mne_sep.")


def _sidecar(rows: list[dict]) -> dict[str, Any]:
    """Describe the columns. Amplitudes get a unit where all rows share it, unlike MEG and an N9."""
    units, own = {"latency": "s", "mni": "mm"}, {row.get("unit") for row in rows} - {None}
    if len(own) == 1:
        units["amplitude"] = units["mean"] = str(own.pop())
    sidecar = {name: {"Description": text} for name, text in _COLUMNS.items()}
    for name in (name for name in sidecar if name.split("_")[0] in units):
        sidecar[name]["Units"] = units[name.split("_")[0]]
    return sidecar


def _name(keys: dict[str, str]) -> str:
    return "".join(f"{key}-{value}_" for key, value in keys.items())


def _write(path: Path, content: dict | str) -> None:
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    with whole(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def write_derivative(out: Path, root: Path, rows: dict[Path, list[dict]]) -> None:
    """Write each recording's peaks where BIDS puts them. One that failed has none."""
    description: dict[str, Any] = {
        "Name": "Somatosensory responses",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne_sep", "Version": __version__}],
    }
    # A path from elsewhere would hold folders' names, which may name a person.
    if nested := out.is_relative_to(root.resolve()):
        description["DatasetLinks"] = {"raw": Path(os.path.relpath(root.resolve(), out)).as_posix()}
    _write(out / "dataset_description.json", description)
    _write(out / "desc-sep_peaks.json", _sidecar([row for own in rows.values() for row in own]))
    _write(out / ".bidsignore", _IGNORED)
    for path, own in rows.items():
        folder, keys = out / path.parent.relative_to(root), entities(path)
        keys.pop("split", None)
        # An entity comes once, and this one last. Its label still tells the inputs apart.
        label = f"{keys.pop('desc')}Sep" if "desc" in keys else "sep"
        table = folder / f"{_name(keys)}desc-{label}_peaks.tsv"
        if done := [row for row in own if not row["error"]]:
            sources = [f"bids:raw:{path.relative_to(root).as_posix()}"]
            write_csv(table, done, list(_COLUMNS))
            sidecar = _sidecar(done) | ({"Sources": sources} if nested else {})
            _write(table.with_suffix(".json"), sidecar)
