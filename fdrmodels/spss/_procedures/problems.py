"""Build the `Problem`, a design with its kind of model, that a job's METHOD blocks run on.

The command is written as a formula and given to the package's own model constructors. The design
that they build is then changed where SPSS differs: its products are not centred, and its columns
have SPSS's names.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.data_warnings import ONE_SLOPE, looks_coded
from fdrmodels.design.design import Design
from fdrmodels.design.imputation.frames import check_shapes, imputed_cells
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Imputation
from fdrmodels.families.pooled.problem import PooledProblem
from fdrmodels.families.problem import Problem
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.cox import fdr_phreg
from fdrmodels.models.glm import fdr_logit
from fdrmodels.models.levels import fdr_mnlogit
from fdrmodels.models.linear import fdr_ols
from fdrmodels.reporting.spss_tables.history import CaseCounts
from fdrmodels.spss._procedures import coding
from fdrmodels.spss._procedures.commands import (
    CoxCommand,
    NomregCommand,
    Procedure,
    RegressionCommand,
    Term,
    contrasts_by_name,
    missing_treatment,
    unordered,
)
from fdrmodels.spss._procedures.jobs import Job
from fdrmodels.spss._syntax.tokens import Value

# The `missing` argument of `fdr_ols` for each keyword of REGRESSION's MISSING subcommand.
_MISSING: dict[str, Literal["drop", "pairwise", "mean"]] = {
    "LISTWISE": "drop",
    "PAIRWISE": "pairwise",
    "MEANSUBSTITUTION": "mean",
}
_NO_VARIABLE = -1  # pads a term's row of variable numbers in `Layout.terms`


class PosedJob(NamedTuple):
    """A regression command in the form that its METHOD blocks run on.

    Attributes
    ----------
    problem
        The design and kind of model, with the terms of every block as candidates.
    block_terms
        For each block, the numbers that its terms have in `problem`.
    """

    problem: Problem
    block_terms: list[list[int]]


class _CaseOptions(TypedDict):
    """The keyword arguments that the constructor of every kind of model is given for a job."""

    freq_weights: str | Literal[False]
    eval_env: dict[str, object]
    groups: str | None


def pose(job: Job, notes: Sequence[str]) -> PosedJob:
    """Build the response and design matrix on which an SPSS regression's METHOD blocks run.

    `job` is the parsed command with one SPLIT FILE group's cases, and `notes` are remarks to add to
    the model's summary. Returns a pair: the data and kind of model, with the terms of all the
    blocks as candidates; and, for each block, the indices of its terms among those. Raises if the
    cases cannot be fitted, as when too few are complete or a logistic response has not two values.
    """
    procedure = job.procedure
    terms = _candidate_terms(procedure)
    cases, missing_counts = _usable_cases(job)
    levels = {name: coding.sorted_levels(cases[name]) for name in contrasts_by_name(procedure)}
    problem = _model(job, _formula(procedure, terms, levels), cases)._problem

    design = problem.rows.with_contrasts_only()
    layout = _with_powers(_as_in_spss(procedure, design.layout), terms)
    legend = coding.coding_notes(procedure, levels, job.cases.attrs["value_labels"])
    group = [f"SPLIT FILE group: {job.split}."] if job.split else []
    origin = replace(
        design.origin,
        formula=_formula_to_show(job, terms),
        warnings=_data_warnings(job, design, cases),
        numbered=job.numbered,
        dropped=design.origin.dropped + len(job.cases) - len(cases),
        causes={**design.origin.causes, **missing_counts},
        notes=(*group, *dict.fromkeys(job.notes), *notes, *legend, *design.origin.notes),
    )

    if isinstance(procedure, CoxCommand):
        origin = replace(origin, computed={**origin.computed, **_computed_status(procedure)})

    numbers = _term_numbers(layout)
    if isinstance(procedure, NomregCommand):
        layout = replace(layout, requires=_hierarchy(procedure, numbers))
    block_terms = []
    for block in procedure.blocks:
        block_terms.append([numbers[unordered(term)] for term in block.terms])
    return PosedJob(problem.on(replace(design, layout=layout, origin=origin)), block_terms)


def _computed_status(procedure: CoxCommand) -> dict[str, list[Factor]]:
    """Return {"status": the expression that marks an event}, by which new rows can be judged.

    `procedure` is a parsed COXREG. The dict is empty if its status variable is a string.
    """
    tests = []
    for low, high in procedure.events:
        if isinstance(low, str) or isinstance(high, str):
            return {}
        low, high = np.clip([low, high], -sys.float_info.max, sys.float_info.max).tolist()
        tests.append(f"((_c0 >= {low!r}) & (_c0 <= {high!r}))")
    sources = ((procedure.status, "number"),)
    return {"status": [Factor(f"{procedure.status} = event", sources, " | ".join(tests))]}


def pose_pooled(job: Job, notes: Sequence[str]) -> PosedJob:
    """Build the pooled data on which an SPSS regression's blocks run over multiple imputations.

    `job` is the parsed command with the cases of each group of a split by Imputation_, where group
    0 is the data before imputation. `notes` are remarks to add to the model's summary.

    Returns a pair: every imputation's response and design matrix, to be pooled; and, for each
    METHOD block, the indices of its terms. If none of the model's values was imputed, the first
    imputation is used alone. Raises if the imputations are too few, differ in their rows, or still
    have missing values that are not deleted listwise.
    """
    imputations = [member for number, member in job.imputed.items() if number > 0]
    imputed = _imputed_cells(job, imputations)
    posed = [
        pose(replace(member, split=job.split, notes=job.notes), notes) for member in imputations
    ]
    if not imputed:
        return posed[0]
    imputation = Imputation(len(posed), imputed)
    members = []
    for problem, _ in posed:
        origin = replace(problem.origin, imputation=imputation)
        members.append(problem.on(replace(problem.rows, origin=origin)))
    return PosedJob(PooledProblem.of(members), posed[0].block_terms)


def _imputed_cells(job: Job, imputations: Sequence[Job]) -> dict[str, Array]:
    """Return the rows that hold imputed values, for each variable of an SPSS regression with any.

    Rows are counted among the complete cases. `job` is the parsed command that pools the
    imputations, and holds the data before imputation if there is any. `imputations` has the command
    with the cases of each imputed dataset. Raises if the imputations cannot be pooled.
    """
    frames = [member.cases.reset_index(drop=True) for member in imputations]
    check_shapes(frames, None)
    original = None
    if 0 in job.imputed and len(job.imputed[0].cases) == len(frames[0]):
        original = job.imputed[0].cases.reset_index(drop=True)
    variables = list(job.procedure.variables)
    complete = frames[0][variables].notna().all(axis=1)
    if not complete.all() and missing_treatment(job.procedure) != "LISTWISE":
        raise FDRModelsError("imputations that still have gaps are pooled only with LISTWISE.")
    return imputed_cells(frames, original, variables, np.flatnonzero(complete))


def _candidate_terms(procedure: Procedure) -> list[Term]:
    """Return the terms of all the METHOD blocks of `procedure`, a parsed SPSS regression.

    Each comes once, as a tuple of variable names in the order first written. Under PAIRWISE the
    other variables on the VARIABLES subcommand follow, since each affects the number of cases even
    if it is in no block.
    """
    first_spellings: dict[Term, Term] = {}
    for block in procedure.blocks:
        for term in block.terms:
            first_spellings.setdefault(unordered(term), term)
    if missing_treatment(procedure) == "PAIRWISE":
        for name in procedure.variables:
            if name != procedure.dependent:
                first_spellings.setdefault((name,), (name,))
    return list(first_spellings.values())


def _usable_cases(job: Job) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return a copy of an SPSS regression's cases after any listwise deletion, and its causes.

    `job` is the parsed command with its cases. The second result has the number of missing values
    of each variable that has any, and is empty unless deletion is listwise. Raises if fewer than 2
    cases, or 2 clusters, are left.
    """
    cases = job.cases.copy()
    missing_counts = {}
    if missing_treatment(job.procedure) == "LISTWISE":
        gaps = cases[list(job.procedure.variables)].isna()
        missing_counts = {name: int(count) for name, count in gaps.sum().items() if count}
        cases = cases.loc[~gaps.any(axis=1)].copy()
    if len(cases) < 2:
        message = f"only {len(cases)} of the cases can be used, and a model needs 2."
        if missing_counts:
            message += f" Values are missing in {listing(missing_counts)}."
        raise FDRModelsError(message)
    if job.clusters and cases[job.clusters].nunique() < 2:
        raise FDRModelsError(
            f"all the cases are in one cluster of {job.clusters}, and a clustered test needs many. "
            "Check SPLIT FILE, FILTER and SELECT IF."
        )
    return cases, missing_counts


def _formula(
    procedure: Procedure, terms: Sequence[Term], levels: Mapping[str, Sequence[Value]]
) -> str:
    """Return the model formula for an SPSS regression, with quoted names and SPSS's contrasts.

    `procedure` is the parsed command, and `terms` are the predictors, each a tuple of variable
    names. `levels` has the sorted categories of each categorical predictor, by name.
    """
    categorical = {
        name: coding.categorical_expression(contrast, levels[name])
        for name, contrast in contrasts_by_name(procedure).items()
    }
    products = []
    for term in terms:
        products.append(":".join(categorical.get(name) or coding.quoted(name) for name in term))
    right_side = " + ".join(products) or "1"
    if procedure.origin:
        right_side += " - 1"
    return f"{coding.quoted(procedure.dependent)} ~ {right_side}"


def _formula_to_show(job: Job, terms: Sequence[Term]) -> str:
    """Return an SPSS regression's formula for its summary: bare names, then any SPLIT FILE group.

    `job` is the parsed command with that group's cases, and `terms` are the predictors, each a
    tuple of variable names.
    """
    right_side = " + ".join(":".join(term) for term in terms)
    if job.procedure.origin:
        right_side += " - 1"
    formula = f"{job.procedure.dependent} ~ {right_side or 1}"
    if job.split:
        formula += f"  [{job.split}]"
    return formula


def _model(job: Job, formula: str, cases: pd.DataFrame) -> SelectionModel:
    """Return the unfitted linear, Cox, multinomial or logistic model of an SPSS regression.

    `job` holds the parsed command, with its weight and cluster variables. The model is built from
    `formula` and `cases`, which is changed in place: a categorical response is recoded, and a Cox
    model's events are added as a column. Raises if the response's values do not suit the command.
    """
    procedure = job.procedure
    response = procedure.dependent
    options = _CaseOptions(freq_weights=job.weight or False, eval_env={}, groups=job.clusters)
    if isinstance(procedure, RegressionCommand):
        missing = _MISSING[procedure.missing]
        return fdr_ols(formula, cases, weights=procedure.regwgt, missing=missing, **options)
    if isinstance(procedure, CoxCommand):
        status = f"{procedure.status} = event"  # no variable of a syntax has such a name
        cases[status] = job.events().loc[cases.index]
        return fdr_phreg(formula, cases, status, strata=procedure.strata, **options)
    if isinstance(procedure, NomregCommand):
        outcomes = coding.ordered_outcomes(procedure, cases[response])
        base = _base_outcome(procedure, outcomes)
        cases[response] = pd.Categorical(cases[response], outcomes)
        return fdr_mnlogit(formula, cases, base, **options)
    outcomes = coding.sorted_levels(cases[response])
    if len(outcomes) != 2:
        raise FDRModelsError(
            f"{response} must have two values on the cases analysed, but has "
            f"{listing(outcomes)}. RECODE it, or select other cases."
        )
    cases[response] = pd.Categorical(cases[response])
    return fdr_logit(formula, cases, **options)


def _base_outcome(procedure: NomregCommand, outcomes: Sequence[Value]) -> Value:
    """Return the response's reference category in `procedure`, a parsed SPSS NOMREG command.

    `outcomes` are the response's categories in order. Raises if the command's BASE names a value
    that is not among them.
    """
    if procedure.by_position:
        return outcomes[0] if procedure.base == "FIRST" else outcomes[-1]
    if procedure.base not in outcomes:
        raise FDRModelsError(
            f"BASE={procedure.base!r} is no value of {procedure.dependent} on the cases analysed. "
            f"Choose from: {listing(outcomes, coding.MOST_LISTED)}."
        )
    return procedure.base


def _as_in_spss(procedure: Procedure, layout: Layout) -> Layout:
    """Return a copy of `layout`, the rules for making a design matrix, that follows SPSS.

    SPSS forms interactions by multiplying raw columns, coded in one way whichever terms are
    present, so nothing is centred. A categorical variable goes by its bare name, with columns such
    as ``race(1)``, or ``race[2]`` if `procedure`, the parsed regression command, is a NOMREG.
    """
    variables = []
    for variable in layout.variables:
        if variable.levels is None:
            variables.append(variable)
        else:
            factor = replace(variable.factor, label=coding.name_of(variable))
            suffixes = coding.column_suffixes(procedure, variable)
            variables.append(replace(variable, factor=factor, suffixes=suffixes))
    return replace(layout, variables=variables, centered=False, centers=layout.centers * 0)


def _with_powers(layout: Layout, terms: Sequence[Term]) -> Layout:
    """Return `layout`, the rules for making a design matrix, with any powers among `terms` added.

    Each term is a tuple of variable names from an SPSS command. A formula reads ``x:x`` as x, where
    NOMREG means its square. So if any term repeats a name, the result is a copy whose terms are
    `terms`. Otherwise `layout` is returned as it is.
    """
    if all(len(set(term)) == len(term) for term in terms):
        return layout
    numbers = {coding.name_of(variable): number for number, variable in enumerate(layout.variables)}
    degree = max(map(len, terms))
    rows = np.full((len(terms), degree), _NO_VARIABLE, dtype=layout.terms.dtype)
    for row, term in zip(rows, terms):
        row[: len(term)] = [numbers[name] for name in term]
    return replace(layout, terms=rows)


def _term_numbers(layout: Layout) -> dict[Term, int]:
    """Return the index of each term of a model, keyed by the sorted names of its variables.

    `layout` describes the model's terms and how their columns are made.
    """
    names = [coding.name_of(variable) for variable in layout.variables]
    numbers = {}
    for number, row in enumerate(layout.terms):
        term = unordered(names[variable] for variable in row if variable != _NO_VARIABLE)
        numbers[term] = number
    return numbers


def _hierarchy(procedure: NomregCommand, numbers: Mapping[Term, int]) -> Array:
    """Return the pairs (term, part) where NOMREG's RULE has the part enter first, and leave last.

    `procedure` is the parsed SPSS command. A part of a term is another term that it contains, as
    ``a*b`` does ``a``. Under SINGLE every part comes first. Under SFACTOR and CONTAINMENT a part
    does only if the rest of the term is made of factors, and under NONE no part does. `numbers` has
    each term's index, by its sorted variable names, and the result is (pairs, 2) of those indices.
    Raises if the model has a nested effect, or the rule would let an interaction with a factor
    enter before its parts.
    """
    factors = set(contrasts_by_name(procedure))
    _refuse_nested_effects(numbers, factors)
    _refuse_loose_rule(procedure, factors)
    rule = procedure.stepping.rule
    pairs = []
    for term, part in permutations(numbers, 2):
        if rule != "NONE" and Counter(part) < Counter(term):
            rest = Counter(term) - Counter(part)
            if rule == "SINGLE" or rest.keys() <= factors:
                pairs.append((numbers[term], numbers[part]))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _refuse_nested_effects(terms: Collection[Term], factors: set[str]) -> None:
    """Raise if a NOMREG model has a product with a factor, but not the product without that factor.

    SPSS would take ``a*b`` without ``b`` as a nested effect, and code it with more columns. `terms`
    are the model's, each a sorted tuple of variable names, and `factors` names the categorical
    variables.
    """
    for term in terms:
        for factor in sorted(factors.intersection(term)):
            rest = tuple(name for name in term if name != factor)
            if rest and rest not in terms:
                raise FDRModelsError(
                    f"{'*'.join(term)} without {'*'.join(rest)} is a nested effect, which is not "
                    "supported. Add that effect to the model."
                )


def _refuse_loose_rule(procedure: NomregCommand, factors: set[str]) -> None:
    """Raise if NOMREG's RULE would let an interaction with a factor enter before its parts.

    `procedure` is the parsed SPSS command, and `factors` names its categorical variables.
    RULE(NONE) allows that of any such interaction in the stepwise list, and RULE(SFACTOR) of one
    that also has a covariate.
    """
    rule = procedure.stepping.rule
    if rule not in ("NONE", "SFACTOR"):
        return
    for block in procedure.blocks:
        if not block.selects:
            continue
        for names in map(set, block.terms):
            interacts_with_factor = len(names) > 1 and bool(names & factors)
            has_covariate = bool(names - factors)
            if interacts_with_factor and (rule == "NONE" or has_covariate):
                raise FDRModelsError(
                    f"RULE({rule}) lets an interaction with a factor enter before its parts, which "
                    "is not supported. Use RULE(SINGLE) or RULE(CONTAINMENT)."
                )


def _data_warnings(job: Job, design: Design, cases: pd.DataFrame) -> tuple[str, ...]:
    """Return the warnings about a regression's data, reworded for someone who writes SPSS syntax.

    `design` is the model's coded data, which holds the original warnings. `job` is the parsed
    command with its variables' labels, and `cases` are those analysed.

    A categorical variable is called by its name, and not by its ``C(...)`` expression. The warning
    that a numeric predictor looks like category codes is made afresh, with a remedy in syntax, and
    spares the variables that VARIABLE LEVEL declares to be scales.
    """
    warnings = [text for text in design.origin.warnings if not text.startswith(ONE_SLOPE)]
    value_labels = job.cases.attrs["value_labels"]
    seem_categorical = []
    for variable in design.layout.variables:
        name = coding.name_of(variable)
        if variable.levels is not None:
            warnings = [text.replace(variable.factor.label, name) for text in warnings]
            continue
        may_be_codes = name in value_labels and name not in job.scales
        if may_be_codes and looks_coded(cases[name].to_numpy(), value_labels[name]):
            seem_categorical.append(name)
    if seem_categorical:
        warnings.append(_one_slope_warning(job.procedure, seem_categorical))
    return tuple(warnings)


def _one_slope_warning(procedure: Procedure, names: Sequence[str]) -> str:
    """Return the warning that the predictors `names` look categorical, but got a single slope.

    It says how to make the first of them categorical in the kind of SPSS regression command that
    `procedure` is.
    """
    example = names[0]
    if isinstance(procedure, RegressionCommand):
        remedy = f"enter dummies in its place, made as in COMPUTE d2 = ({example} = 2)"
    elif isinstance(procedure, NomregCommand):
        remedy = "list it after BY"
    else:
        remedy = f"add /CATEGORICAL={example}"
    return (
        f"{ONE_SLOPE}: {listing(names)}. For categories, {remedy}. To confirm a slope, put "
        f"VARIABLE LEVEL {example} (SCALE) above."
    )


def case_counts(job: Job, procedure: NomregCommand) -> CaseCounts:
    """Return the counts of the Case Processing Summary of SPSS's NOMREG, using any case weights.

    `procedure` is the parsed command, and `job` holds its cases. The counts are of the complete
    cases in each category of the response and of each factor, and of the cases that lack a value.
    """
    cases = job.cases
    weights = cases[job.weight] if job.weight else pd.Series(1.0, cases.index)
    complete = cases[list(procedure.variables)].notna().all(axis=1)
    counts_by_variable = {}
    for name in (procedure.dependent, *procedure.factors):
        column = cases[name][complete]
        labels = cases.attrs["value_labels"].get(name, {})
        if name == procedure.dependent:
            levels = coding.ordered_outcomes(procedure, column)
        else:
            levels = coding.sorted_levels(column)
        counts = {}
        for level in levels:
            category = f"{coding.format_level(level)} {labels.get(level, '')}".rstrip()
            counts[category] = float(weights[complete][column == level].sum())
        counts_by_variable[name] = counts
    return CaseCounts(counts_by_variable, float(weights[~complete].sum()))
