"""Check a monitor's baseline, and lay its updates out alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from ..channels import derivation_matrix, pick_names
from ..detect._detection import detect_response
from ..peaks._find import as_peak, check_coverage
from ..peaks._montage import make_montage
from ..peaks._result import Peak
from ..peaks._search import search
from ..prepare._sweeps import Sweeps, check_epochs, check_sfreq, get_sweeps
from ..protocols import Protocol

MIN_SWEEPS, MIN_AVERAGES = 20, 2

Input: TypeAlias = mne.BaseEpochs | mne.Evoked | Sequence[mne.Evoked]


def as_averages(inst: Input) -> list[mne.Evoked] | None:
    """Give the averages, or None for Epochs."""
    items = [inst] if isinstance(inst, mne.Evoked) else inst
    if isinstance(items, list | tuple) and all(isinstance(one, mne.Evoked) for one in items):
        return list(items)
    check_epochs(inst)
    return None


def aligned(inst: mne.BaseEpochs | mne.Evoked, names: list[str], times: np.ndarray) -> np.ndarray:
    """Give new data as (sweeps, channels, samples), laid out like the baseline."""
    if missing := [name for name in names if name not in inst.ch_names]:
        raise ValueError(
            f"The new data lacks the baseline's channel {missing[0]}; record the same channels."
        )
    if len(inst.times) != len(times) or np.abs(inst.times - times).max() > 1e-6:
        raise ValueError(
            "The new data has other times than the baseline; use the same sampling rate, "
            "tmin and tmax."
        )
    data = (
        inst.data[None]
        if isinstance(inst, mne.Evoked)
        else inst.get_data(copy=False, verbose="error")
    )
    return data.take([inst.ch_names.index(name) for name in names], axis=1)


def stack(averages: list[mne.Evoked]) -> mne.EpochsArray:
    """Treat averages as sweeps, so that their own variability is the noise."""
    if len(averages) < MIN_AVERAGES:
        raise ValueError(
            f"A baseline needs {MIN_AVERAGES} averages or more, to measure how they vary; "
            f"got {len(averages)}."
        )
    first = averages[0]
    data = np.concatenate([aligned(one, first.ch_names, first.times) for one in averages])
    return mne.EpochsArray(data, first.info, tmin=first.times[0], proj=False, verbose="error")


class Baseline(NamedTuple):
    """What a monitor needs to know of its baseline."""

    #: The recorded channels that are used, and the weights that make the derivations.
    names: list[str]
    matrix: np.ndarray
    #: The derivations, the best first, and the sign that turns it the protocol's way.
    sweeps: Sweeps
    sign: int
    peak: Peak
    side: str | None


def read_baseline(
    epochs: mne.BaseEpochs, protocol: Protocol, side: str | None, picks: Any, averaged: bool
) -> Baseline:
    """Choose the derivations, and refuse a baseline without a response."""
    check_sfreq(epochs.info["sfreq"])
    recorded = get_sweeps(
        epochs, pick_names(epochs.info, picks), least=1 if averaged else MIN_SWEEPS
    )
    main = protocol.components[0]
    check_coverage(recorded, main)
    if not averaged:
        detection = detect_response(epochs, protocol, side=side, picks=picks)
        if not detection.present:
            raise ValueError(f"The baseline has no response to monitor. {detection.reason}")
    montage = make_montage(epochs.info, recorded, protocol, side, picks is not None)
    table, chosen = search(montage.apply(recorded), montage, protocol, "auto")
    leads = list(table[0])
    if not leads or not table[0][leads[0]][0].found:
        raise ValueError(
            f"The baseline has no clear response to monitor: no {main.name} is found; check "
            "the nerve, the side and the electrodes, or record a longer baseline."
        )
    derivations = [montage.derivations[lead.row] for lead in leads]
    used = {name for one in derivations for name in (one.plus, one.minus)}
    names = [name for name in recorded.names if name in used]
    sweeps = replace(montage, derivations=derivations).apply(recorded)
    peak = as_peak(main, sweeps.names[0], leads[0].sign, table[0][leads[0]][0], True)
    matrix = derivation_matrix(derivations, names)
    return Baseline(names, matrix, sweeps, leads[0].sign, peak, side or chosen)
