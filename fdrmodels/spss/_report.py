"""One report of all the regressions of a syntax."""

from __future__ import annotations

from collections.abc import Sequence

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import FilePath
from fdrmodels.results.results import SelectionResults


def report(
    results: Sequence[SelectionResults],
    path: FilePath,
    title: str | None = None,
    digits: int | None = None,
    sections: Sequence[str] | None = None,
    focus: str | None = None,
    by: str | None = None,
) -> None:
    """Write one report of several regressions, with the tables and plots that the syntax asked for.

    Parameters
    ----------
    results : list of SelectionResults
        The regressions, as `run` returns them.
    path : str or path
        The file to write. Its extension picks the format: ``.html``, ``.docx``, ``.xlsx``,
        ``.tex`` or ``.md``. The last two keep their figures in a folder beside the file.
    title : str, optional
        The report's heading, in place of the default one.
    digits : int, optional
        The decimals of the estimates. By default each row's suit its standard error.
    sections : list of str, optional
        The parts to write for each regression, such as ``"coefficients"`` and ``"spss"``.
        `SelectionResults.report` lists them all, and says which are written by default.
    focus, by : str, optional
        The term that leads the results, and the variable that divides Table 1. Each applies to the
        regressions that have it.

    Raises
    ------
    FDRModelsError
        If `results` is empty, or is not a list of results.

    Examples
    --------
    Write a small data file, and report two regressions on it:

    >>> from pathlib import Path
    >>> from fdrmodels import spss
    >>> from fdrmodels.datasets import load_diabetes
    >>> load_diabetes().to_csv("diabetes.csv", index=False)
    >>> syntax = '''
    ... REGRESSION /DEPENDENT y /METHOD=ENTER age sex.
    ... REGRESSION /DEPENDENT y /METHOD=STEPWISE bmi bp s5.
    ... '''
    >>> results = spss.run(syntax, "diabetes.csv")
    >>> spss.report(results, "models.md", title="Two models", sections=["coefficients"])
    >>> Path("models.md").read_text(encoding="utf-8").splitlines()[0]
    '# Two models'
    """
    from fdrmodels.reporting.reports import ReportOptions, write

    if not _is_list_of_results(results):
        raise FDRModelsError("There is no result to report. Pass the list that run() returned.")
    records = [result._record for result in results]
    write(records, path, ReportOptions.of(title, digits, sections, focus, by))


def _is_list_of_results(results: object) -> bool:
    """Say whether `results` is a list or tuple of one or more of this package's fitted results."""
    if not isinstance(results, list | tuple) or not results:
        return False
    return all(isinstance(result, SelectionResults) for result in results)
