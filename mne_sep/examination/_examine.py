"""Analyse each limb of a person, and compare them with each other and with the norms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._docs import fill_doc
from .._log import Verbose, collect_notes, verbose, warn
from ..analysis import (
    UNKNOWN,
    Analysis,
    analyze_limb,
    as_corrections,
    corrected_by,
    file_names,
    own_marks,
    rows_for,
    unused_text,
    warn_of_other_data,
    with_marks,
)
from ..detect import check_alpha
from ..io import Correction, check_options, checked_trait, read_norms, recording_name
from ..protocols import PROTOCOLS, Protocol, interpeaks, may_be_midline, nerve_words
from ..recording import check_delay
from ..result import Keyed, Records, Result, finish, make_figure
from ._inputs import Part, open_sources, person_in, sort_limbs
from ._measures import BOTH, COLUMNS, MIDLINE, Measures, Norms, measures_of, nerve_rows
from ._nerve import OTHER, Abnormality, Nerve, count_scores
from ._sizes import find_loss, find_sizes
from ._slowing import find_slowing
from ._summary import details, headline


@dataclass(frozen=True, repr=False, eq=False)
class Examination(Result, Keyed[tuple[str, str], Analysis]):
    """The result of :func:`examine`: ``exam["median", "left"]`` is that limb's analysis.

    Its table has a row for each limb and measure. The side of a difference or a ratio is
    ``"both"``, and ``z`` is NaN without a norm. It saves ``results.json`` and ``measures.csv``; its
    report prints on A4. A pudendal nerve without a side has the side ``"midline"``.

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
        For each limb whose response is absent, late or small, the first level at which this
        shows. A limb is left out where the level is not certain.
    summary : str
        What was found, in plain words. Its first line is the finding. It diagnoses nothing.
    notes : list of str
        The warnings of all limbs, and what was corrected.
    status : str
        ``"abnormal"``, ``"no finding"`` or ``"inconclusive"``.
    both_absent : dict
        For each nerve, whether the cortex responds on neither side while a lower level does on
        each. None where that cannot be said.
    """

    limbs: dict[tuple[str, str], Analysis]
    differences: dict[str, dict[str, float]]
    rows: list[dict[str, Any]]
    affected: dict[tuple[str, str], str]
    summary: str
    notes: list[str]
    status: str = field(default="", kw_only=True)
    both_absent: dict[str, bool | None] = field(default_factory=dict, kw_only=True)
    _found: list[Abnormality] = field(default_factory=list, kw_only=True)

    def _parts(self) -> dict[tuple[str, str], Analysis]:
        return self.limbs

    def _summary(self) -> str:
        return self.summary.partition("\n")[0]

    @property
    def findings(self) -> list[dict[str, Any]]:
        """What is abnormal, each with its ``nerve``, ``side``, ``kind`` and ``level``.

        The kind is "absent", "slow", "small" or "giant". It shows at that level, and ``located``
        tells whether it must arise there, and not lower.
        """
        keys = ("nerve", "side", "kind", "level", "located")
        return [{key: getattr(one, key) for key in keys} for one in self._found if one.is_sure]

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


def _abnormalities(nerve: Nerve) -> list[Abnormality]:
    """List the findings of both sides, the gravest kind first."""
    steps = (find_loss, find_slowing, find_sizes)
    found = [one for step in steps for side in nerve.sides for one in step(nerve, side)]
    # Beside a giant response, one of the usual size is under half of it.
    beside = {(OTHER.get(one.side), one.level) for one in found if one.kind == "giant"}
    return [
        one
        for one in found
        if not (one.kind == "small" and (one.side, one.level) in beside)
        or nerve.rows[one.rows[0]]["flagged"]
    ]


def _both_absent(nerve: Nerve) -> bool | None:
    """Tell whether the cortex responds on neither side, though each nerve was stimulated."""
    levels = [nerve.sides[side].levels for side in ("left", "right") if side in nerve.sides]
    if any(own[nerve.main] == "present" for own in levels):
        return False
    lost = [own[nerve.main] == "absent" and "present" in own.values() for own in levels]
    return True if lost == [True, True] else None


def _differences(nerve: Nerve) -> dict[str, float]:
    names = [wave.name for wave in nerve.protocol.components]
    names += [f"{lower}-{upper}" for lower, upper in interpeaks(nerve.protocol)]
    rows = {name: nerve.rows.get((BOTH, f"{name} difference")) for name in names}
    return {name: row["value"] if row else math.nan for name, row in rows.items()}


def _compare(limbs: dict[tuple[str, str], Analysis], norms: Norms, person: dict) -> Examination:
    """Tabulate and sum up the limbs, nerve by nerve."""
    sides: dict[str, dict[str, Analysis]] = {}
    measures: dict[str, Measures] = {}
    for (name, side), limb in limbs.items():
        sides.setdefault(name, {})[side] = limb
        measures.setdefault(name, {})[side] = measures_of(limb)
    tables = {name: nerve_rows(own, measures[name], norms, person) for name, own in sides.items()}
    rows = [row for table in tables.values() for row in table]
    n_scores = count_scores(rows)
    nerves = [Nerve(sides[name], measures[name], tables[name], norms, n_scores) for name in sides]
    found = [one for nerve in nerves for one in _abnormalities(nerve)]
    marked = {(one.nerve, *row) for one in found for row in one.rows}
    for row in rows:
        row["finding"] = (row["nerve"], row["side"], row["measure"]) in marked
    used = [norms[key] for row in rows if (key := (row["nerve"], row["measure"])) in norms]
    if norms and not used:
        warn("The norms hold none of the measures that were found; check their nerves and names.")
    for trait, value in person.items():
        if value is not None and not any(trait in norm.slopes for norm in used):
            why = "no norm has a slope for it" if norms else "there are no norms (--norms)"
            warn(f"The {trait} is not used, since {why}.")
    affected: dict[tuple[str, str], str] = {}
    for one in (one for one in found if one.is_sure and one.located and one.kind != "giant"):
        affected.setdefault((one.nerve, one.side), one.level)
    status, first = headline(nerves, found)
    if reader := corrected_by(limbs.values()):
        first += f" This follows the marks of {reader}."
    return Examination(
        limbs=limbs,
        differences={n.name: _differences(n) for n in nerves if {"left", "right"} <= {*n.sides}},
        rows=rows,
        affected=affected,
        summary="\n".join([first, *details(nerves, rows)]),
        notes=[],
        status=status,
        both_absent={nerve.name: _both_absent(nerve) for nerve in nerves},
        _found=found,
    )


def _unused(parts: list[Part], analyses: list[Analysis]) -> dict[str, str]:
    """Give the channels that no limb has used. One of unknown place has a note already."""
    unused = {}
    for part, analysis in zip(parts, analyses, strict=True):
        # The limbs of a recording share its channels. In a table of averages, each has its own.
        sharing = [own for one, own in zip(parts, analyses, strict=True) if one.inst is part.inst]
        for name, reason in analysis.unused.items():
            having = [
                own for own in sharing if own.epochs is not None or name in own.evoked.ch_names
            ]
            if reason != UNKNOWN and all(name in own.unused for own in having):
                unused[name] = reason
    return unused


def examine_parts(
    parts: list[Part],
    norms: Norms,
    person: dict[str, float | None],
    table: Sequence[Correction],
    *,
    delay: float | None,
    alpha: float,
    name: str = "",
) -> Examination:
    """Examine limbs that are sorted. ``name`` is the person's, in a table of patients."""
    found: dict[tuple[str, str], Analysis] = {}
    notes, used = [], set()
    for protocol, given, inst, event, sources, is_cut in parts:
        late = None if is_cut else delay
        analysis = analyze_limb(inst, protocol, given, event=event, delay=late, alpha=alpha)
        nerve = protocol.name
        side = given or (MIDLINE if may_be_midline(protocol) else analysis.peaks.side)
        if side is None or (nerve, side) in found:
            raise ValueError(
                f"Neither the labels nor the data tell the side of the {nerve_words(nerve)}; "
                "give limbs (--limb)."
            )
        names = {name} - {""}
        for source in sources:
            names |= file_names(source.name if source.is_file else getattr(inst, "raw", None))
        rows = rows_for(table, analysis, names)
        # A row that names this limb's own file needs no limb.
        if sum(sources[0].inst is one.inst for part in parts for one in part.sources) == 1:
            own_file = names - {name}
            rows = [r._replace(limb=r.limb or nerve) if r.mark[0] in own_file else r for r in rows]
        marks = own_marks(rows, analysis.protocol, analysis.peaks.side, alone=len(parts) == 1)
        used |= {row.mark[::2] + (row.latency,) for row in marks.values()}
        found[nerve, side] = analysis = with_marks(analysis, marks, name)
        notes += [f"{side.capitalize()} {nerve}: {note}" for note in analysis.notes]
    nerves = [*PROTOCOLS, *(nerve for nerve, _ in found)]
    ordered = dict(sorted(found.items(), key=lambda item: (nerves.index(item[0][0]), item[0][1])))
    with collect_notes(notes):
        if any(not row.accepted and row.mark[::2] + (row.latency,) not in used for row in table):
            warn_of_other_data()
        exam = _compare(ordered, norms, person)
    unused = _unused(parts, list(found.values()))
    lines = [exam.summary, *([unused_text(unused)] if unused else [])]
    return replace(exam, summary="\n".join(lines), notes=notes)


@verbose
def examine(
    inst_or_paths: Any,
    limbs: dict | list | Protocol | None = None,
    *,
    norms: Any = None,
    height: float | None = None,
    age: float | None = None,
    corrections: Any = None,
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
        The keys of a dict name its recordings, as in ``{"median left": averages}``. Files of one
        limb are joined if their names differ only by a run's number, or if ``limbs`` names them.
        For several people, see :func:`examine_patients`.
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
    corrections : path-like | list of path-like | dict | None
        A reader's marks: the ``corrections.csv`` that the report saves, or times in s as in
        ``{"median left": {"N20": 0.0212}}``. The finding follows them; see :doc:`/how_to/correct`.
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
    traits = {"height": height, "age": age}
    person = {k: None if value is None else checked_trait(k, value) for k, value in traits.items()}
    table = as_corrections(corrections)
    with collect_notes() as notes:
        sources = open_sources(inst_or_paths, rate, text_options)
        parts = sort_limbs(sources, limbs, delay)
        known = {} if norms is None else read_norms(norms, [part.protocol for part in parts])
    if len({person_in(recording_name(source.name)) for source in sources if source.is_file}) > 1:
        notes.append("The files are taken as one person's, though their names differ; check that.")
    exam = examine_parts(parts, known, person, table, delay=delay, alpha=alpha)
    return replace(exam, notes=notes + exam.notes)
