"""The faults for which SPSS itself rejects a whole command, so that it changes nothing.

docs/spss.md gives the source of each rule. A fault counts only if SPSS must have met it too.
One that may come from how the data was read here, or from a command that was not run, does not.
"""

from __future__ import annotations

from fdrmodels._errors import FDRModelsError
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._syntax.macros import Macros
from fdrmodels.spss._syntax.source import (
    Command,
    NameClash,
    UnevenLists,
    UnknownDataset,
    UnknownName,
    WrongType,
)

# Not listed: commands that may act on the variables before the fault, such as MISSING VALUES and
# DELETE VARIABLES; and DO IF, whose block may then run for every case.
_ALL_OR_NOTHING = ("COMPUTE", "IF", "RECODE", "COUNT", "SELECT IF", "WEIGHT", "FILTER")
# For each kind of fault, the commands that SPSS rejects as a whole.
_REJECTED: dict[type[FDRModelsError], tuple[str, ...]] = {
    UnknownName: (*_ALL_OR_NOTHING, "SORT CASES", "SPLIT FILE"),
    WrongType: _ALL_OR_NOTHING,
    UnevenLists: ("RECODE",),
    NameClash: ("AUTORECODE", "RANK"),
    UnknownDataset: ("DATASET ACTIVATE",),
}


def spss_rejects(
    command: Command, error: FDRModelsError, data: Dataset | None, macros: Macros
) -> bool:
    """Say whether SPSS is known to reject a `command` that raised `error`, and to change nothing.

    If so, the run can go on without the command, as it does in SPSS. `data` is the dataset that the
    command acted on, if any. `macros` records whether an INSERT or INCLUDE has named a file, which
    could define any word as a macro.
    """
    if command.name not in _REJECTED.get(type(error), ()):
        return False
    if data is None or isinstance(error, NameClash | UnknownDataset):
        return True
    if macros.inserted:  # any word may be a macro of the inserted file
        return False
    if isinstance(error, WrongType | UnevenLists) and not _variables_are_certain(command, data):
        return False
    # Whether a faulty WEIGHT, FILTER or SPLIT FILE ends the one before it is not documented.
    in_effect = {"WEIGHT": data.weight, "FILTER": data.filter, "SPLIT FILE": data.split}
    return not in_effect.get(command.name or "")


def _variables_are_certain(command: Command, data: Dataset) -> bool:
    """Say whether SPSS surely has the variables that `command` names, typed as they are in `data`.

    That is not sure if a type, text or number, was guessed from the cells, or if an earlier command
    that was not run could have changed one of the variables.
    """
    named = [variable for variable in map(data.get, command.names()) if variable]
    return not any(variable.guessed or variable.doubt for variable in (*named, *data.mentioned))
