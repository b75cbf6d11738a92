"""Where the cause of a change seems to be. Arrays only.

Each input is a gain since the change began, with its precision.
"""

#: A gain is taken to be one of these: changed, or intact.
_CHANGED, _INTACT = 0.45, 0.9
#: The log odds that make either of them sure.
_SURE = 2.0

Gain = tuple[float, float]


def _odds(gain: Gain) -> float:
    """Give the log odds that a response has changed."""
    value, precision = gain
    return precision * ((value - _INTACT) ** 2 - (value - _CHANGED) ** 2) / 2


def find_cause(lower: dict[str, Gain], others: list[Gain], legs_only: bool) -> str | None:
    """Name the level from this limb's lower levels and the other limbs' cortex."""
    odds = {level: _odds(gain) for level, gain in lower.items()}
    if odds.get("peripheral", 0) > _SURE:
        return "peripheral"
    peers = [_odds(gain) for gain in others]
    if peers and sum(peers) > 0 and min(peers) > -_SURE:
        # An injury of the cord takes both legs too, and only an arm can tell it apart.
        if sum(peers) > _SURE and not legs_only:
            return "systemic"
        if not legs_only:
            return None
    # An intact cord shows that the nerve conducts as well.
    return "central" if min(odds.values(), default=0) < -_SURE else None
