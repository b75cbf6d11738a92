"""Localizations side by side: the paper's Table I for one recording, or two recordings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._log import Verbose, progress, verbose
from ..protocols import Protocol, check_side, get_protocol
from ..recording import check_epochs, loaded
from ..result import Records, Result
from ._describe import describe
from ._head import HeadModel, as_head
from ._localize import METHODS, checked_inst, find_target
from ._problem import Problem
from ._result import Localization, area_position, source_row
from ._sensors import choose_sensors
from ._separation import Separation, separation
from ._signal import Bands

#: Each column of the table: its sensors, and the bands that replace the default ones.
COLUMNS: dict[str, tuple[str, Bands]] = {
    "EEG": ("eeg", {}),
    "MEG": ("meg", {"meg": (None, None)}),
    "filtered MEG": ("meg", {}),
    "EEG+MEG": ("eeg+meg", {}),
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Localizations side by side, from :func:`compare_localizations`.

    Its plot shows the distances as a shaded table. Its table has a row for each head, method and
    kind of data, with ``distance`` in mm.

    Attributes
    ----------
    results : dict
        The :class:`Localization` for each (head, method, data).
    distances : dict
        For the same keys, the distance from the reference, in mm.
    reference : str
        What the distances are measured from.
    """

    results: dict[tuple[str, str, str], Localization]
    distances: dict[tuple[str, str, str], float]
    reference: str

    def _summary(self) -> str:
        rows, columns, values = as_grid(self)
        width = max(map(len, rows))
        lines = [" " * width + "".join(f"{name:>14}" for name in columns)]
        for name, row in zip(rows, values, strict=True):
            lines.append(name.ljust(width) + "".join(f"{value:14.1f}" for value in row))
        return "\n".join([f"mm from {self.reference}", *lines])

    def _table(self) -> Records:
        return [
            {"head": key[0], "data": key[2], "distance": self.distances[key]} | source_row(found)
            for key, found in self.results.items()
        ]


def as_grid(comparison: Comparison) -> tuple[list[str], list[str], np.ndarray]:
    """Give row names, column names and distances."""
    rows = list(dict.fromkeys(key[:2] for key in comparison.distances))
    columns = [name for name in COLUMNS if any(key[2] == name for key in comparison.distances)]
    values = [[comparison.distances.get((*row, name), np.nan) for name in columns] for row in rows]
    return [f"{method}, {head}" for head, method in rows], columns, np.array(values)


def _named_heads(heads: Any) -> dict[str, HeadModel]:
    """Give each head a name: its own, or its kind."""
    if isinstance(heads, Mapping) and not isinstance(heads, mne.bem.ConductorModel):
        named = {name: as_head(head) or HeadModel.template() for name, head in heads.items()}
    else:
        given = heads if isinstance(heads, Sequence) else [heads]
        listed = [as_head(head) or HeadModel.template() for head in given]
        kinds = [head.kind for head in listed]
        names = [f"{k} {i}" if kinds.count(k) > 1 else k for i, k in enumerate(kinds, 1)]
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise ValueError("Give at least one head, such as HeadModel.template().")
    return named


def _of_two(pair: Any, heads: Any, nerve: Any, side: str | None) -> Separation:
    """Localize two recordings in one head, unless that is done already, and compare them."""
    if len(pair) != 2:
        raise ValueError(f"Give two recordings or localizations to compare, not {len(pair)}.")
    nerves = nerve if isinstance(nerve, list | tuple) else [nerve, nerve]
    if len(nerves) != 2 or (isinstance(heads, list | tuple) and len(heads) != 1):
        raise ValueError("Two recordings are compared in one head, with one nerve or two.")
    protocols = [*map(get_protocol, nerves)]
    if not isinstance(pair, Mapping):
        by_nerve = [protocol.name for protocol in protocols]
        choices = (by_nerve, [getattr(inst, "comment", "") for inst in pair])
        names = next((two for two in choices if all(two) and two[0] != two[1]), ["first", "second"])
        pair = dict(zip(names, pair, strict=True))
    results = {}
    for (name, found), protocol in zip(pair.items(), protocols, strict=True):
        if not isinstance(found, Localization):
            found = checked_inst(found, protocol, side)
            head = next(iter(_named_heads(heads).values()))
            target = find_target(found, protocol, side, None, None)
            found = describe(Problem(found, head, target, "auto"), "music", side)
        results[str(name)] = found
    return separation(results)


@verbose
def compare_localizations(
    inst: Any,
    heads: HeadModel | Sequence[HeadModel] | Mapping[str, HeadModel] | None = None,
    *,
    nerve: str | Protocol | Sequence[str | Protocol] = "median",
    side: str | None = None,
    reference: Any = None,
    methods: Sequence[str] = ("music", "mne", "sloreta"),
    verbose: Verbose = None,
) -> Any:
    """Compare methods, heads and sensors (Table I of Mideksa et al. 2012), or two stimuli.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | dict | list
        One recording gives the table, for those of EEG, MEG, filtered MEG and both that it has.
        Two recordings of one person, or two :class:`Localization`, give the distance between
        their sources, as in ``{"thumb": epochs["thumb"], "little": epochs["little"]}``.
    heads : HeadModel | list of HeadModel | dict | None
        The heads, or a name for each and the head. Two recordings take one. None is the template.
    nerve : str | Protocol | list
        The nerve, whose main peak is localized, or one for each of two recordings.
    side : str | None
        The stimulated side.
    reference : array-like, shape (3,) | None
        The true place in the head frame, in m, where it is known. None takes the expected
        hand area, or if no head has MNI coordinates, the median of the answers.
    methods : list of str
        The methods, as for :func:`localize`. The default is the paper's three.
    %(verbose)s

    Returns
    -------
    Comparison | Separation
        For one recording, every answer and its distance from the reference in mm. All are at one
        latency, found with all sensors. For two, MUSIC's distance with its interval.

    References
    ----------
    %(Mideksa et al. 2012)s

    Examples
    --------
    >>> import mne_sep
    >>> raw, truth = mne_sep.simulate_sep(sensors="eeg", n_stimuli=60, amplitude=2e-5, sfreq=1000)
    >>> epochs = mne_sep.make_epochs(raw, "median", sensors=True)
    >>> head = mne_sep.HeadModel.sphere(epochs.info, spacing=0.015)
    >>> table = mne_sep.compare_localizations(epochs, [head], reference=truth.pos)
    >>> table.distances["sphere", "music", "EEG"] < 15
    True
    """
    if isinstance(inst, Localization):
        inst, heads = (inst, heads) if isinstance(heads, Localization) else (inst,), None
    if isinstance(inst, Mapping | list | tuple):
        return _of_two(inst, heads, nerve, side)
    if not isinstance(nerve, str | Protocol):
        raise ValueError("One recording has one nerve; give two recordings to compare two nerves.")
    protocol = get_protocol(nerve)
    check_side(side)
    if not isinstance(inst, mne.Evoked):
        check_epochs(inst, 1)
        inst = loaded(inst)
    if unknown := set(methods) - set(METHODS):
        raise ValueError(f"Unknown method {unknown.pop()!r}; use some of {', '.join(METHODS)}.")
    heads = _named_heads(heads)
    present = set(choose_sensors(inst.info, "auto")[1].split("+"))
    jobs = [
        (name, column)
        for name, head in heads.items()
        for column, (modality, _) in reversed(COLUMNS.items())
        if set(modality.split("+")) <= present
        and ("eeg" not in modality or present == {"eeg"} or head.skull)
    ]
    results, target = {}, find_target(inst, protocol, side, None, None)
    for name, column in progress(jobs, "Localizing"):
        problem = Problem(inst, heads[name], target, *COLUMNS[column])
        for method in methods:
            results[name, method, column] = describe(problem, method, side)
        target = target._replace(latency=problem.latency, given=True) if problem.clear else target
    label = "the given place"
    if reference is None:
        label = "the median answer"
        reference = np.median([found.pos for found in results.values()], axis=0)
        for found in results.values():
            if (hand := area_position(found)) is not None:
                label = f"the {'hand' if found.foot_distance is None else 'foot'} area"
                reference = hand
                break
    distances = {
        key: float(1e3 * np.linalg.norm(found.pos - reference)) for key, found in results.items()
    }
    return Comparison(results, distances, label)
