"""Fit one job: a regression command on the cases of one SPLIT FILE group."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels.fitting.fit_warnings import fit_warnings
from fdrmodels.methods.catalogue import for_imputations
from fdrmodels.reporting.spss_tables.history import History, Output
from fdrmodels.spss._plans import Overrides, plans_for
from fdrmodels.spss._procedures import blocks, saving
from fdrmodels.spss._procedures.blocks import BlockRecord, PlannedBlock, SizeLimits
from fdrmodels.spss._procedures.coding import check_coding
from fdrmodels.spss._procedures.commands import (
    DEFAULT_LEVEL,
    Block,
    CoxCommand,
    NomregCommand,
    Procedure,
    RegressionCommand,
    missing_treatment,
)
from fdrmodels.spss._procedures.jobs import Job
from fdrmodels.spss._procedures.nomreg import NOT_SHOWN
from fdrmodels.spss._procedures.problems import PosedJob, case_counts, pose, pose_pooled

# The keywords whose output is not produced: of STATISTICS or PRINT, and of DESCRIPTIVES.
_NOT_PRINTED = {"SES", "XTX", "F", "HISTORY", "LINE", "END", "CORR", "ITER", "BASELINE", *NOT_SHOWN}
_NOT_DESCRIBED = {"COV", "XPROD", "BADCORR"}
_MOST_LISTED = 12  # keywords in a note


def fit_job(job: Job, overrides: Overrides) -> BlockRecord | None:
    """Fit one SPSS regression, give its warnings, and add to the data any columns it saves.

    `job` is the parsed command with its cases: those of one SPLIT FILE group, or several
    imputations to be pooled. `overrides` are the user's choices of method and test, which replace
    the syntax's.

    Returns the final model, with its steps and what SPSS's tables need. As in SPSS, a SPLIT FILE
    group that cannot be fitted does not stop the rest: it gives a warning, and None is returned.
    Raises if the command cannot be run on any cases, or if it fails on data that is not split.
    """
    _check_command(job.procedure, overrides)
    if not job.imputed:
        job = saving.drop_unsupported(job)
    procedure = job.procedure
    try:
        notes = [f"{procedure.where}: {note}" for note in _notes(procedure, overrides)]
        posed = pose_pooled(job, notes) if job.imputed else pose(job, notes)
        record = _run_blocks(posed, procedure, overrides)
        messages = fit_warnings(record.fit)
    except FDRModelsError as error:
        if not job.split:
            raise
        _give_up_on_group(job, error)
        return None
    for message in messages:
        warn(f"{procedure.where}{job.for_group}: {message}")
    history = record.history
    history.output = _requested_output(job)
    if job.imputed:  # whose cases have been saved and listed in their own groups
        return record
    history.saved = saving.save(job, record.fit)
    _attach_cases(history, job)
    if _is_compared_with_spss(procedure, overrides):
        history.as_written = partial(_run_blocks, posed, procedure, Overrides())
    return record


def _check_command(procedure: Procedure, overrides: Overrides) -> None:
    """Raise if `procedure`, a parsed SPSS regression, cannot be run whatever its cases are.

    Such a fault refuses the whole command, and not just one SPLIT FILE group. It is an unsupported
    coding of a categorical predictor, a robust test under PAIRWISE deletion, or criteria that the
    selection method rejects. `overrides` are the user's choices of method and test, which replace
    the syntax's.
    """
    check_coding(procedure)
    is_robust = overrides.scheme.test(overrides.test) == "robust"
    if is_robust and missing_treatment(procedure) == "PAIRWISE":
        option, _ = overrides.scheme.why_robust(overrides.test)
        raise FDRModelsError(f"{option} needs whole cases, which PAIRWISE lacks. Use LISTWISE.")
    plans_for(procedure, overrides)


def _run_blocks(posed: PosedJob, procedure: Procedure, overrides: Overrides) -> BlockRecord:
    """Run an SPSS regression's METHOD blocks in turn, and return the final model and steps.

    `procedure` is the parsed command, and `posed` holds its response and design matrix, with the
    terms that each block lists. `overrides` are the user's choices of method and test. If they set
    nothing, the blocks run as written.
    """
    plans = plans_for(procedure, overrides)
    planned = []
    for block, terms, plan in zip(procedure.blocks, posed.block_terms, plans.blocks):
        if plan is not None and posed.problem.origin.imputation:
            plan = for_imputations(plan)
        removes = block.method == "REMOVE"
        planned.append(PlannedBlock(terms, plan, removes, _size_limits(procedure, block)))
    return blocks.run(posed.problem, planned, plans.enter)


def _size_limits(procedure: Procedure, block: Block) -> SizeLimits:
    """Return the fewest and the most terms that a METHOD block's steps may leave in the model.

    `block` is one METHOD subcommand of `procedure`, a parsed SPSS regression. Only NOMREG sets a
    limit: its MINEFFECT limits a backward method, and its MAXEFFECT a forward one.
    """
    if not isinstance(procedure, NomregCommand):
        return SizeLimits()
    if block.method in ("BACKWARD", "BSTEP"):
        return SizeLimits(fewest=procedure.stepping.mineffect)
    return SizeLimits(most=procedure.stepping.maxeffect)


def _give_up_on_group(job: Job, error: FDRModelsError) -> None:
    """Warn that one SPLIT FILE group of an SPSS regression has no result, because of `error`.

    `job` is the parsed command with that group's cases, which get missing values in any columns
    that SAVE asked for. If `job` was to pool several imputations, the warning says that they cannot
    be pooled, and nothing is saved.
    """
    where = job.procedure.where
    if job.imputed:
        warn(
            f"{where}: the imputations cannot be pooled, so no group's result is the one to "
            f"report, and group 0 is the data before imputation. {error}"
        )
    else:
        warn(f"{where}{job.for_group}: this group has no result. {error}")
        saving.leave_missing(job)


def _attach_cases(history: History, job: Job) -> None:
    """Store in `history` the data, beyond the model's own, that SPSS's output tables need.

    `history` is the account of a fitted regression from which the tables are built, and `job` is
    the parsed command with its cases. Stored are the cases' numbers, the variables that casewise
    lists and plots name, NOMREG's subpopulation variables and counts, and the cases that
    REGRESSION's SELECT left out.
    """
    procedure = job.procedure
    if isinstance(procedure, NomregCommand):
        history.patterns = job.cases[list(procedure.patterns)]
        history.counts = case_counts(job, procedure)
    history.case_numbers = job.case_numbers
    history.extras = job.cases[list(dict.fromkeys(procedure.shown.extras))]
    if procedure.select and isinstance(procedure, RegressionCommand):
        history.unselected = job.unselected
        history.unselected.attrs["weights"] = [job.weight] if job.weight else []  # not REGWGT


def _is_compared_with_spss(procedure: Procedure, overrides: Overrides) -> bool:
    """Say whether a regression's result is to be compared with what its syntax alone would select.

    It is if `procedure`, the parsed SPSS command, has a block that selects terms, and `overrides`,
    the user's choices, name a method or the robust test. With clustered cases there is no
    comparison, since SPSS's own selection then rests on invalid tests.
    """
    if not overrides.scheme.rows_are_independent or not procedure.selects:
        return False
    return overrides.method is not None or overrides.test == "robust"


def _notes(procedure: Procedure, overrides: Overrides) -> Iterator[str]:
    """Yield sentences on how an SPSS regression's output differs from what was asked for.

    `procedure` is the parsed command, and `overrides` are the user's choices of method and test.
    The sentences say that the tests are not SPSS's, that the user's method had no stepwise block to
    act on, or that some of the command's tables are not produced.
    """
    if not overrides.scheme.rows_are_independent:
        yield "the standard errors, intervals and tests allow for clusters, and so are not SPSS's."
    elif overrides.test == "robust":
        yield "the standard errors, intervals and tests are robust, and so not SPSS's."
    if overrides.method and not procedure.selects:
        yield f"no block selects, so method={overrides.method!r} changed nothing."
    not_produced = _output_not_produced(procedure)
    if not_produced:
        yield f"the output of {listing(not_produced, _MOST_LISTED)} is not produced."


def _output_not_produced(procedure: Procedure) -> list[str]:
    """Return, sorted, the keywords by which an SPSS regression asks for unsupported output.

    `procedure` is the parsed command. The keywords are those of its STATISTICS, PRINT or
    DESCRIPTIVES subcommand, such as XTX or ITER.
    """
    keywords = _NOT_PRINTED & procedure.statistics
    if isinstance(procedure, RegressionCommand):
        keywords |= _NOT_DESCRIBED & procedure.descriptives
    elif "ALL" in procedure.statistics:
        keywords |= {"CORR", "ITER"}
        if isinstance(procedure, CoxCommand):
            keywords.add("BASELINE")
    return sorted(keywords)


def _requested_output(job: Job) -> Output:
    """Return a description of the tables and plots that an SPSS regression asks for.

    `job` is the parsed command with one SPLIT FILE group's cases. The result also holds the
    command's line, the group's label, the confidence level and the cut-off for classifying cases.
    """
    procedure = job.procedure
    statistics = set(procedure.statistics)
    if procedure.ci_level:
        statistics.add("CI")
    descriptives: frozenset[str] = frozenset()
    if isinstance(procedure, RegressionCommand):
        descriptives = procedure.descriptives
        if procedure.residuals:
            statistics.add("RESIDUALS")
        if procedure.durbin:
            statistics.add("DURBIN")
    return Output(
        procedure.line,
        job.for_group,
        frozenset(statistics),
        descriptives,
        procedure.ci_level or DEFAULT_LEVEL,
        procedure.criteria.cut,
        procedure.shown,
    )
