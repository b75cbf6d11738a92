"""The rules that ``python -m benchmarks.ward --ablate`` switches off, and how."""

import contextlib
import hashlib
import pickle
import pkgutil
from unittest import mock

import numpy as np

from mne_sep.analysis import _analyze
from mne_sep.model import Window

#: Each rule, and the value that switches it off. The other constants have no "off": they set a
#: grid, a window or a unit. These change the sweeps:
_RECORDING = {
    "recording._markers._HELD": np.inf,
    "recording._markers._RESTING": 1.0,
    "recording._markers._SETTLING": 0.0,
    "recording._spikes.ALIKE": np.inf,
    "recording._spikes._UNMISTAKABLE": np.inf,
    "recording._spikes._CORNER": 0.0,
    "recording._spikes._RISING": 0.0,
    "recording._spikes._SAME_SIZE": 1e6,
    "recording._spikes._SAME_PATTERN": 0.0,
    "recording._spikes._OTHER_PATTERN": 1.0,
    "recording._alignment.MARKED": 0.0,
    "recording._alignment._SLIPPED": 1.0,
    "recording._stimuli._RARER": 1e6,
    "recording._alignment.WITHIN_PULSE": 0.0,
    "recording._pulse.ALIKE": np.inf,
    "recording._pulse._SPIKY": 0.0,
    "recording._pulse._FAINT": np.inf,
    "recording._pulse._EARLIEST_VOLLEY": 0.008,
    "recording._pulse._RIVAL": 0.0,
    "recording._pulse._SKIRT": 0.5,
    "prepare._repair._LINES": (),
    "prepare._repair._TAIL_SCORE": 0.0,
    "prepare._repair._IN_RESPONSE": 1.0,
    "recording._band._ELECTRODE_NOISE": np.inf,
    "recording._band._FOOT": np.inf,
    "recording._band._CLEARLY": np.inf,
    "recording._band._LINE_BINS": 0,
    "recording._checks._LARGEST": np.inf,
    "recording._sweeps._REPEATED": np.inf,
    "model._mains._PROMINENCE": np.inf,
}
#: These change the model of an average:
_AVERAGE = {
    "model._nuisance._RESAMPLED": np.inf,
    "recording._fields._FAR_GRADIENT": np.zeros(3),
    "recording._fields._EAR_SHARE": 0.0,
    "model._noise._EMPTIED": 0.0,
    "model._noise._ROUGH_MARGIN": 0.0,
    "model._noise._LEAST_BASELINE": np.inf,
    "model._nuisance._LEAST_GAIN": -np.inf,
    "model._nuisance._DRIVE_GAIN": np.inf,
    "model._nuisance._FEWEST_CYCLES": 0.0,
    "model._nuisance.SHOWN_GAIN": np.inf,
    "model._nuisance._HIDDEN": np.inf,
    "model._nuisance._CORNERS": (),
    "model._nuisance._NOTCH_TAUS": np.array([1e-9]),
    "model._nuisance._SLOW_FAR": (),
}
#: And these only what is made of it:
_ANSWER = {
    "model._candidates._LEAST_ELECTRODES": np.inf,
    "model._candidates._TURNED_ODDS": 1.0,
    "model._waveforms._LATER_SIZES": {1.0: 1.0},
    "model._waveforms._EARLY": ((0.0, 1.0, 0.12),),
    "model._waveforms._FAR_LAGS": np.array([-99.0]),
    "model._waveforms._MISFIT": 0.0,
    "model._waveforms._UNUSUAL": 1.0,
    "model._waveforms._USUAL_FAR": 1.0,
    "model._waveforms._EXACT": np.inf,
    "model._waveforms._CLEAR": np.inf,
    "model._search._TOO_SOON": 0.0,
    "model._search._CLEARLY_BETTER": 1.0,
    "model._waveforms._ODD_CHANCE": 1e-12,
    "model._waveforms._OUTSIDE": 1e-300,
    "model._curve._DETAIL_SD": 0.0,
    "model._curve._SLOW_SD": 0.0,
    "model._curve._FURTHER_GAIN": np.inf,
    "model._crests._WAVE_REACH": 1.0,
    "model._cursor.CLEAR_PEAK": np.inf,
    "model._reading._SURE": 0.0,
    "model._reading._CANCELLED": np.inf,
    "model._first._RIPPLE": 0.0,
    "model._first._PRECEDED": np.inf,
    "model._replication._ALPHA": 0.0,
    "model._verdict._BEYOND_DOUBT": 0.0,
    "model._verdict._ONE_LATENCY": 0.0,
    "model._verdict._PERIPHERAL_SIZE": 1.0,
    "model._response._LOWER_SAY": np.inf,
    "model._response._SIDE_WRONG": np.inf,
    "model._template._USUAL_SHIFT": np.inf,
    "model._template._FREE": np.inf,
    "peaks._published._REACH": 100.0,
    "peaks._published._ONE_RHYTHM": np.inf,
}
_STAGES = {"recording": _RECORDING, "average": _AVERAGE, "answer": _ANSWER}
RULES = _RECORDING | _AVERAGE | _ANSWER
#: So many rules are first switched off together.
_TOGETHER = 12


def _digest(*values):
    return hashlib.md5(pickle.dumps(values)).digest()


def _remembered(target, name, key):
    """Patch a function so that it is worked out once for each ``key(*arguments)``."""
    function, known = getattr(target, name), {}

    def once(*args, **kwargs):
        if (own := key(*args, **kwargs)) not in known:
            known[own] = function(*args, **kwargs)
        return known[own]

    return mock.patch.object(target, name, once)


@contextlib.contextmanager
def switched_off(names):
    with contextlib.ExitStack() as stack:
        for name in names:
            module, _, constant = name.rpartition(".")
            target = pkgutil.resolve_name(f"mne_sep.{module}")
            stack.enter_context(mock.patch.object(target, constant, RULES[name]))
        yield


def without_each(run):
    """Give the grade that ``run`` returns with every rule, and then without each.

    What a rule cannot touch is reused. An answer that stays right without several rules is
    taken to stay right without each of them.
    """
    now = dict.fromkeys(_STAGES)

    def grades(stage, names):
        if len(names) == 1 or (len(names) <= _TOGETHER and usual == "right"):
            now.update(dict.fromkeys(now) | {stage: names})
            with switched_off(names):
                grade = run()
            if len(names) == 1 or grade == "right":
                return [grade] * len(names)
        half = len(names) // 2
        return grades(stage, names[:half]) + grades(stage, names[half:])

    def average_key(window, mean, residuals, weights, vector, far, *noise):
        sweeps, times = window.sweeps, window.grid.times
        return _digest(sweeps.history, times, window.delays, mean, vector, far, now["average"])

    def fit_key(sweeps, *rest):
        return _digest(sweeps.mean, sweeps.history, sweeps.names, now["average"], now["answer"])

    with contextlib.ExitStack() as stack:
        for patch in (
            _remembered(_analyze, "from_raw", lambda *_: now["recording"]),
            _remembered(_analyze, "without_noisy", lambda *_: None),
            _remembered(_analyze, "fit_response", fit_key),
            _remembered(Window, "model", average_key),
            mock.patch("mne_sep.detect.ord_spectrum"),
            mock.patch("mne_sep.detect._detection._channel_pvalues"),
        ):
            stack.enter_context(patch)
        usual = run()
        return [usual, *(g for stage, rules in _STAGES.items() for g in grades(stage, (*rules,)))]
