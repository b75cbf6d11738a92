"""Real recordings, fetched once through pooch.

They are kept in the folder that ``MNE_SEP_DATA`` names, or else in the user's cache.
"""

from __future__ import annotations

import os
from pathlib import Path

import mne
import numpy as np

__all__ = ["data_path", "load_median_eeg_71", "load_median_eeg_256"]

_GITHUB = "https://raw.githubusercontent.com"
_FOLDERS = {
    "median-eeg-71": f"{_GITHUB}/thanosDelatolas/feCNN/"
    "3a78825f549ac88cad3e5f64cf58b52eace5379f/real_data/A1974",
    "median-eeg-256": f"{_GITHUB}/ElsevierSoftwareX/SOFTX_2019_164/"
    "0c483813465348969bc4cd8944fce81dbedad869/spharapy/datasets/data",
}
_SHA256 = {
    "EEG_avg.mat": "858510cc72559846019b9a3a0529ef9e671414bf493090f2253466fe19226a73",
    "eeg_256_channels_label.csv": (
        "2b13b7aed4d1304eb0ac477bc64a7a132de992de4e525d94cec197e7fe03f92f"
    ),
    "eeg_256_channels_sep_data.csv": (
        "e5e135318b859d0ea93a88b7acbc5d87c2b59519f37e7b049ed76784d2aadea1"
    ),
}


def data_path() -> Path:
    """Give the folder in which the recordings are kept.

    Returns
    -------
    pathlib.Path
        The value of ``MNE_SEP_DATA``, or else a folder in the user's cache.
    """
    import pooch

    return Path(os.environ.get("MNE_SEP_DATA") or pooch.os_cache("mne_sep")).expanduser()


def _fetch(folder: str, name: str, download: bool) -> Path:
    """Give the path of a file whose hash is right."""
    import pooch

    path = data_path() / folder / name
    if path.exists() and pooch.file_hash(path) == _SHA256[name]:
        return path
    url = f"{_FOLDERS[folder]}/{name}"
    remedy = f"save {url} as {path}"
    if not download:
        raise FileNotFoundError(f"{name} is missing or damaged; allow the download, or {remedy}.")
    try:
        return Path(pooch.retrieve(url, _SHA256[name], name, path.parent))
    except OSError as error:
        raise OSError(f"Could not download {name}; check the connection, or {remedy}.") from error


def load_median_eeg_71(*, download: bool = True) -> mne.Evoked:
    """Load the average of 1,198 right median stimuli in 71 EEG channels.

    The data are from Delatolas, Antonakakis, Wolters and Zervakis (EMBC 2023), under
    the MIT licence. The trigger leads the stimulus by about 5 ms.

    Parameters
    ----------
    download : bool
        Whether to fetch the file if it is missing.

    Returns
    -------
    mne.Evoked
        The average, with its digitized electrode positions.
    """
    from scipy.io import loadmat

    path = _fetch("median-eeg-71", "EEG_avg.mat", download)
    content = loadmat(path, simplify_cells=True)["EEG_avg"]
    names, times = list(content["label"]), content["time"]
    info = mne.create_info(names, round(1 / np.diff(times).mean()), "eeg")
    # The file has cm, with x to the nose and y to the left.
    places = content["elec"]["chanpos"][:, [1, 0, 2]] * [-0.01, 0.01, 0.01]
    by_name = dict(zip(content["elec"]["label"], places, strict=True))
    montage = mne.channels.make_dig_montage({n: by_name[n] for n in names}, coord_frame="head")
    info.set_montage(montage, verbose="error")
    return mne.EvokedArray(content["avg"], info, times[0], "right median", 1198)


def load_median_eeg_256(*, download: bool = True) -> mne.Evoked:
    """Load a right median average in 256 EEG channels.

    The data are from Graichen et al. (2015), through SpharaPy, under the BSD 3-clause
    licence.

    Parameters
    ----------
    download : bool
        Whether to fetch the files if they are missing.

    Returns
    -------
    mne.Evoked
        The average. Its channels have the cap's own names, and no positions.
    """
    labels = _fetch("median-eeg-256", "eeg_256_channels_label.csv", download)
    values = _fetch("median-eeg-256", "eeg_256_channels_sep_data.csv", download)
    info = mne.create_info(labels.read_text().split(), 2048.0, "eeg")
    data = 1e-6 * np.loadtxt(values, delimiter=",")
    return mne.EvokedArray(data, info, -102 / 2048, "right median")
