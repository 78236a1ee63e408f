"""Run SPSS syntax files: their data commands and their regressions.

`run` returns the results of every regression in a syntax, and `report` writes them to one file.
"""

from fdrmodels.spss._report import report
from fdrmodels.spss._run import run

__all__ = ["report", "run"]
