"""The forms that the left side of a formula can take."""

from enum import Enum, auto


class ResponseForm(Enum):
    """What a kind of model expects of its response.

    Attributes
    ----------
    NUMBER
        One number for each row.
    EVENT
        0 or 1, two levels, a share of trials, or successes and failures.
    TIME
        A survival time, which goes with a status.
    LEVELS
        Two or more categories, which are coded from 0.
    """

    NUMBER = auto()
    EVENT = auto()
    TIME = auto()
    LEVELS = auto()
