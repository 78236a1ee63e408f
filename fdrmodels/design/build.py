"""Builds a design from a formula and data. Start at `build_design`; its steps follow it.

A design is built in three stages:

1. `plan` expands the formula into a `Recipe`, which says what to read and to compute.
2. The recipe drops unusable rows, lets transforms such as splines learn their knots, evaluates
   the formula's factors, and tallies their levels and sums.
3. From those tallies, `finish` fixes the levels, contrasts and centres as a `Layout`.

partitions.py takes the same steps on a Dask DataFrame, and imputation/designs.py on several
imputed frames. The package's docstring explains the words factor, role, source and case.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, DataLike, Names, Values
from fdrmodels.design.coding.factors import Cells, Factor, Input
from fdrmodels.design.data import data_warnings
from fdrmodels.design.data.given_roles import (
    RoleArgument,
    RoleSources,
    as_frequencies,
    locate_roles,
    role_arguments,
    role_arrays,
    role_inputs,
    weights_count_cases,
)
from fdrmodels.design.data.rows import RowPolicy, Rows
from fdrmodels.design.data.side_arrays import subset_positions
from fdrmodels.design.data.survey_columns import whole_sample_of
from fdrmodels.design.data.table import Table, as_frame
from fdrmodels.design.design import Design, FrameKeeper
from fdrmodels.design.export.plain_formula import spellings
from fdrmodels.design.formula.curve_terms import CurveChoice
from fdrmodels.design.formula.expansion import Formula, read_formula
from fdrmodels.design.formula.row_dependence import examined
from fdrmodels.design.formula.specials import Specials
from fdrmodels.design.formula.syntax import parse
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.outcomes import with_outcomes
from fdrmodels.design.recipe import Census, Recipe
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.roles import GROUPS, SAMPLING_STRATA, STATUS
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.design.settling import settle

_FEWEST_ROWS = 2
_PATSY_FUNCTIONS = ("C", "I", "Q")  # a column with one of these names hides the function


def build_design(request: Request, data: DataLike, subset: Values | None = None) -> Design:
    """Read a formula against data in memory, and prepare both for stepwise selection.

    Parameters
    ----------
    request
        The formula and the user's options.
    data
        A frame of any library, or a dict of columns.
    subset
        The rows to consider, as a mask or as labels of the data's index. By default, all of them.

    Returns
    -------
    Design
        The candidate terms, with the response, weights and variables of the rows analysed.

    Raises
    ------
    FDRModelsError
        If the formula does not suit the data, or fewer than 2 rows can be used.
    """
    # Expand the formula, and find the columns that it needs.
    frame = as_frame(data)
    table, chosen, _, recipe, origin = opened(request, frame, subset)

    # Drop the unusable rows. A factor that looks at other rows, such as a lag, sees them first.
    recipe = recipe.learn_first(lambda: [table])
    rows = recipe.rows(table)
    origin = with_losses(origin, frame, chosen, rows)
    check_rows(len(rows.index), origin)

    # Fit the other transforms to the rows that are left, and evaluate every factor on them.
    recipe = recipe.learn(lambda: [rows])
    values = recipe.evaluate(rows)

    # Count the levels and add up the columns. Note any levels that only other rows have.
    held = FrameKeeper(table, rows.positions)
    rows = _placed_in_whole_frame(rows, chosen)
    unfitted = recipe.unfitted(frame, rows.positions)
    census = recipe.census(rows, values, unfitted)

    # Fix the contrasts and centres, and code the rows with them.
    rows_regained = partial(data_warnings.rows_needing, rows.lost)
    layout, factor_numbers, origin = finish(
        request, recipe, census, table, origin, rows.uncut, rows_regained
    )
    design = recipe.design(layout, factor_numbers, origin, rows, values)
    return replace(design, held=held)


@dataclass(frozen=True)
class Request:
    """The formula and the user's options for turning it into a design.

    Attributes
    ----------
    formula
        The text of the formula, such as ``"y ~ (a + b)**2"``.
    keep
        The terms that are always in the model, if any.
    squares
        Whether ``(a + b)**2`` offers the squares of a and b, as well as their product.
    center
        Whether variables are centred before they enter a product or a power.
    hierarchy
        Whether a product or a power may enter only after its parts.
    missing
        What to do about missing values: "drop", "raise", "mean" or "pairwise".
    roles
        The user's argument for each per-row input that this kind of model accepts, such as
        "weights" or "offset". It is None for one that was not given.
    caller
        The names in the user's scope, which the formula's expressions may use.
    absorbs_intercept
        Whether the model has a constant even without an intercept, as the baseline hazard of a
        Cox model is.
    from_arrays
        Whether the model was made from arrays, so that every column is meant as a candidate.
    response
        What this kind of model expects of its response.
    curves
        The variables whose spline is offered too: none, all that are numeric, or those named.
    """

    formula: str
    keep: Names | None
    squares: bool
    center: bool
    hierarchy: bool
    missing: str
    roles: Mapping[str, RoleArgument]
    caller: Mapping[str, object]
    absorbs_intercept: bool = False
    from_arrays: bool = False
    response: ResponseForm = ResponseForm.NUMBER
    curves: CurveChoice = False


class OpenedData(NamedTuple):
    """The data cut to the user's subset, with the formula expanded against its columns.

    Attributes
    ----------
    table
        The rows of the subset.
    chosen
        The positions of those rows in the whole frame, or None if there is no subset.
    arrays
        The weights and other per-row inputs that were given as values, cut to the subset.
    recipe
        The steps from the table to a design. Its transforms have not been fitted yet.
    origin
        The record of the data, which does not yet count the dropped rows.
    """

    table: Table
    chosen: Array | None
    arrays: dict[str, pd.Series]
    recipe: Recipe
    origin: Origin


def opened(request: Request, frame: pd.DataFrame, subset: Values | None) -> OpenedData:
    """Cut `frame` to the user's `subset` of rows, and expand the formula against its columns.

    `request` has the formula and the user's options. No row is dropped for missing values yet.
    Returns a named tuple of five: the subset's data; its positions in `frame`, or None without a
    subset; the weights and the like that were given as values, cut to the subset; the expanded
    formula with the rule for dropping rows; and the description of the data that prediction and the
    summary need.
    """
    chosen = subset_positions(frame, subset)
    arrays = role_arrays(request.roles, frame, chosen)
    table = Table(frame if chosen is None else frame.iloc[chosen])
    recipe, origin = plan(request, table, arrays)
    whole = whole_sample_of(recipe.policy, request.roles, frame, table)
    recipe = replace(recipe, policy=replace(recipe.policy, whole_sample=whole))
    origin = replace(origin, whole_sample=whole)
    return OpenedData(table, chosen, arrays, recipe, origin)


def plan(request: Request, table: Table, arrays: Mapping[str, pd.Series]) -> tuple[Recipe, Origin]:
    """Expand a formula, and decide which columns give predictors, weights, strata and so on.

    `request` has the formula and the user's options, and `table` is the data. `arrays` holds, by
    keyword, the weights and other per-row inputs that were given as values. Each of them is added
    to `table`, in place, as a column.

    Returns
    -------
    recipe
        The expanded formula, with the columns to read and the rule for dropping rows.
    origin
        What prediction and the summary need to know about the data, such as its labels.
    """
    arguments, stored_weight = role_arguments(request.roles, table)
    syntax = parse(request.formula, table.series)
    specials = Specials(syntax, table, request.caller, request.roles, request.response)
    roles = locate_roles(arguments, specials, arrays, stored_weight)

    formula = _expand_formula(request, specials, roles)
    policy = _row_policy(formula, roles, table, request.missing)
    origin = _describe_origin(request, formula, roles, table)

    if request.response is ResponseForm.LEVELS and weights_count_cases(policy.roles, table):
        policy = replace(policy, roles=as_frequencies(policy.roles))
        origin = replace(origin, roles=as_frequencies(origin.roles), weights_count_cases=True)
    return Recipe(formula, policy), origin


def _expand_formula(request: Request, specials: Specials, roles: RoleSources) -> Formula:
    """Return a formula's terms and the columns and expressions in them, with '.' expanded.

    `request` has the user's options, and `specials` is the parsed formula with the data. `roles`
    says where the weights, offset, strata and the like come from: '.' skips a column that gives one
    of these, or repeats an array that does. Expressions that depend on other rows, such as a lag,
    are marked as such.
    """
    arrays = roles.arrays
    if request.from_arrays:
        # Every column is meant as a candidate, unless it gives away the status or the sampling.
        telling = [role.name for role in (STATUS, GROUPS, SAMPLING_STRATA)]
        arrays = {role: values for role, values in arrays.items() if role in telling}
    formula = read_formula(
        specials, request.keep, roles.columns_read, arrays, request.squares, request.curves
    )
    response = _with_row_dependence(formula.response, specials.table)
    factors = [_with_row_dependence(factor, specials.table) for factor in formula.factors]
    return replace(formula, response=response, factors=factors)


def _with_row_dependence(factor: Factor, table: Table) -> Factor:
    """Return `factor`, a formula's operand, flagged if it looks at other rows or at NaNs.

    A lag does the first and ``fillna`` the second. The expression may be tried on `table`, the
    data, to find out. A bare column is returned unchanged.
    """
    if not factor.code:
        return factor
    return examined(factor, table.read(factor.sources))


def _row_policy(formula: Formula, roles: RoleSources, table: Table, missing: str) -> RowPolicy:
    """Return the rule for which columns a model reads, and whose missing values drop a row.

    `formula` is the expanded formula, and `missing` the user's option, such as "drop" or "mean".
    `roles` says where the weights, offset, strata and the like come from. One that was given as an
    array is added to `table`, the data, in place, to be read like any other column.
    """
    needed: set[Input] = set()
    for factor in (formula.response, *formula.factors):
        if not factor.sees_gaps:
            needed.update(factor.sources)
    return RowPolicy(
        sources=tuple(dict.fromkeys(_formula_sources(formula))),
        roles=role_inputs(roles, table),
        missing=missing,
        stored_weight=roles.stored_weight,
        needed=frozenset(needed),
        computed=roles.computed,
    )


def _formula_sources(formula: Formula) -> list[Input]:
    """List the data's columns that the response and the terms of `formula` read, in order.

    Each is a pair of its name and the type that it is read as, such as ``("age", "number")``. A
    column is listed again for each different expression that reads it.
    """
    return [source for factor in (formula.response, *formula.factors) for source in factor.sources]


def _describe_origin(
    request: Request, formula: Formula, roles: RoleSources, table: Table
) -> Origin:
    """Return what prediction and the summary need to know about the data, before rows are dropped.

    That is the formula's text and the handling of missing values, from the user's `request`; the
    response, from the expanded `formula`; where the weights, strata and the like come from, from
    `roles`; and the number of rows and the file's variable and value labels, from the data,
    `table`.
    """
    sources = _formula_sources(formula)
    names = dict.fromkeys([name for name, _ in sources] + roles.columns_read)
    labels = table.attrs.get("variable_labels", {})
    codebook = table.attrs.get("value_labels", {})
    value_labels = {}
    for name in names:
        if name in codebook:
            value_labels[name] = {value: str(text) for value, text in codebook[name].items()}
    return Origin(
        formula=request.formula,
        response=formula.response,
        missing=request.missing,
        roles=roles.labels,
        n_rows=len(table.index),
        stored_weight=roles.stored_weight,
        notes=tuple(formula.notes),
        variable_labels={name: str(labels[name]) for name in names if labels.get(name)},
        value_labels=value_labels,
        spellings=spellings(sources, table),
        hidden=tuple(name for name in _PATSY_FUNCTIONS if name in table.series),
        dotted=formula.dotted,
        computed=roles.computed,
        in_formula=roles.in_formula,
        scheme=Scheme.of(roles.labels),
    )


def with_losses(origin: Origin, frame: pd.DataFrame, chosen: Array | None, rows: Rows) -> Origin:
    """Return a copy of `origin`, the description of the data, with the rows left out and why.

    `frame` is the whole data, `chosen` the positions that ``subset=`` picked (None without one),
    and `rows` what was left of them once the unusable rows were dropped. The copy also has any
    means that were filled in.
    """
    index_counts_rows = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    subset_size = None if chosen is None else len(chosen)
    return replace(
        origin,
        n_rows=len(frame),
        numbered=index_counts_rows,
        subset=subset_size,
        dropped=rows.dropped,
        causes=dict(rows.causes),
        fills=rows.fills,
    )


def check_rows(count: int, origin: Origin) -> None:
    """Raise an FDRModelsError if `count`, the number of rows left to analyse, is under 2.

    `origin`, the description of the data, lets the message say why the other rows were dropped.
    """
    if count < _FEWEST_ROWS:
        raise FDRModelsError(
            f"Only {count} of the rows can be used, and a model needs 2.{origin.loss}"
        )


def _placed_in_whole_frame(rows: Rows, chosen: Array | None) -> Rows:
    """Return the `rows` analysed with their positions counted in the user's whole DataFrame.

    They come with positions counted within the user's ``subset=``. `chosen` has that subset's
    positions in the DataFrame; if it is None there is no subset, and nothing changes.
    """
    if chosen is None:
        return rows
    if rows.positions is None:  # no row of the subset was dropped
        return replace(rows, positions=chosen)
    return replace(rows, positions=chosen[rows.positions])


def finish(
    request: Request,
    recipe: Recipe,
    census: Census,
    table: Table,
    origin: Origin,
    cells: Cells,
    needing: Callable[[Sequence[str]], Array],
) -> tuple[Layout, list[int], Origin]:
    """Fix the levels, contrasts and centres of a design matrix, once every row has been counted.

    Parameters
    ----------
    request
        The user's options, such as whether to centre products.
    recipe
        Holds the expanded formula: its terms, and the columns and expressions that they multiply.
    census
        The level counts or sums of those columns and expressions, over all the rows analysed.
    table
        The data, or its first rows. Only its labels and the types of its columns are read.
    origin
        The description of the data so far, with the counts of dropped rows.
    cells
        The formula's columns before any row was dropped, or a sample of them, for the warnings.
    needing
        Given the names of some columns, counts the dropped rows that would come back as each in
        turn was left out of the formula, for a warning.

    Returns
    -------
    layout
        The description of the design matrix: its terms, coded variables and centres.
    factor_numbers
        For each of those variables, the position of the formula's column or expression it codes.
    origin
        A copy of `origin` with the response's levels and any warnings about the data added.
    """
    formula = recipe.formula
    origin = replace(origin, response=formula.response)
    response_tally = census.tallies.get(len(formula.factors))  # the response is numbered last
    if response_tally is not None:  # it is not one plain column of numbers
        origin = with_outcomes(origin, response_tally, request.response, table)

    value_labels = table.attrs.get("value_labels", {})
    layout, factor_numbers = settle(
        formula,
        census.tallies,
        census.ranges,
        value_labels,
        center=request.center,
        hierarchy=request.hierarchy,
        constant=formula.intercept or request.absorbs_intercept,
    )
    n_terms = len(layout.starts) - 1  # reading `starts` also refuses too many columns
    if n_terms == 0 and not layout.intercept:
        raise FDRModelsError("The formula has no terms and no intercept. Add a term.")
    _note_unfitted_levels(layout, factor_numbers, census)

    optional = data_warnings.optional_columns(formula.factors, formula.response)
    warnings = (
        *data_warnings.many_rows_lost(origin, needing, optional),
        *data_warnings.about_response(formula.response, origin.outcomes or ()),
        *data_warnings.about_columns(layout, cells, value_labels),
        *data_warnings.slopes_without_variation(layout, factor_numbers, census.ranges),
    )
    return layout, factor_numbers, replace(origin, warnings=warnings)


def _note_unfitted_levels(layout: Layout, factor_numbers: Sequence[int], census: Census) -> None:
    """Record on each variable, in place, the levels seen only in rows left out of the fit.

    A prediction for such a level is NaN, whereas a level that the data never had is an error.
    `layout` holds the variables. `census`, the summary of the data, has the levels on the rows left
    out, and whether an expression was undefined there, which is recorded too. `factor_numbers`
    gives each variable's key in it.
    """
    for variable, number in zip(layout.variables, factor_numbers):
        left_out = census.unfitted.get(number)
        if left_out is not None:
            fitted_levels = set(variable.levels or ())
            variable.unfitted = replace(left_out, levels=left_out.levels - fitted_levels)
