"""The SPSS procedures that fit a regression which is not run here, and what to say of each."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, without_warnings
from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, values_of
from fdrmodels.spss._procedures.nearest_fit import NearestFit, nearest_fit
from fdrmodels.spss._syntax.names import OTHER_MODELS, OTHER_MODELS_UNKNOWN
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import Tokens

_FILE_TO_SAVE = "saved.sav"  # what the advice calls the data, where it must first be saved
# Commands that fit a regression only if one of these words follows their name.
_SECOND_WORDS = {
    "BAYES": ("REGRESSION", "ANOVA", "LOGLINEAR"),
    "META": ("REGRESSION",),
    "STATS": (
        *("FIRTHLOG", "ZEROINFL", "HECKMAN", "COXREGR", "EQNSYSTEM", "RDD", "EARTH"),
        *("PROPOR", "COMPRISK", "RELIMP"),
    ),
}
_SIGNS_OF_A_MODEL = {"/", "=", "BY", "WITH"}  # no such procedure can be written without one


def fits_a_model(command: Command, data: Dataset | None) -> bool:
    """Say whether `command` is an SPSS procedure, such as PLUM, whose model is not supported.

    A heading that only opens with such a name, as "Mixed models" does, is not one. The variables of
    `data`, if any is open, help to tell the two apart.
    """
    if command.name not in (*OTHER_MODELS, *OTHER_MODELS_UNKNOWN, *_SECOND_WORDS):
        return False
    tokens = Tokens(command)
    first = tokens.peek()
    if command.name in _SECOND_WORDS and first.key not in _SECOND_WORDS[command.name]:
        return False
    if _SIGNS_OF_A_MODEL.isdisjoint(token.key for token in tokens.all):
        return False
    opens_as_code = first.key == "/" or bool(data and data.may_have(first.text))
    has_subcommand = re.search(r"\s/[^\W\d]", command.text) is not None
    capitalised_as_heading = command.text.split()[0].istitle()
    return opens_as_code or has_subcommand or not capitalised_as_heading


def refusal(command: Command, data: Dataset | None) -> FDRModelsError:
    """Return the error for `command`, an SPSS procedure such as PLUM whose model is unsupported.

    The error gives the line of this package's ``fdrmodels fit`` program that comes nearest to the
    model, and how the two differ; or else why there is no such line. Any pending transformations of
    `data`, the dataset in use, are run, as the procedure would run them in SPSS.
    """
    opening = "not run, because this procedure is not supported."
    if data and not data.queue.open:
        data.execute()
    if data is None or data.taint:
        return command.error(f"{opening} Its data is not known here, so run it in SPSS.")
    try:
        nearest = nearest_fit(Tokens(command), data)
    except FDRModelsError as error:
        reason = str(error).partition(": ")[2]  # without the line and the command's name
        return command.error(f"{opening} It has no fdrmodels fit line: {reason}")
    return command.error(" ".join([opening, *_advice(nearest, data)]))


def _advice(nearest: NearestFit, data: Dataset) -> list[str]:
    """Return sentences that advise on a substitute for an unsupported SPSS model, such as PLUM's.

    `nearest` is this package's closest model. The sentences say how it differs from SPSS's, and
    give the command line that fits it. If the file that `data` was read from lacks the values that
    the model needs, they say to save the data first.
    """
    sentences = list(nearest.differences)
    if data.split:
        sentences.append("The nearest fit is one model for all the SPLIT FILE groups.")
    if _file_holds(data, nearest.variables):
        file = str(data.source)
    else:
        file = _FILE_TO_SAVE
        sentences.append(
            f"First, in SPSS, run SAVE OUTFILE='{file}' /UNSELECTED=DELETE at this line."
        )
    shell_line = _shell_line(file, nearest)
    sentences.append(f"The nearest fit ({nearest.function} in Python) is: {shell_line}")
    return sentences


def _file_holds(data: Dataset, variables: Sequence[DataVariable]) -> bool:
    """Say whether the file that the SPSS dataset `data` came from still matches it.

    The values of `variables` and the weight must be the same, so that the ``fdrmodels fit`` program
    could be run on that file. The answer is no if the data came from no file, or if the syntax has
    since filtered the cases or changed the weight or any of these variables.
    """
    if data.source is None or data.filter:
        return False
    frame = _read_as_fit_would(data.source)
    if frame is None or len(frame) != len(data.index):
        return False
    weight = data.weight.name if data.weight else None
    if frame.attrs.get("weight") != weight:
        return False
    for variable in [*variables, *data.settings]:
        if variable.doubt or variable.name not in frame:
            return False
        stored = values_of(frame[variable.name].reindex(data.index))  # SORT CASES may have run
        if not _same_values(stored, variable.valid()):
            return False
    return True


def _same_values(stored: Array, used: Array) -> bool:
    """Say whether the columns `stored` and `used` have the same type, values and missing cells."""
    if stored.dtype != used.dtype:
        return False
    both_missing = pd.isna(stored) & pd.isna(used)
    return bool(np.all((stored == used) | both_missing))


def _read_as_fit_would(path: Path) -> pd.DataFrame | None:
    """Read the data file at `path` as the ``fdrmodels fit`` program does with no options.

    Returns its data frame, or None if it cannot be read. Warnings are suppressed.
    """
    from fdrmodels.io.options import Options
    from fdrmodels.io.read import read_file

    try:
        with without_warnings():  # they are about a reading that nobody asked for
            return read_file(path, Options())
    except FDRModelsError:
        return None


def _shell_line(file: str, nearest: NearestFit) -> str:
    """Return the ``fdrmodels fit`` command line that fits a model to `file`, with no selection.

    `nearest` holds the formula and flags of the model, which stands in for an unsupported SPSS one.
    """
    words = ["fdrmodels", "fit", file, nearest.formula, *nearest.flags, "--method", "enter"]
    return " ".join(map(_quoted_for_shell, words))


def _quoted_for_shell(word: str) -> str:
    """Return a word of a command line, quoted if a shell needs it to be.

    Double quotes are used where they will do, since Windows knows no others.
    """
    needs_no_quotes = shlex.quote(word) == word
    needs_single_quotes = re.search(r'["$`!]', word) is not None
    if needs_no_quotes or needs_single_quotes:
        return shlex.quote(word)
    return f'"{word}"'
