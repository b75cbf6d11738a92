"""What MNE users do between the steps, and whether the answer survives it.

The tests and the benchmarks share this. A chain is a list of the names of MNE's methods.
"""

import functools
import re
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

import mne_sep

#: The same answer is within this many s of the true latency, and this share of the amplitude.
LATENCY, AMPLITUDE = 0.0005, 0.1
CAP = "Fpz Fz F3 F4 F7 F8 FC1 FC2 C3 Cz C4 T7 T8 CP5 CP3 CP1 CP2 CP4 CP6 P3 Pz P4 O1 O2".split()
_SHIFT = 0.005
LAYOUTS = ("cap", "clinical")
ROUTES = ("repair_artifact", "make_epochs", "sensors=True")


@functools.cache
def recording(layout, seed=0):
    """A simulated recording with so little noise that any error is the chain's, and its truth."""
    raw, truth = mne_sep.simulate_sep(
        sensors="eeg" if layout == "cap" else "clinical",
        n_stimuli=80,
        rate=7.3,
        sfreq=2000.0,
        amplitude=2.5e-5,
        noise=2e-6,
        jitter=0,
        muscle=0,
        mains=0,
        drift=1e-5,
        seed=seed,
    )
    return raw.pick([*CAP, "STI"]) if layout == "cap" else raw, truth


def _saved(inst):
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(inst, mne.Evoked):
            inst.save(path := Path(folder) / "a-ave.fif")
            return mne.read_evokeds(path, 0)
        if isinstance(inst, mne.BaseEpochs):
            inst.save(path := Path(folder) / "a-epo.fif")
            return mne.read_epochs(path)
        inst.save(path := Path(folder) / "a_raw.fif")
        return mne.io.read_raw_fif(path, preload=True)


def _loose(inst, name="CP3"):
    """An electrode comes loose, and is marked."""
    rng = np.random.default_rng(0)
    spoiled = [one for one in inst.ch_names if name in one.split("-")]
    inst.apply_function(lambda x: 1e-5 * rng.standard_normal(x.shape), spoiled)
    inst.info["bads"] = [*{*inst.info["bads"], *([name] if name in inst.ch_names else spoiled)}]
    return inst


def _described(inst):
    inst.info["description"] = f"{inst.info['description'] or ''} second visit"
    return inst


def _joined(epochs):
    half = len(epochs) // 2
    return mne.concatenate_epochs([epochs[half:], epochs[:half]])


def _cropped(inst):
    return inst.crop(1) if isinstance(inst, mne.io.BaseRaw) else inst.crop(-0.02, 0.09)


#: Each method, and what a message must say if it changes the answer. None: it must not.
METHODS = {
    "average reference": (lambda x: x.set_eeg_reference(), "referenc"),
    "Fz reference": (
        lambda x: x.set_eeg_reference(
            [x.ch_names[x.ch_names.index("Fz") if "Fz" in x.ch_names else -1]]
        ),
        "referenc",
    ),
    "projector": (lambda x: x.set_eeg_reference(projection=True).apply_proj(), "referenc"),
    "loose CP3": (_loose, "no good channel"),
    "loose Fz": (lambda x: _loose(x, "Fz"), "no good channel"),
    "reorder": (lambda x: x.reorder_channels(x.ch_names[::-1]), None),
    "rename": (lambda x: x.rename_channels(lambda name: f"EEG {name}"[:15]), None),
    "pick": (lambda x: x.pick(["eeg", "stim"], exclude="bads"), None),
    "anonymize": (lambda x: x.anonymize(), None),
    "describe": (_described, None),
    "save": (_saved, None),
    "crop": (_cropped, None),
    "resample": (lambda x: x.resample(1000), None),
    "wide filter": (lambda x: x.filter(3, 300, method="iir"), None),
    "low-pass": (lambda x: x.filter(None, 40, method="iir"), "band"),
    "high-pass": (lambda x: x.filter(100, None, method="iir"), "band"),
    "µV": (lambda x: x.apply_function(lambda row: 1e6 * row, "eeg"), "unit"),
    "hilbert": (lambda x: x.apply_hilbert(), "hilbert"),
    "shift": (lambda x: x.shift_time(_SHIFT), "time zero"),
    "baseline": (lambda x: x.apply_baseline((None, -0.005)), None),
    "decimate": (lambda x: x.decimate(round(x.info["sfreq"] / 1000)), None),
    "shuffle": (lambda x: x[np.random.default_rng(0).permutation(len(x))], None),
    "every other": (lambda x: x[::2], None),
    "bootstrap": (
        lambda x: x[np.random.default_rng(0).integers(0, len(x), len(x))],
        "repeated|copies",
    ),
    "join": (_joined, None),
    "average": (lambda x: x.average(), None),
}
#: The methods after which no right answer can be had.
HARMFUL = ["low-pass", "high-pass", "µV", "hilbert", "bootstrap"]
HARMLESS = [name for name in METHODS if name not in HARMFUL]
#: The methods that a Raw has as well.
OF_RAW = list(METHODS)[: list(METHODS).index("hilbert")]


@functools.cache
def _start(layout, route, seed):
    raw = recording(layout, seed)[0]
    if route == "repair_artifact":
        return mne_sep.repair_artifact(raw)
    return mne_sep.make_epochs(raw, "median", side="right", sensors=route == "sensors=True")


def apply(layout, route, chain, seed=0):
    """Give the data after a chain, and the methods that MNE accepted."""
    inst, done = _start(layout, route, seed).copy(), []

    def cut(raw):
        return mne.Epochs(raw, tmin=-0.05, tmax=0.13, baseline=None, preload=True)

    for name in chain:
        if isinstance(inst, mne.io.BaseRaw) and name not in OF_RAW:
            inst = cut(inst)
        if name == "decimate" and "shift" in done:  # MNE would undo the shift
            continue
        try:
            inst = METHODS[name][0](inst.copy())
        except Exception:  # MNE refuses, as for the trials of an Evoked
            continue
        done.append(name)
    return cut(inst) if isinstance(inst, mne.io.BaseRaw) else inst, done


def _true_peak(truth, ch_name):
    """The N20 in a derivation of the simulated response. A spatial filter has no truth."""
    ends = [end.removeprefix("EEG ") for end in ch_name.split("-")]
    wave = np.subtract(*truth.evoked.copy().crop(0.015, 0.024).get_data(ends))
    top = np.abs(wave[: len(wave) * 3 // 4]).argmax()
    return 0.015 + top / truth.evoked.info["sfreq"], wave[top]


def outcome(layout, route, chain, seed=0):
    """Give "same", "named" or "silent", and what was found and said."""
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        inst, done = apply(layout, route, chain, seed)
    same, found = False, "refused"
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            peaks = mne_sep.find_sep_peaks(inst, "median")
        except ValueError as error:
            said = [str(error)]
        else:
            said, peak, found = list(peaks.notes), peaks["N20"], repr(peaks)
            if peak.found and peak.ch_name.count("-") == 1 and peaks.side == "right":
                latency, amplitude = _true_peak(recording(layout, seed)[1], peak.ch_name)
                # MNE moves Epochs and Evoked of an odd length by half a sample as it resamples.
                slack = ("resample" in done) / inst.info["sfreq"] / 2
                latency += _SHIFT * ("shift" in done)
                same = abs(peak.latency - latency) <= LATENCY + slack
                same &= abs(peak.amplitude / amplitude - 1) <= AMPLITUDE
                found += f" {peak.amplitude / amplitude:.2f} of the true size"
            said += [peak.ch_name.replace("no channel", "no good channel")]
    said += [str(one.message) for one in caught]
    causes = [METHODS[name][1] for name in done if METHODS[name][1]]
    named = any(re.search(cause, " ".join(said), re.IGNORECASE) for cause in causes)
    return "same" if same else "named" if named else "silent", f"{done}: {found} {said}"
