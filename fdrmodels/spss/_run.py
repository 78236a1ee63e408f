"""Run a syntax, and collect the results of its regressions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from fdrmodels import _checks, _progress
from fdrmodels._errors import FDRModelsError, Kind, warn
from fdrmodels._spelling import kw
from fdrmodels._types import DataLike, FilePath
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.methods.catalogue import METHODS, MethodName
from fdrmodels.results.results import SelectionResults
from fdrmodels.spss._fitting import fit_job
from fdrmodels.spss._interpreter import Interpreter
from fdrmodels.spss._plans import Overrides
from fdrmodels.spss._procedures import saving
from fdrmodels.spss._procedures.blocks import BlockRecord


def run(
    syntax: FilePath | bytes,
    data: DataLike | FilePath | None = None,
    *,
    method: MethodName | None = None,
    q: float | None = None,
    test: Literal["classical", "robust"] | None = None,
    groups: str | None = None,
    errors: Literal["raise", "continue"] = "raise",
) -> list[SelectionResults]:
    """Run SPSS syntax: REGRESSION, LOGISTIC REGRESSION, COXREG, NOMREG and the data commands.

    A command that only prints is skipped, with a note in the summaries, and so is prose. A command
    that cannot be run leaves unknown the variables or the cases that it would have changed. A
    regression that needs those is refused, and its error names the line to blame. The others run.
    A procedure that fits another kind of model, such as PLUM or MIXED, gives a warning with the
    nearest fit.

    Parameters
    ----------
    syntax : str, bytes or path
        The syntax, or a file that holds it.
    data : DataFrame, dict or path, optional
        The data. It stands in for the first file that the syntax opens, and is never changed.
    method : str, optional
        A method of ``fit``, such as ``"msfdr"``, to use in every block that selects. What earlier
        blocks left in the model is kept, and m counts the block's own candidates.
    q : float, optional
        That method's level, 0.05 by default.
    test : {"classical", "robust"}, optional
        The test that a term must pass, as in ``fit``.
    groups : str, optional
        The variable that names each case's cluster, such as a school. Every regression then has
        cluster-robust standard errors, intervals and tests, as with ``groups=`` in `fdr_ols`.
    errors : {"raise", "continue"}
        What a refused regression does: raise its error, or give it as a warning, so that the
        other regressions are still returned.

    Returns
    -------
    list of SelectionResults
        One for each regression, dependent variable and SPLIT FILE group, in order. SPSS's tables,
        and any saved variables, are in ``spss_tables()``.

    Raises
    ------
    FDRModelsError
        If the syntax or `data` cannot be read. With ``errors="raise"``, also if a regression is
        refused, or if the syntax fits only models that are not supported.

    Examples
    --------
    Write a small data file, and a syntax file that opens it:

    >>> from pathlib import Path
    >>> from fdrmodels import spss
    >>> from fdrmodels.datasets import load_diabetes
    >>> load_diabetes().to_stata("diabetes.dta", write_index=False)
    >>> syntax = '''
    ... GET STATA FILE='diabetes.dta'.
    ... REGRESSION /DEPENDENT y /METHOD=ENTER age sex /METHOD=STEPWISE bmi TO s6.
    ... '''
    >>> _ = Path("analysis.sps").write_text(syntax)

    Run it as it is written:

    >>> (result,) = spss.run("analysis.sps")
    >>> result.selected
    ['bmi', 's5', 'bp', 's3', 's1']

    Or pass the syntax and the data directly, and stop the STEPWISE block by an FDR rule:

    >>> (result,) = spss.run(syntax, load_diabetes(), method="msfdr")
    >>> result.selected
    ['bmi', 's5', 'bp', 's3', 's1']
    """
    overrides = _checked_overrides(method, q, test, groups)
    _checks.choice("errors", errors, ["raise", "continue"])

    def refuse(error: FDRModelsError) -> None:
        """Raise the `error` of an SPSS regression that cannot be run, or give it as a warning.

        It is a warning if the user passed ``errors="continue"`` with the syntax.
        """
        if errors == "raise":
            raise error from None
        warn(str(error), Kind.REFUSED)

    interpreter = Interpreter(syntax, data, refuse, groups)
    with _progress.task("Running the syntax"):
        records, last_notes = _fit_every_job(interpreter, overrides, refuse)
    if records:
        records[-1].notes += [note for note in last_notes if note not in records[-1].notes]
    elif interpreter.models_not_run and errors == "raise":
        raise interpreter.models_not_run[0]
    else:
        warn(" ".join(["The syntax ran no regression.", *last_notes]), Kind.NOTHING_RAN)
    inputs = interpreter.inputs
    for record in records:
        record.inputs = inputs
    return [SelectionResults(record) for record in records]


def _checked_overrides(
    method: str | None, q: float | None, test: str | None, groups: str | None
) -> Overrides:
    """Check the user's options that override an SPSS syntax's own, and return them as one tuple.

    `method` names the selection method for every stepwise block, and `q` is its FDR level. `test`
    is "classical" or "robust", and `groups` names the variable that identifies clusters; the result
    keeps only whether there is one. None means not given. Raises if an option is not valid, or if
    they contradict each other.
    """
    if method is not None:
        _checks.choice("method", method, list(METHODS))
    elif q is not None:
        raise FDRModelsError("q is the level of a method. Pass one too, such as method='msfdr'.")
    if test is not None:
        _checks.choice("test", test, ["classical", "robust"])
    if groups is not None:
        _check_groups(groups, test)
    return Overrides(method, q, test, Scheme(clustered=groups is not None))


def _check_groups(groups: object, test: str | None) -> None:
    """Raise unless `groups`, the user's choice of cluster variable, is one variable's name.

    Also raises if `test` is "classical", since only the robust test allows for clusters.
    """
    if not isinstance(groups, str) or not groups.strip():
        raise FDRModelsError(
            f"{kw('groups')} takes the name of one variable of the data. To combine several, "
            "COMPUTE one in the syntax."
        )
    if test == "classical":
        raise FDRModelsError(
            f"{kw('groups')} needs the robust test. Leave out {kw('test', 'classical')}."
        )


def _fit_every_job(
    interpreter: Interpreter, overrides: Overrides, refuse: Callable[[FDRModelsError], None]
) -> tuple[list[BlockRecord], list[str]]:
    """Run an SPSS syntax to its end, and fit each regression as it is reached.

    `interpreter` steps through the syntax's commands, and `overrides` are the user's choices of
    method and test. `refuse` is called with the error of each regression that cannot be fitted.

    Returns the fitted models, each with its steps, and the notes to the user (such as of skipped
    commands) that came after the last of them. The notes of a regression with no result pass to the
    next, so that none is lost.
    """
    records = []
    pending_notes: list[str] = []
    for job in interpreter.jobs():
        pending_notes += job.notes
        try:
            with _progress.task(f"Line {job.procedure.line}{job.for_group}"):
                record = fit_job(replace(job, notes=tuple(pending_notes)), overrides)
        except FDRModelsError as error:
            message = f"{job.procedure.where}: {error}"
            saving.withhold_all(job, message)
            refuse(FDRModelsError(message))
            continue
        if record is not None:
            records.append(record)
            pending_notes = []
    return records, list(dict.fromkeys([*pending_notes, *interpreter.notes]))
