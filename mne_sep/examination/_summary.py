"""An examination in words: the finding, and then what was seen."""

from ..analysis import Analysis
from ..protocols import first_peaks, nerve_words
from ..result import capitalized, listed
from ._measures import BOTH, FLAGGED, Row
from ._nerve import Abnormality, Nerve

ABNORMAL, NO_FINDING, INCONCLUSIVE = "abnormal", "no finding", "inconclusive"


def _on(sides: list[str]) -> str:
    return "on both sides" if sorted(sides) == ["left", "right"] else f"on the {listed(sides)}"


def _clauses(found: list[Abnormality]) -> list[str]:
    """Write a nerve's findings. One that both sides have is said once."""
    alike: dict[tuple, list[Abnormality]] = {}
    for one in found:
        key = one.what, "" if one.what == "central slowing" else one.where
        alike.setdefault(key, []).append(one)
    clauses = []
    for (what, _), own in alike.items():
        sides = list(dict.fromkeys(one.side for one in own))
        text = f"{what} {_on(sides)}"
        if own[0].where and len({one.where for one in own}) == 1:
            text += f", {own[0].where}"
        evidence = {
            one.side: "; ".join(e for o in own if o.side == one.side for e in o.evidence)
            for one in own
        }
        if len(set(evidence.values())) > 1:
            text += f" ({'; '.join(f'{side}: {why}' for side, why in evidence.items() if why)})"
        elif evidence[sides[0]]:
            text += f" ({evidence[sides[0]]})"
        clauses.append(text)
    return clauses


def _without_finding(nerves: list[Nerve]) -> str:
    """Say with what the limbs were compared, and claim no more."""
    is_scored = all(nerve.is_timed_by_norms(side) for nerve in nerves for side in nerve.sides)
    is_compared = all(nerve.is_compared() for nerve in nerves)
    if count := sum(row["flagged"] for nerve in nerves for row in nerve.rows.values()):
        values = "1 value is" if count == 1 else f"{count} values are"
        return f"No clear finding, but {values} beyond {FLAGGED} SD of the norms."
    if is_scored:
        return "Within the norms, and the sides agree." if is_compared else "Within the norms."
    if is_compared:
        return "The sides agree. Without norms for the latencies, a change on both could be missed."
    return "The cortex responds, but its latency is not judged: that needs norms, or both sides."


def headline(nerves: list[Nerve], found: list[Abnormality]) -> tuple[str, str]:
    """Give an examination's status, and its first line."""
    sentences = []
    for nerve in sorted(nerves, key=lambda nerve: all(one.nerve != nerve.name for one in found)):
        own = [one for one in found if one.nerve == nerve.name]
        clauses = _clauses(own)
        lost = {one.side for one in own if one.kind == "absent" and nerve.main in one.what.split()}
        verdicts = {side: limb.levels[nerve.main] for side, limb in nerve.sides.items()}
        if unsure := [
            side for side in verdicts if verdicts[side] != "present" and side not in lost
        ]:
            clauses.append(f"no verdict on the {nerve.main} response {_on(unsure)}")
        if clauses:
            sentences.append(f"{nerve_words(nerve.name)}, {'; '.join(clauses)}.")
    if not sentences:
        return NO_FINDING, _without_finding(nerves)
    # Where nothing at all responds, the stimulator is as likely a cause as the patient.
    responding = {
        (nerve.name, side)
        for nerve in nerves
        for side, limb in nerve.sides.items()
        if "present" in limb.levels.values()
        or len(limb.levels) == 1
        or limb.levels[nerve.main] == "absent"
    }
    is_sure = any(one.is_sure and one[:2] in responding for one in found)
    status = ABNORMAL if is_sure else INCONCLUSIVE
    text = " ".join([sentences[0], *map(capitalized, sentences[1:])])
    return status, f"{status.capitalize()}: {text}"


def flag_words(rows: list[Row]) -> list[str]:
    """Name each value that is beyond the norms, with its z-score."""
    return [
        f"{'' if row['side'] == BOTH else row['side'] + ' '}{row['nerve']} {row['measure']} "
        f"(z {row['z']:+.1f})"
        for row in rows
        if row["flagged"]
    ]


def _limb_words(analysis: Analysis) -> str:
    """Say which levels respond, as in "N9 and N13 present, no cortical response"."""
    peaks, (main, *others) = analysis.peaks, analysis.protocol.components
    firsts = [wave.name for wave in first_peaks(analysis.protocol)]
    found = [name for name in firsts if name in peaks and peaks[name].found]
    later = [wave.name for wave in others if wave.name not in firsts and wave.name in peaks]
    later = [name for name in later if peaks[name].found]
    if analysis.detection.present and main.name not in found and later:
        found.append(f"{later[0]} (no clear {main.name})")
    absent = [level for level, verdict in analysis.levels.items() if verdict == "absent"]
    unsure = [level for level, verdict in analysis.levels.items() if verdict == "inconclusive"]
    parts = [f"{listed(found)} present"] if found else []
    parts += [f"no {listed(absent, 'or')} response"] if absent else []
    parts += [f"{listed(unsure)} response inconclusive"] if unsure else []
    return ", ".join(parts)


def details(nerves: list[Nerve], rows: list[Row]) -> list[str]:
    """Give the lines after the first: the flagged values, and the peaks of each limb."""
    lines = [f"Beyond {FLAGGED} SD: {', '.join(flags)}."] if (flags := flag_words(rows)) else []
    for nerve in nerves:
        limbs = "; ".join(f"{side}: {_limb_words(limb)}" for side, limb in nerve.sides.items())
        lines.append(f"{capitalized(nerve_words(nerve.name))}, {limbs}.")
    return lines
