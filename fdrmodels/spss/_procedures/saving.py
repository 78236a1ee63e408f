"""The SAVE subcommand: new columns in the data, computed from the final model.

A measure is what one keyword of SAVE asks for, such as each case's residual.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdrmodels._errors import warn
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.reporting.spss_tables import residuals
from fdrmodels.spss._data.variables import fold
from fdrmodels.spss._procedures.coding import name_of, ordered_outcomes
from fdrmodels.spss._procedures.commands import (
    CoxCommand,
    LogisticCommand,
    NomregCommand,
    Procedure,
    RegressionCommand,
    Saved,
    names_in,
)
from fdrmodels.spss._procedures.jobs import Job

_INTERVALS = ("MCIN", "ICIN")  # the keywords that make a column for each of `_LIMITS`
_LIMITS = ("L", "U")
_EACH_COEFFICIENT = ("DFBETA", "SDBETA")  # the keywords that make a column for each coefficient


def _why_not_saved(job: Job, keyword: str) -> str | None:
    """Return why `keyword` of an SPSS regression's SAVE cannot be computed, or None if it can.

    `job` is the parsed command with its cases. The words follow the keyword in a sentence, as in
    "is not defined with REGWGT".
    """
    procedure = job.procedure
    if isinstance(procedure, RegressionCommand):
        if procedure.regwgt is not None and keyword in residuals.UNWEIGHTED_ONLY:
            return "is not defined with REGWGT"
        return None
    if keyword == "ESTPROB" and job.split:  # whose groups need not have the same categories
        return "is not supported under SPLIT FILE"
    if isinstance(procedure, CoxCommand):
        if keyword != "XBETA":
            return "is not supported"
        if procedure.contrasts:
            return "is not supported with a categorical"
        return None
    response_is_text = job.cases[procedure.dependent].dtype != float
    if response_is_text and keyword in ("PGROUP", "PREDCAT"):
        return "is not supported for a string"
    return None


def _name_pattern(saved: Saved) -> str:
    """Return a regular expression for the lower-case names of an SPSS regression's saved columns.

    `saved` is one keyword of its SAVE, with the name for that keyword's columns. A default name
    such as PRE_1 is matched with any number as its suffix, since SPSS's own numbering could differ.
    """
    pattern = rf"[lu]?{re.escape(fold(saved.stem))}\d*"
    if saved.suffix:
        pattern += r"_\d+"
    return pattern


def withhold_all(job: Job, reason: str) -> None:
    """Record in the dataset that the columns which a failed SPSS regression would save are unknown.

    `job` is the parsed command with its data. A later regression that needs such a column is
    refused too, and its error quotes `reason`.
    """
    for saved in job.procedure.save:
        job.withhold(_name_pattern(saved), reason)


def drop_unsupported(job: Job) -> Job:
    """Return a copy of `job`, a parsed SPSS regression with its cases, less unsupported SAVEs.

    Each SAVE keyword that cannot be computed gives a warning. Its columns are recorded in the
    dataset as unknown, so that a later regression which needs them is refused.
    """
    procedure = job.procedure
    supported = []
    for saved in procedure.save:
        obstacle = _why_not_saved(job, saved.keyword)
        if obstacle:
            reason = f"{procedure.where}: SAVE {saved.keyword} {obstacle}. Remove the keyword."
            warn(f"{reason} The rest of the command was run.")
            job.withhold(_name_pattern(saved), reason)
        else:
            supported.append(saved)
    return replace(job, procedure=replace(procedure, save=tuple(supported)))


def leave_missing(job: Job) -> None:
    """Save missing values in an SPSS regression's SAVE columns, for a group that has no model.

    `job` is the parsed command with that SPLIT FILE group's cases. Later commands then find the
    columns. DFBETA and SDBETA are left out, since only a model says how many columns they have.
    """
    for saved in job.procedure.save:
        if saved.keyword in _EACH_COEFFICIENT:
            continue
        parts = _LIMITS if saved.keyword in _INTERVALS else ("",)
        for part in parts:
            job.save(saved.column(part), pd.Series(np.nan, job.cases.index))


def save(job: Job, fit: Fit) -> pd.DataFrame | None:
    """Compute the columns that an SPSS regression's SAVE asks for, and add them to the dataset.

    `job` is the parsed command with its cases, and `fit` is its final model. Returns those columns
    for these cases, followed by any that the SELECT subcommand left out; or None if nothing is to
    be saved. A value that is not finite is saved as missing.
    """
    procedure = job.procedure
    if not procedure.save:
        return None
    cases = _cases_to_score(job, fit)
    measures = _measures(procedure, fit, cases)
    columns = {}
    for saved in procedure.save:
        values = measures[saved.keyword]
        values = np.where(np.isfinite(values), values, np.nan)
        label = None
        if isinstance(procedure, RegressionCommand):
            label = residuals.NAMES.get(saved.keyword)
        for name, column in _named_columns(job, fit, saved, values).items():
            columns[name] = pd.Series(column, cases.index)
            job.save(name, columns[name], label)
    return pd.DataFrame(columns)


def _cases_to_score(job: Job, fit: Fit) -> pd.DataFrame:
    """Return a copy of the cases for which an SPSS regression's SAVE computes values.

    They are those of `job`, the parsed command with its data, and then any that its SELECT left
    out. A case that was not analysed can have a category that `fit`, the final model, never saw.
    That is made missing.
    """
    cases = pd.concat([job.cases, job.unselected]) if len(job.unselected) else job.cases.copy()
    for variable in fit.final.layout.variables:
        if variable.levels is not None:
            name = name_of(variable)
            cases[name] = cases[name].where(cases[name].isin(variable.levels))
    return cases


def _measures(procedure: Procedure, fit: Fit, cases: pd.DataFrame) -> dict[str, Array]:
    """Return, by keyword, all that an SPSS regression's SAVE supports, such as PRED, for `cases`.

    `procedure` is the parsed command, and `fit` is its final model. Each array is (cases,), or
    (cases, columns) for a keyword that makes several columns.
    """
    design = fit.fitted.rows
    x = fit.final.matrix(fit.final.table(cases))
    response = cases[procedure.dependent]
    analysed = cases.index.isin(design.index)
    if isinstance(procedure, RegressionCommand):
        substituted_mean = design.origin.fills.get(procedure.dependent, np.nan)
        y = response.fillna(substituted_mean).to_numpy()
        precision = cases[procedure.regwgt].to_numpy() if procedure.regwgt else 1.0
        return residuals.measures(fit, x, y, precision, analysed, procedure.criteria.interval_level)
    if isinstance(procedure, LogisticCommand):
        return _logistic_measures(fit, x, response, analysed, procedure.criteria.cut)
    if isinstance(procedure, NomregCommand):
        return _multinomial_measures(fit, x, response, procedure)
    # A Cox model's linear predictor is centred at the means of the cases analysed.
    return {"XBETA": fit.estimates.predictor(x - fit.matrix(design).mean(axis=0))}


def _logistic_measures(
    fit: Fit, x: Array, response: pd.Series, analysed: Array, cut: float
) -> dict[str, Array]:
    """Return, by keyword, the values that the SAVE of SPSS's LOGISTIC REGRESSION can ask for.

    `fit` is the final model, and `x` (n, p) is its design matrix for the cases to score. `response`
    has each one's outcome in the data's own codes, and `analysed` marks those that the model was
    fitted to. PGROUP, the outcome predicted by comparing the probability with `cut`, is in the
    data's codes too if they are numbers.
    """
    non_event, event = fit.fitted.origin.outcomes or (0, 1)
    y = np.where(response == event, 1.0, np.where(response == non_event, 0.0, np.nan))
    measures = residuals.logistic_measures(fit, x, y, analysed, cut)
    if not isinstance(event, str):
        measures["PGROUP"] = non_event + measures["PGROUP"] * (event - non_event)
    return measures


def _multinomial_measures(
    fit: Fit, x: Array, response: pd.Series, procedure: NomregCommand
) -> dict[str, Array]:
    """Return, by keyword, the values that the SAVE of SPSS's NOMREG can ask for.

    `procedure` is the parsed command, `fit` its final model, and `x` (n, p) that model's design
    matrix for the cases to score. ESTPROB, (n, categories saved), has the probability of each
    category. The rest are (n,): PREDCAT is the likeliest category, PCPROB its probability, and
    ACPROB that of the observed category in `response`. PREDCAT is left out if the categories are
    strings. A row with a missing predictor has NaN.
    """
    categories = ordered_outcomes(procedure, response.loc[fit.fitted.rows.index])
    complete = np.isfinite(x).all(axis=1)
    by_category = fit.family.prediction.by_level(fit.estimates, x[complete])
    chances = np.full((len(x), len(categories)), np.nan)
    chances[complete] = np.column_stack(list(by_category.values()))
    chance_of_actual = np.full(len(x), np.nan)
    for place, category in enumerate(categories):
        in_category = (response == category).to_numpy()
        chance_of_actual[in_category] = chances[in_category, place]
    highest_chance = chances.max(axis=1)
    measures = {
        "ESTPROB": chances[:, : procedure.saved_categories],
        "PCPROB": highest_chance,
        "ACPROB": chance_of_actual,
    }
    if not isinstance(categories[0], str):
        likeliest = np.array(categories, float)[chances.argmax(axis=1)]
        measures["PREDCAT"] = np.where(np.isnan(highest_chance), np.nan, likeliest)
    return measures


def _named_columns(job: Job, fit: Fit, saved: Saved, values: Array) -> dict[str, Array]:
    """Split the `values` of one keyword of an SPSS regression's SAVE into columns, by their names.

    `saved` is the keyword with the name for its columns. `values` is (cases,), or (cases, columns)
    for an interval, DFBETA, SDBETA or ESTPROB. `job`, the parsed command, and `fit`, its final
    model, decide how the columns for coefficients are numbered.
    """
    parts: Sequence[int | str]
    if saved.keyword in _INTERVALS:
        parts = _LIMITS
    elif saved.keyword in _EACH_COEFFICIENT:
        parts = _coefficient_numbers(job, fit)
    elif saved.keyword == "ESTPROB":
        parts = range(1, values.shape[1] + 1)
    else:
        return {saved.column(): values}
    names = [saved.column(part) for part in parts]
    return dict(zip(names, values.T))


def _coefficient_numbers(job: Job, fit: Fit) -> list[int]:
    """Return the number in the name of each coefficient's saved DFBETA column, as the 2 of DFB2_1.

    `fit` is the final model of `job`, a parsed SPSS regression with its cases. The constant has 0,
    and the predictors in the model count from 1. Under SPLIT FILE the groups' models can differ, so
    REGRESSION numbers the predictors by their order in the command.
    """
    n_constants = int(fit.fitted.intercept)
    predictors = fit.final.names[n_constants:]
    if isinstance(job.procedure, RegressionCommand) and job.split:
        listed = names_in(block.names for block in job.procedure.blocks)
        numbers = [listed.index(name) + 1 for name in predictors]
    else:
        numbers = list(range(1, len(predictors) + 1))
    if n_constants:
        return [0, *numbers]
    return numbers
