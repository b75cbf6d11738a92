"""The results of tests: differences and slopes, corrected over the measures and ready to quote."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeGuard, TypeVar

import numpy as np

from ..protocols import LEVELS, Protocol, labelled, labels_of, level_of
from ..result import Keyed, Records, Tabular, Value, significant, with_bounds
from ._design import frequency_name

ALPHA, _SMALLEST_P = 0.05, 0.001
#: The input counts as unchanged if its ratio is surely within this range, as in bioequivalence.
_EQUIVALENT = (0.8, 1.25)
#: A ratio and its interval.
Ratio = tuple[float, tuple[float, float]]
NO_RATIO: Ratio = math.nan, (math.nan, math.nan)
#: The factor from SI and the name of each measure's unit.
Units = Mapping[str, tuple[float, str]]
#: The measures that a user has chosen.
Planned = str | Sequence[Any] | None


@dataclass(frozen=True, kw_only=True)
class _Statistics:
    """What a paper quotes of the tests of an amplitude and of its latency."""

    t: float = math.nan
    df: float = math.nan
    n: int = 0
    effect_size: float = math.nan
    left_out: str = ""
    shift_t: float = math.nan
    shift_df: float = math.nan
    shift_n: int = 0
    shift_effect_size: float = math.nan
    shift_left_out: str = ""


@dataclass(frozen=True)
class Difference(_Statistics):
    """How one measure differs between two conditions or groups. Intervals are 95%, uncorrected.

    Attributes
    ----------
    difference, difference_ci : float, tuple of float
        The first amplitude minus the second, with the signs that they have, in V.
    ratio, ratio_ci : float, tuple of float
        The first amplitude over the second, with Fieller's interval. That is unbounded where the
        second cannot be told from zero, and tables and text then leave the ratio out.
    t, df : float
        The t statistic of the difference, and its degrees of freedom.
    n : int
        The people who were tested, or within one person the trials.
    effect_size : float
        Cohen's d: between groups over their pooled SD, between conditions over the SD of the
        people's differences (d_z), and within one person over the SD of single trials.
    pvalue : float
        That of the amplitudes' difference, corrected over the contrast's measures by Holm's method.
        Unless you chose them, the size from peak to peak gets half of alpha.
    pvalue_uncorrected : float
        The same for this measure alone. Use it only if you chose the measure beforehand.
    left_out : str
        The people who are not in the test, and why.
    shift, shift_ci : float, tuple of float
        The first latency minus the second, in s. For a pair of peaks, that of both together.
    shift_pvalue : float
        That of the shift, corrected over the latencies.
    shift_t, shift_df, shift_n, shift_effect_size, shift_left_out : float, int, str
        For the shift, what those are for the amplitude.
    """

    difference: float
    difference_ci: tuple[float, float]
    ratio: float
    ratio_ci: tuple[float, float]
    pvalue: float
    pvalue_uncorrected: float
    shift: float
    shift_ci: tuple[float, float]
    shift_pvalue: float


@dataclass(frozen=True)
class Slope(_Statistics):
    """How one measure changes with a number, such as the intensity. Intervals are 95%.

    Attributes
    ----------
    slope, slope_ci : float, tuple of float
        The change of the amplitude, with its sign, in V for each unit of the number.
    t, df, n, left_out : float, int, str
        As for a :class:`Difference`.
    effect_size : float
        Cohen's d of the people's slopes. Within one person, the change for one SD of the number,
        in SDs of single trials.
    pvalue, pvalue_uncorrected : float
        That of the slope, corrected over the contrast's measures by Holm's method, and alone.
    shift, shift_ci : float, tuple of float
        The change of the latency, in s for each unit.
    shift_pvalue : float
        That of the shift, corrected over the latencies.
    shift_t, shift_df, shift_n, shift_effect_size, shift_left_out : float, int, str
        For the shift, what those are for the amplitude.
    """

    slope: float
    slope_ci: tuple[float, float]
    pvalue: float
    pvalue_uncorrected: float
    shift: float
    shift_ci: tuple[float, float]
    shift_pvalue: float


_Effect = TypeVar("_Effect", Difference, Slope)


class Tested(NamedTuple):
    """One t test, of amplitudes or of latencies."""

    value: Value = Value()
    n: int = 0
    effect_size: float = math.nan
    left_out: str = ""


def _shared(size: Tested, shift: Tested) -> dict[str, Any]:
    """Give the fields that a difference and a slope both have, as yet without a correction."""
    found: dict[str, Any] = {"pvalue": size.value.pvalue, "pvalue_uncorrected": size.value.pvalue}
    found |= {"shift": shift.value.value, "shift_ci": shift.value.interval}
    found["shift_pvalue"] = shift.value.pvalue
    for prefix, test in (("", size), ("shift_", shift)):
        t = test.value.value / test.value.error if test.value.error > 0 else math.nan
        own = {"t": t, "df": test.value.dof if math.isfinite(t) else math.nan, "n": test.n}
        own |= {"effect_size": test.effect_size}
        found |= {prefix + name: value for name, value in own.items()}
        found[prefix + "left_out"] = test.left_out
    return found


def as_difference(size: Tested, shift: Tested, ratio: Ratio) -> Difference:
    """Put the tests of amplitude and latency together."""
    return Difference(size.value.value, size.value.interval, *ratio, **_shared(size, shift))


def as_slope(size: Tested, shift: Tested) -> Slope:
    """Put the tests of amplitude and latency together."""
    return Slope(size.value.value, size.value.interval, **_shared(size, shift))


@dataclass(frozen=True, repr=False, eq=False)
class Contrast(Tabular, Keyed[str, _Effect]):
    """The effect on each measure: ``contrast["N20"]``, ``["N20-P25"]`` or ``["N140 mean"]``.

    Its table has a row for each measure.

    Attributes
    ----------
    title : str
        What is compared.
    effects : dict
        A :class:`Difference` or a :class:`Slope` for each measure. It is NaN where the pooled
        response has no such peak.
    input : str
        Whether the volley in the nerve or the cord ``"changed"`` too, is ``"unchanged"`` (surely
        within 80-125%), or whether that is ``"inconclusive"`` or was ``"not recorded"``.
    input_reason : str
        The same in a sentence.
    test : str
        The name of the test.
    """

    title: str
    effects: dict[str, _Effect]
    input: str
    input_reason: str
    #: What text calls the waves that have a label.
    _labels: Mapping[str, str] = field(default_factory=dict)
    test: str = field(default="", kw_only=True)
    _units: Units = field(default_factory=dict, kw_only=True)

    def _parts(self) -> dict[str, _Effect]:
        return self.effects

    def __getitem__(self, measure: Any) -> _Effect:
        return Keyed.__getitem__(self, _key(measure, self, self._labels))

    def label(self, measure: str) -> str:
        """Give what text calls a measure: in MEG, ``"N20-P25"`` is the N20m-P35m.

        Parameters
        ----------
        measure : str
            Its key.

        Returns
        -------
        str
            Its label, which finds it too.
        """
        return labelled(measure, self._labels)

    def quote(self, measure: Any, *, latency: bool = False) -> str:
        """Write one measure's result as a paper reports it.

        Parameters
        ----------
        measure : str
            Its key or its label.
        latency : bool
            Whether to give the test of its latency, in place of that of its amplitude.

        Returns
        -------
        str
            The effect with its interval, t, p, the effect size, n, and who was left out.
        """
        name, effect = _key(measure, self, self._labels), self[measure]
        factor, unit = (1e3, "ms") if latency else self._units.get(name, (1e6, "µV"))
        prefix = "shift_" if latency else ""
        t, df, n, d, left_out, pvalue = (
            getattr(effect, prefix + key) for key in "t df n effect_size left_out pvalue".split()
        )
        what = f"{self.label(name)} {'latency' if latency else 'amplitude'}"
        left_out = left_out and f"; left out: {left_out}"
        if math.isnan(pvalue):
            return f"{what} could not be tested{left_out}"
        kind = "slope" if isinstance(effect, Slope) else "difference"
        key = "shift" if latency else kind
        value, low, high = significant(factor, getattr(effect, key), *getattr(effect, f"{key}_ci"))
        unit += " per unit" if isinstance(effect, Slope) else ""
        parts = [f"{what} {kind} {value} {unit} (95% CI {low} to {high})"]
        if has_ratio(effect) and not latency:
            parts.append(f"ratio {effect.ratio:.2f}")
        count = sum(math.isfinite(getattr(one, prefix + "pvalue")) for one in self.values())
        parts += [f"t({df:.{0 if df == round(df) else 1}f}) = {t:z.2f}"]
        parts += [p_text(pvalue) + (" (corrected)" if count > 1 else "")]
        parts += [f"{'dz' if self.test == PAIRED else 'd'} = {d:z.2f}"]
        return f"{', '.join(parts)}, n = {n}{' trials' if self.test == OF_TRIALS else ''}{left_out}"

    def _summary(self) -> str:
        found = "; ".join(
            f"{self.label(name)} {_effect_text(effect)}"
            for name, effect in self.items()
            if math.isfinite(effect.pvalue)
        )
        return f"{self.title}: {found or 'nothing to compare'}; input {self.input}"

    def _table(self) -> Records:
        return contrast_rows(self)


#: The names of the tests.
OF_TRIALS, PAIRED = "t test over trials", "paired t test"
WELCH, ONE_SAMPLE = "Welch's t test", "one-sample t test"


def _key(measure: Any, names: Collection[str], labels: Mapping[str, str]) -> str:
    """Give the key of a measure, from its label or from a steady state's frequency."""
    if not isinstance(measure, str):
        return frequency_name(measure)
    return {labelled(name, labels): name for name in names}.get(measure, measure)


def planned_measures(measures: Planned, names: Collection[str], protocol: Protocol) -> list[str]:
    """Check the measures that a user has chosen, and give their keys. None chooses none."""
    if measures is None:
        return []
    chosen = [measures] if np.isscalar(measures) else measures
    keys = list(dict.fromkeys(_key(one, names, labels_of(protocol)) for one in chosen))
    if not keys or not set(keys) <= set(names):
        unknown = next((repr(key) for key in keys if key not in names), "is given")
        raise ValueError(f"No measure {unknown}; choose measures from {list(names)}.")
    return keys


def p_text(pvalue: float) -> str:
    """Write a p-value, but no more of a small one than the model of the noise can bear."""
    return f"p < {_SMALLEST_P:g}" if pvalue < _SMALLEST_P else f"p = {pvalue:.2g}"


def has_ratio(effect: Difference | Slope) -> TypeGuard[Difference]:
    """Tell whether an effect has a ratio whose denominator is surely not zero."""
    return isinstance(effect, Difference) and math.isfinite(effect.ratio_ci[0])


def _effect_text(effect: Difference | Slope) -> str:
    """Write an amplitude's p-value, after its ratio if that is bounded."""
    ratio = f"ratio {effect.ratio:.2f}, " if has_ratio(effect) else ""
    return ratio + p_text(effect.pvalue) + (f", n = {effect.n} only" if effect.left_out else "")


def contrast_rows(contrast: Contrast) -> list[dict[str, Any]]:
    """Flatten a contrast for a table."""
    rows = []
    for name, effect in contrast.items():
        row = {"contrast": contrast.title, "component": name} | asdict(effect)
        row |= {key.name: row.pop(key.name) for key in fields(_Statistics)}  # these come last
        if "ratio" in row and not has_ratio(effect):
            row["ratio"] = math.nan
        rows.append(with_bounds(row) | {"test": contrast.test})
    return rows


def holm(pvalues: list[float], main: int | None = None) -> np.ndarray:
    """Correct p-values by Holm's method, in which test ``main`` weighs as all others together.

    NaN is no test.
    """
    values = np.array(pvalues)
    weights = 1.0 * np.isfinite(values)
    if main is not None and weights[main]:
        weights[main] = max(weights.sum() - 1, 1)
    order = np.flatnonzero(weights)
    order = order[np.argsort(values[order] / weights[order])]
    factors = np.cumsum(weights[order][::-1])[::-1] / weights[order]
    values[order] = np.minimum(np.maximum.accumulate(values[order] * factors), 1)
    return values


def _input(
    effects: Mapping[str, Difference | Slope], ratios: dict[str, tuple[float, float]]
) -> tuple[str, str]:
    """Judge the volley, given each of its peaks' interval of the ratio between the extremes."""
    if not ratios:
        reason = "No channel over the nerve or the cord shows whether the input changed."
        return "not recorded", reason
    tests = holm([effects[name].pvalue_uncorrected for name in ratios])
    for name, pvalue in zip(ratios, tests, strict=True):
        if pvalue <= ALPHA:
            low, high = ratios[name]
            size = f"ratio {low:.2f} to {high:.2f}, " if math.isfinite(low) else ""
            return "changed", (
                f"The input changed: the {name} differs ({size}{p_text(pvalue)} among the input's "
                "peaks), so a cortical difference of that size may come from the stimulus."
            )
    for name, (low, high) in ratios.items():
        if _EQUIVALENT[0] <= low and high <= _EQUIVALENT[1]:
            ratio = f"the ratio of the {name} is within {low:.2f}-{high:.2f}"
            return "unchanged", f"The input is unchanged: {ratio}."
    reason = f"The input ({', '.join(ratios)}) shows no effect, but one is not ruled out."
    return "inconclusive", reason


def usual_measure(names: list[str]) -> str | None:
    """Name the size from the first peak to the second, if it is among the measures."""
    return next((name for name in names if name.startswith(f"{names[0]}-")), None)


def corrected(
    title: str,
    effects: dict[str, _Effect],
    *,
    ratios: Mapping[str, tuple[float, float]],
    test: str,
    planned: list[str],
    protocol: Protocol,
    units: Units,
) -> Contrast[_Effect]:
    """Correct the effects over the ``planned`` measures, or else over all.

    ``ratios`` are each measure's interval of the ratio, by which the input is judged.
    """
    inputs = [wave.name for wave in protocol.components if level_of(wave) in LEVELS[:2]]
    judged = _input(effects, {name: ratios[name] for name in inputs if name in effects})
    names = planned or list(effects)
    # The size from peak to peak is the usual measure, and must not lose its power to the others.
    main = names.index(usual) if not planned and (usual := usual_measure(names)) else None
    sizes = holm([effects[name].pvalue for name in names], main)
    shifts = holm([effects[name].shift_pvalue for name in names], main)
    kept = {
        name: replace(effects[name], pvalue=float(size), shift_pvalue=float(shift))
        for name, size, shift in zip(names, sizes, shifts, strict=True)
    }
    return Contrast(title, kept, *judged, labels_of(protocol), test=test, _units=units)
