"""How often two versions run a call, in what order, and when one counts as slower.

A busy machine only ever adds time, so a version's time is the best of its turns. The versions
alternate in the order ABBA, so that a busy spell or a drift falls on both alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

LIMIT = 1.1  # a ratio above this is flagged
LEAST_MEGABYTES = 5  # a smaller rise in memory is not flagged, whatever its ratio

SLOW_SECONDS = 10  # a call that takes longer gets one turn, unless it is flagged
SECONDS_A_CALL = 2.5  # any other gets about this long in each version, and at least two turns
MOST_TURNS = 12
MOST_RETRIALS = 3  # how many times a flagged call gets all of its turns again
RETRIAL_SECONDS = 15  # no further retrial starts once they have taken each version this long


@dataclass
class Reading:
    """What one turn of one version measured.

    Attributes
    ----------
    values
        The seconds or megabytes, one for each of the step's names.
    selected
        The selected terms, if the call was a selection.
    notes
        Any other findings, as lines to print.
    spent
        The seconds that the whole turn took.
    error
        Why the call could not be run. There are then no values.
    """

    values: list[float] = field(default_factory=list)
    selected: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    spent: float = 0.0
    error: str | None = None


Turn = Callable[[], Reading]


def take_turns(versions: list[Turn]) -> list[Reading]:
    """Run a call in the checkout and in any earlier version, and return the best of each.

    `versions` has the checkout first. A version that fails gets no more turns.
    """
    readings: list[list[Reading]] = [[] for _ in versions]
    seconds = _one_round(versions, readings)
    planned = 1
    if seconds < SLOW_SECONDS:
        # The first round also pays for imports, so the second one sets the number of turns.
        planned = _turns_for(_one_round(versions, readings))
        for _ in range(planned - 2):
            _one_round(versions, readings)

    retrying = 0.0
    for _ in range(MOST_RETRIALS):
        if retrying > RETRIAL_SECONDS or not _looks_slower(readings):
            break
        retrying += sum(_one_round(versions, readings) for _ in range(planned))
    return [_best(own) for own in readings]


def is_slower(now: float, before: float) -> bool:
    """Whether a time of the checkout is flagged, beside the earlier version's."""
    return now > LIMIT * before


def is_larger(now: float, before: float) -> bool:
    """Whether the checkout's megabytes are flagged, beside the earlier version's."""
    return now > LIMIT * before and now - before > LEAST_MEGABYTES


def difference_in_terms(now: Reading, before: Reading) -> str | None:
    """Name the terms that only one of two versions selects. Return None if there are none."""
    if now.selected is None or before.selected is None:
        return None
    gained = [term for term in now.selected if term not in before.selected]
    lost = [term for term in before.selected if term not in now.selected]
    parts = []
    if gained:
        parts.append(f"only the checkout selects {', '.join(gained)}")
    if lost:
        parts.append(f"only the earlier commit selects {', '.join(lost)}")
    return "; ".join(parts) or None


def _one_round(versions: list[Turn], readings: list[list[Reading]]) -> float:
    """Add a turn to the readings of each version that has not failed. Return the longest's time."""
    order = list(zip(versions, readings))
    if max(map(len, readings)) % 2:
        order.reverse()
    longest = 0.0
    for turn, own in order:
        if own and own[-1].error:
            continue
        own.append(turn())
        if not own[-1].error:
            longest = max(longest, own[-1].spent)
    return longest


def _turns_for(seconds: float) -> int:
    """Return the even number of turns that a call gets, if one turn takes that many seconds."""
    if seconds * MOST_TURNS <= SECONDS_A_CALL:
        return MOST_TURNS
    return max(2, 2 * round(SECONDS_A_CALL / seconds / 2))


def _looks_slower(readings: list[list[Reading]]) -> bool:
    """Whether there are two versions, and any of the checkout's best times is flagged."""
    if len(readings) == 1:
        return False
    now, before = map(_best, readings)
    return any(map(is_slower, now.values, before.values))


def _best(readings: list[Reading]) -> Reading:
    """Return a version's last reading with the least of each of its values, or else its failure."""
    last = readings[-1]
    if last.error:
        return last
    least = [min(values) for values in zip(*(reading.values for reading in readings))]
    return Reading(least, last.selected, last.notes, sum(reading.spent for reading in readings))
