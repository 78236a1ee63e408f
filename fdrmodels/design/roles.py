"""The roles that a model can take: values for each row that are not terms, such as weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


class RoleKind(Enum):
    """What a role's values are, which decides how they are read and checked.

    Attributes
    ----------
    NUMBER
        Any number.
    WEIGHT
        A number that must not be negative. A row whose weight is 0 is left out.
    LABEL
        The name of a group of rows, as text or as a number.
    LABELS
        The same, or several columns of such names, whose combinations are then the groups.
    """

    NUMBER = auto()
    WEIGHT = auto()
    LABEL = auto()
    LABELS = auto()


@dataclass(frozen=True)
class Role:
    """A value for each row that a model takes beside its terms.

    Attributes
    ----------
    name
        The keyword by which the user gives it.
    kind
        What its values are.
    label
        What a methods paragraph calls it. The paragraph does not mention a role with no label.
    heading
        What the summary calls it.
    """

    name: str
    kind: RoleKind
    label: str
    heading: str


WEIGHTS = Role("weights", RoleKind.WEIGHT, "case weights", "Weights")
FREQ_WEIGHTS = Role("freq_weights", RoleKind.WEIGHT, "frequency weights", "Case counts")
TRIALS = Role("trials", RoleKind.WEIGHT, "the number of trials", "Trials")
OFFSET = Role("offset", RoleKind.NUMBER, "an offset", "Offset")
EXPOSURE = Role("exposure", RoleKind.NUMBER, "an exposure", "Exposure")
STATUS = Role("status", RoleKind.NUMBER, "", "Status")
ENTRY = Role("entry", RoleKind.NUMBER, "delayed entry", "Entry")
STRATA = Role("strata", RoleKind.LABELS, "strata", "Strata")  # of a baseline hazard
SAMPLING_WEIGHTS = Role("sampling_weights", RoleKind.WEIGHT, "sampling weights", "Sampling weights")
SAMPLING_STRATA = Role("sampling_strata", RoleKind.LABELS, "sampling strata", "Sampling strata")
FPC = Role("fpc", RoleKind.NUMBER, "a finite population", "Population size")
GROUPS = Role("groups", RoleKind.LABEL, "clusters", "Clusters")

# The roles that say how the rows were sampled.
SAMPLING = (SAMPLING_WEIGHTS, SAMPLING_STRATA, FPC, GROUPS)


def by_name(*roles: Role) -> Mapping[str, Role]:
    """Return a dict from each role's keyword to the role, as a kind of model declares its roles."""
    return {role.name: role for role in roles}


ROLES = by_name(WEIGHTS, FREQ_WEIGHTS, TRIALS, OFFSET, EXPOSURE, STATUS, ENTRY, STRATA, *SAMPLING)


def is_label(name: str) -> bool:
    """Test whether the role with this keyword names groups of rows, as strata and clusters do."""
    return ROLES[name].kind in (RoleKind.LABEL, RoleKind.LABELS)
