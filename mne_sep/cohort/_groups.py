"""Each person's group, from the user or from participants.tsv."""

from collections.abc import Collection, Mapping
from pathlib import Path

from .._log import warn
from ..experiment import checked_groups
from ..io import column_name, one_spelling, person_key, read_tsv
from ._bids import entities
from ._inputs import Entry


def _from_table(root: Path, people: list[Entry], column: str) -> dict[str, str]:
    """Give the group of those of some people for whom the dataset's table has exactly one."""
    path = root / "participants.tsv"
    table = read_tsv(path, "participant_id") if path.is_file() else {}
    rows = list(zip(table.get("participant_id", ()), table.get(column, ()), strict=False))
    spelling, found = one_spelling(cell for _, cell in rows if cell), {}
    for person in people:
        subject = entities(person.path)["sub"]
        cells = {cell for name, cell in rows if name == f"sub-{subject}"}
        cells = cells or {
            cell for name, cell in rows if person_key(name or "") == person_key(subject)
        }
        if len(own := {spelling.get(cell, cell) for cell in cells if cell}) == 1:
            found[person.name] = own.pop()
    return found


def _of_participants(people: list[Entry], column: str | None) -> dict[str, str] | None:
    """Read the groups. A column that nobody has asked for stops no study."""
    found: dict[str, str] = {}
    try:
        for root in {person.root for person in people if person.root}:
            own = [person for person in people if person.root == root]
            found |= _from_table(root, own, column_name(column or "group"))
    except ValueError as error:
        if column:
            raise
        warn(f"No groups are compared. {error}")
        return None
    missing = [person.name for person in people if person.name not in found]
    if missing and column:
        raise ValueError(
            f"participants.tsv gives {missing[0]} no {column}, or two; check --groups."
        )
    if missing and found:
        warn(f"participants.tsv gives {missing[0]} no group, or two, so no groups are compared.")
    return None if missing else found


def read_groups(
    people: list[Entry], groups: Mapping | str | None, conditions: Collection[str]
) -> dict[str, str] | None:
    """Give each person's group, under a name that no condition has."""
    if groups is None or isinstance(groups, str):
        groups = _of_participants(people, groups)
    named = checked_groups(groups, [person.name for person in people])
    if shared := set(named.values()) & set(conditions):
        warn(f"A condition is also called {min(shared)}, so that group is 'group {min(shared)}'.")
        named = {person: f"group {name}" for person, name in named.items()}
    return named or None
