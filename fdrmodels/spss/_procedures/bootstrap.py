"""The BOOTSTRAP command.

No samples are drawn. But SPSS drops every case that lacks one of the command's variables, and
that listwise deletion applies to the next procedure here too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, within
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import Tokens

_VARIABLE_LISTS = ("TARGET", "INPUT", "INPUTS", "STRATA")


@dataclass(frozen=True)
class Bootstrap:
    """The listwise deletion that a BOOTSTRAP command imposes on the next procedure.

    It applies whatever that procedure's own MISSING subcommand says.

    Attributes
    ----------
    names
        The variables of which a case must have a value.
    include_missing
        Whether the user-missing codes of categorical variables count as values.
    """

    names: list[str]
    include_missing: bool

    @classmethod
    def read(cls, tokens: Tokens, data: Dataset) -> Bootstrap:
        """Parse SPSS's BOOTSTRAP, and return its variables and whether user-missing codes count.

        `tokens` are the command's words, which name variables of `data`. These two things decide
        which cases the next procedure keeps. The rest of the command is about the samples, and is
        passed over.
        """
        names = []
        while not tokens.done:
            if tokens.next().key in _VARIABLE_LISTS and tokens.take("="):
                # A name followed by = or ( is the next keyword, and ends the list.
                while tokens.at_name and tokens.peek(1).key not in ("=", "("):
                    names += [variable.name for variable in data.run(tokens)]
                    tokens.take(",")
        include_missing = bool(re.search(r"\bUSERMISSING = INCLUDE", tokens.words()))
        return cls(names, include_missing)

    def complete_cases(self, command: Command, data: Dataset) -> Array:
        """Return a mask of the cases of `data` that SPSS's BOOTSTRAP would resample.

        They are the cases with a value of each variable that BOOTSTRAP lists. `command` is the
        regression that follows it, on whose line any error is raised.
        """
        complete = np.ones(len(data.index), bool)
        for name in self.names:
            variable = data.get(name)
            if variable is not None:
                data.mentioned.append(variable)  # so that a taint on it stops the command
                complete &= self._has_value(command, variable)
        return complete

    def _has_value(self, command: Command, variable: DataVariable) -> Array:
        """Return a mask of the cases where SPSS's BOOTSTRAP takes `variable` to have a value.

        A user-missing code is a value only under USERMISSING=INCLUDE, and only in a categorical
        variable. If that decides a case, and the variable's measurement level was never declared,
        an error is raised on the line of `command`, the regression that follows.
        """
        values = variable.filled() if variable.text else variable.values
        user_missing = within(values, variable.missing)
        has_value: Array = ~pd.isna(values)
        if variable.scale or not self.include_missing:
            has_value &= ~user_missing
        elif variable.scale is None and not variable.text and user_missing.any():
            raise command.error(
                f"BOOTSTRAP keeps the user-missing codes of {variable.name} only if it is "
                "categorical. Say whether it is with VARIABLE LEVEL."
            )
        return has_value
