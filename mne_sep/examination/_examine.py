"""Analyse each limb, measure what a clinic tabulates, and compare the sides."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._docs import fill_doc
from .._log import Verbose, collect_notes, verbose, warn
from ..analysis import Analysis, analyze_limb
from ..detect import check_alpha
from ..io import Norm, check_options, read_norms
from ..peaks import peak_row
from ..protocols import (
    LEVELS,
    PROTOCOLS,
    Protocol,
    first_peaks,
    group_of,
    groups,
    interpeaks,
    level_of,
    nerve_words,
)
from ..recording import check_delay
from ..result import Keyed, Records, Result, Value, capitalized, finish, listed, make_figure
from ._inputs import sort_limbs

#: A z-score beyond this is flagged. Laboratories set their limits at 2.5 to 3 SD.
FLAGGED = 2.5
#: A side difference is worth a word from this share of the cortical latency on: 1.2 ms for
#: the arm and 2.3 ms for the leg, about what healthy people stay within.
_WORTH_A_WORD = 0.06
COLUMNS = "nerve side measure value low high z flagged".split()
#: What a person's height in cm, and age in years, can be.
_POSSIBLE = {"height": (30, 260), "age": (0, 125)}
#: A response that is under this share of the other side's counts as lost, as in clinics.
_DWARFED = 0.5


def _of(row: Mapping[str, Any], name: str) -> Value:
    cells = (row[name], row[f"{name}_low"], row[f"{name}_high"])
    value, low, high = (math.nan if cell is None else cell for cell in cells)
    return Value.within(value, (low, high))


def limb_measures(
    protocol: Protocol,
    rows: Iterable[Mapping[str, Any]],
    peak_to_peak_ci: tuple[float, float] = (math.nan, math.nan),
) -> dict[str, Value]:
    """Give the latencies, intervals and amplitudes of the peaks that were found.

    ``rows`` are the peaks as a table has them. A group of two is measured peak to peak,
    with the interval ``peak_to_peak_ci``.
    """
    found = {row["component"]: row for row in rows if row["found"]}
    upward = sorted(groups(protocol), key=lambda group: LEVELS.index(level_of(group[0])))
    names = [[peak.name for peak in group if peak.name in found] for group in upward]
    latency = {name: _of(found[name], "latency") for group in names for name in group}
    measures = {f"{name} latency": value for name, value in latency.items()}
    for first, second in interpeaks(protocol):
        if first in found and second in found:
            measures[f"{first}-{second} interval"] = latency[second].minus(latency[first])
    for group in filter(None, names):
        size = _of(found[group[0]], "amplitude")
        if len(group) > 1:
            size = Value.within(abs(size.value - found[group[1]]["amplitude"]), peak_to_peak_ci)
        measures[f"{'-'.join(group[:2])} amplitude"] = size.times(math.copysign(1, size.value))
    return measures


def side_differences(left: dict[str, Value], right: dict[str, Value]) -> dict[str, Value]:
    """Give left minus right of each latency and interval that both sides have."""
    return {
        f"{name.rpartition(' ')[0]} difference": value.minus(right[name])
        for name, value in left.items()
        if name in right and not name.endswith("amplitude")
    }


class Slowing(NamedTuple):
    """Where one side falls behind the other."""

    side: str
    #: The last peak that is on time, if any, and the first that is late.
    after: str | None
    before: str
    lag: float


def find_slowing(protocol: Protocol, differences: dict[str, Value]) -> Slowing | None:
    """Find the segment of the pathway in which the sides part most, if they clearly do."""
    names = [peak.name for peak in first_peaks(protocol)]
    chain = [(name, differences.get(f"{name} difference")) for name in names]
    known = [(name, value) for name, value in chain if value is not None]
    steps = []
    for index, (name, value) in enumerate(known):
        after, earlier = known[index - 1] if index else (None, Value(0, 0))
        step = value.minus(earlier)
        # A delay is carried upward, so the highest peak must have it too.
        sign = math.copysign(1, step.value)
        size, top = step.times(sign), known[-1][1].times(sign)
        least = _WORTH_A_WORD * protocol.components[0].latency
        if min(size.value, top.value) > least and min(size.interval[0], top.interval[0]) > 0:
            steps.append(Slowing("left" if step.value > 0 else "right", after, name, size.value))
    return max(steps, key=lambda step: step.lag, default=None)


@dataclass(frozen=True, repr=False, eq=False)
class Examination(Result, Keyed[tuple[str, str], Analysis]):
    """The result of :func:`examine`: ``exam["median", "left"]`` is that limb's analysis.

    Its table has a row for each limb and measure. The side of a difference is ``"both"``, and ``z``
    is NaN without a norm. It saves ``results.json`` and ``measures.csv``; its report prints on A4.

    Attributes
    ----------
    limbs : dict
        The :class:`Analysis` of each (nerve, side).
    differences : dict
        For each nerve with both sides, left minus right of each latency (``"N20"``) and
        interval (``"N13-N20"``), in s. NaN where a side lacks the peak.
    rows : list of dict
        Every measure of every limb, with its 95% interval, z-score and flag, in SI units.
    affected : dict
        For each limb whose response is absent, unseen and under half of the other side's, or
        later than that, the first level at which this shows.
        A limb is left out where the level is not certain.
    summary : str
        What was found, in plain words. It diagnoses nothing.
    notes : list of str
        The warnings of all limbs, and what was corrected.
    """

    limbs: dict[tuple[str, str], Analysis]
    differences: dict[str, dict[str, float]]
    rows: list[dict[str, Any]]
    affected: dict[tuple[str, str], str]
    summary: str
    notes: list[str]

    def _parts(self) -> dict[tuple[str, str], Analysis]:
        return self.limbs

    def _summary(self) -> str:
        return self.summary

    @property
    def nerves(self) -> list[str]:
        """The nerves that were examined."""
        return list(dict.fromkeys(nerve for nerve, _ in self.limbs))

    def _table(self) -> Records:
        return [{name: row.get(name, math.nan) for name in COLUMNS} for row in self.rows]

    @fill_doc
    def plot(
        self,
        nerve: str | Protocol | None = None,
        *,
        axes: Any = None,
        negative_up: bool = False,
        show: bool = True,
    ) -> Any:
        """Plot left beside right, with the levels stacked and the replications overlaid.

        Parameters
        ----------
        nerve : str | Protocol | None
            The nerve to draw. None draws all, side by side.
        axes : array of matplotlib.axes.Axes | None
            Where to draw: a row for each level and two columns for each nerve. None makes
            a new figure.
        %(negative_up)s
        %(show)s

        %(returns figure)s
        """
        nerve = nerve.name if isinstance(nerve, Protocol) else nerve
        if nerve not in (None, *self.nerves):
            raise ValueError(f"The {nerve} nerve was not examined; choose from {self.nerves}.")
        return finish(make_figure(self, axes, negative_up, [nerve] if nerve else self.nerves), show)


def _person(height: float | None, age: float | None) -> dict[str, float | None]:
    """Check height and age. Nobody is under 3 cm tall, so such a height is in m."""
    person = {"height": 100 * height if height and height < 3 else height, "age": age}
    for name, (low, high) in _POSSIBLE.items():
        if (value := person[name]) is not None and not low <= value <= high:
            raise ValueError(f"No {name} can be {value:g}; give height in cm, and age in years.")
    return person


def _limb_sentence(protocol: Protocol, analysis: Analysis) -> str:
    """Say which levels respond, as in "N9 and N13 present, no cortical response"."""
    peaks = analysis.peaks
    found = [c.name for c in first_peaks(protocol) if c.name in peaks and peaks[c.name].found]
    if analysis.detection.present and protocol.components[0].name not in found:
        found.append(f"{protocol.components[1].name} (no clear {protocol.components[0].name})")
    absent = [level for level, verdict in analysis.levels.items() if verdict == "absent"]
    unsure = [level for level, verdict in analysis.levels.items() if verdict == "inconclusive"]
    parts = [f"{listed(found)} present"] if found else []
    parts += [f"no {listed(absent, 'or')} response"] if absent else []
    parts += [f"{listed(unsure)} response inconclusive"] if unsure else []
    return ", ".join(parts)


def _slowing_sentence(slowing: Slowing) -> str:
    lag = f"{1e3 * slowing.lag:.1f} ms"
    if slowing.after is None:
        return f"{slowing.before} is {lag} later on the {slowing.side}"
    return f"{slowing.after}-{slowing.before} is {lag} longer on the {slowing.side}"


def _dwarfed(protocol: Protocol, analysis: Analysis, other: Analysis | None) -> dict[str, str]:
    """Give the peak of each level that is unseen, and at most half of the other side's."""
    if other is None:
        return {}
    sizes = {name: abs(peak.amplitude) for name, peak in other.peaks.items() if peak.found}
    if math.isfinite(other.peaks.peak_to_peak):
        sizes[protocol.components[0].name] = other.peaks.peak_to_peak
    return {
        level_of(peak): peak.name
        for peak in first_peaks(protocol)
        if analysis.ceilings.get(level_of(peak), math.inf) < _DWARFED * sizes.get(peak.name, 0)
    }


def _lost_at(analysis: Analysis, dwarfed: dict[str, str]) -> str | None:
    """Give the level above the highest that responds, if the response is lost there."""
    above = list(analysis.levels.items())
    while any(verdict == "present" for _, verdict in above):
        above.pop(0)
    return above[0][0] if above and (above[0][1] == "absent" or above[0][0] in dwarfed) else None


def _row(
    nerve: str, side: str, name: str, measure: Value, norm: Norm | None, person: dict
) -> dict[str, Any]:
    """Tabulate a measure. A side difference is scored by its size, whichever side is later."""
    value = abs(measure.value) if side == "both" else measure.value
    z = norm.score(value, person) if norm else math.nan
    if norm and math.isnan(z):
        needed = listed([key for key in norm.slopes if person[key] is None])
        warn(f"Some norms depend on {needed}, so they give no z-score; give {needed}.")
    flagged = (z if side == "both" else abs(z)) > FLAGGED
    cells = (nerve, side, name, measure.value, *measure.interval, z, bool(flagged))
    return dict(zip(COLUMNS, cells, strict=True))


def _compare(
    limbs: dict[tuple[str, str], Analysis], norms: dict[tuple[str, str], Norm], person: dict
) -> Examination:
    """Tabulate and sum up the limbs, nerve by nerve."""
    rows, differences, sentences, affected = [], {}, [], {}
    for nerve in dict.fromkeys(nerve for nerve, _ in limbs):
        sides = {side: limb for (name, side), limb in limbs.items() if name == nerve}
        protocol = next(iter(sides.values())).protocol
        measures = {}
        for side, limb in sides.items():
            peaks = map(peak_row, limb.peaks.values())
            measures[side] = limb_measures(protocol, peaks, limb.peaks.peak_to_peak_ci)
        words = [f"{side}: {_limb_sentence(protocol, limb)}" for side, limb in sides.items()]
        for side, limb in sides.items():
            dwarfed = _dwarfed(protocol, limb, sides.get("right" if side == "left" else "left"))
            if level := _lost_at(limb, dwarfed):
                affected[nerve, side] = level
            if names := [v for k, v in dwarfed.items() if limb.levels[k] == "inconclusive"]:
                words.append(f"any {side} {listed(names, 'or')} is under half the other side's")
        if len(sides) == 2:
            both = measures["both"] = side_differences(measures["left"], measures["right"])
            names = [component.name for component in protocol.components]
            names += [f"{a}-{b}" for a, b in interpeaks(protocol)]
            differences[nerve] = dict.fromkeys(names, math.nan)
            for name, difference in both.items():
                differences[nerve][name.removesuffix(" difference")] = difference.value
            if slowing := find_slowing(protocol, both):
                words.append(_slowing_sentence(slowing))
                level = level_of(group_of(protocol, slowing.before)[1])
                recorded = list(sides[slowing.side].levels)
                below = slowing.after and level_of(group_of(protocol, slowing.after)[1])
                # With a peak missing in between, the delay could have arisen there.
                if [None, *recorded][recorded.index(level)] == below:
                    affected.setdefault((nerve, slowing.side), level)
        for side, found in measures.items():
            for name, value in found.items():
                rows.append(_row(nerve, side, name, value, norms.get((nerve, name)), person))
        sentences.append(f"{capitalized(nerve_words(nerve))}, {'; '.join(words)}.")
    if norms and not any((row["nerve"], row["measure"]) in norms for row in rows):
        warn("The norms hold none of the measures that were found; check their nerves and names.")
    return Examination(limbs, differences, rows, affected, " ".join(sentences), notes=[])


@verbose
def examine(
    inst_or_paths: Any,
    limbs: dict | list | Protocol | None = None,
    *,
    norms: Any = None,
    height: float | None = None,
    age: float | None = None,
    rate: float | None = None,
    delay: float | None = None,
    alpha: float = 0.05,
    verbose: Verbose = None,
    **text_options: Any,
) -> Examination:
    """Examine the limbs of one person: each level of each side, and how the sides compare.

    Parameters
    ----------
    inst_or_paths : mne.io.Raw | mne.Epochs | path-like | list | dict
        One recording with interleaved limbs, averages, or a list of recordings or files.
        The keys of a dict name its recordings, as in ``{"median left": averages}``.
    limbs : dict | list | Protocol | None
        The limb of each event or file, as in ``{1: "median right", "Tib L": "tibial left"}``,
        or a list with one for each recording. With your own protocol, a limb is
        ``(protocol, "right")``. None reads the limbs from the labels of the events or averages, or
        else from the names of the files. A protocol alone reads only the sides from those.
    norms : path-like | pandas.DataFrame | list of dict | None
        Your laboratory's means and SDs; see :doc:`/how_to/examination`.
    height : float | None
        The person's height in cm, for norms with a slope.
    age : float | None
        The person's age in years, likewise.
    rate : float | None
        The stimuli per second, to help find them from their artifact.
    %(delay)s
    alpha : float
        How often, at most, noise is called "present" at one level of one limb.
    %(verbose)s
    **text_options : float | str
        ``sfreq``, ``unit``, ``tmin``, ``ch_name`` and ``sweeps``, for text files.

    Returns
    -------
    Examination
        The limbs' analyses, their measures, and the page that shows them.

    Examples
    --------
    >>> import mne_sep
    >>> left, _ = mne_sep.simulate_sep(side="left", latency=0.023, n_stimuli=100, noise=2e-6)
    >>> right, _ = mne_sep.simulate_sep(side="right", n_stimuli=100, noise=2e-6, seed=1)
    >>> exam = mne_sep.examine({"median left": left, "median right": right})
    >>> exam.affected
    {('median', 'left'): 'cortical'}
    >>> round(exam.differences["median"]["N20"], 3)
    0.003
    """
    check_alpha(alpha)
    check_delay(delay)
    check_options("examine", text_options)
    person = _person(height, age)
    with collect_notes() as notes:
        parts = sort_limbs(inst_or_paths, limbs, rate, text_options)
    table = {} if norms is None else read_norms(norms, [part.protocol for part in parts])
    found: dict[tuple[str, str], Analysis] = {}
    for protocol, given, inst, event in parts:
        analysis = analyze_limb(inst, protocol, given, event=event, delay=delay, alpha=alpha)
        nerve, side = protocol.name, given or analysis.peaks.side
        if side is None or (nerve, side) in found:
            raise ValueError(
                f"Neither the labels nor the data tell the side of the {nerve_words(nerve)}; "
                "give limbs (--limb)."
            )
        found[nerve, side] = analysis
        notes += [f"{side.capitalize()} {nerve}: {note}" for note in analysis.notes]
    nerves = [*PROTOCOLS, *(nerve for nerve, _ in found)]
    ordered = dict(sorted(found.items(), key=lambda item: (nerves.index(item[0][0]), item[0][1])))
    with collect_notes() as later:
        exam = _compare(ordered, table, person)
    return replace(exam, notes=notes + later)
