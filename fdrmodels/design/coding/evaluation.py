"""Evaluates a factor on rows with missing values, and refuses results that are undefined."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, row_at, warn
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Cells, Factor, Levels, undefined
from fdrmodels.design.coding.variables import Unfitted


def visible_cells(factor: Factor, cells: Cells) -> tuple[Cells, Array]:
    """Cut the input columns of `factor`, an expression in a formula, to the rows it is given.

    `cells` has the data's columns, keyed by name and type. The rows given are those where none of
    the inputs is missing; but an expression that handles missing values itself, as a lag or
    ``fillna`` does, is given every row. Returns the cut columns, and a mask of the rows kept.
    """
    if factor.sees_gaps:
        return cells, np.ones(len(cells[factor.sources[0]]), dtype=bool)
    gaps = [np.asarray(pd.isna(cells[source])) for source in factor.sources]
    present = ~np.logical_or.reduce(gaps)
    # The columns are copied even if no row is cut, since the user's expression could change them.
    if present.all():
        return {source: cells[source].copy() for source in factor.sources}, present
    return {source: cells[source][present] for source in factor.sources}, present


def with_gaps(factor: Factor, cells: Cells) -> tuple[Array | Levels, Array]:
    """Evaluate `factor`, a formula's column or expression, on data that may have missing values.

    `cells` has the data's columns, keyed by name and type.

    Returns
    -------
    values
        Numbers, or a categorical's codes and levels, on every row; missing where an input is. If no
        row has its inputs, the type cannot be known, and this is a categorical with no levels.
    present
        A mask of the rows on which it was evaluated.
    """
    cells, present = visible_cells(factor, cells)
    if not present.any():
        return Levels(np.full(len(present), -1), []), present
    values = factor.evaluate(cells)
    if present.all():
        return values, present
    if isinstance(values, Levels):
        codes = np.full(len(present), -1)
        codes[present] = values.codes
        return replace(values, codes=codes), present
    spread = np.full((len(present), *values.shape[1:]), np.nan)
    spread[present] = values
    return spread, present


def check_defined(factor: Factor, bad: Array, index: pd.Index) -> None:
    """Raise an FDRModelsError if an expression in a formula is undefined on any row, as log(0) is.

    `bad` is a mask of the rows where it has its inputs but no finite value. The message names the
    expression, `factor`, and the first such row, by its label in `index`.
    """
    if not bad.any():
        return
    spline_hint = ""
    if "bs(" in factor.code:
        spline_hint = " A bs() spline ends at the outermost values fitted."
    raise FDRModelsError(
        f"The term {factor.label} is infinite or undefined in {bad.sum():,} of the rows, "
        f"the first being {row_at(index, int(np.argmax(bad)))}.{spline_hint} Change the term, or "
        "compute it as a column of the data, with NaN in the rows to leave out."
    )


def gaps_of(factor: Factor, cells: Cells) -> Array:
    """Return a mask of the rows where an expression that handles NaNs itself comes out missing.

    `factor` is the expression, from a formula, and `cells` has its input columns on every row. A
    lag, for example, is missing on its first row. Raises an FDRModelsError if the NaNs come from an
    invalid operation, such as log(-1), or from a transform such as ``center`` that was fitted to a
    missing value.
    """
    values = factor.evaluate(cells)
    if isinstance(values, Levels):
        return values.codes < 0
    if values.ndim > 1:
        values = values.sum(axis=1)
    gaps = np.isnan(values)
    learnt_from_nan = gaps.all() and factor.state
    if gaps.any() and (learnt_from_nan or _meets_a_domain_error(factor, cells)):
        raise FDRModelsError(
            f"The term {factor.label} is undefined in {gaps.sum():,} of the rows. Compute it as "
            "a column of the data, with NaN in the rows to leave out; and apply center() or a "
            "spline to that column."
        )
    return gaps


def _meets_a_domain_error(factor: Factor, cells: Cells) -> bool:
    """Test whether an expression makes a NaN by an invalid operation, such as log(-1).

    `factor` is the expression, from a formula, and `cells` has its input columns. A NaN that only
    passes through from a missing input does not count.
    """
    errors: list[str] = []
    with np.errstate(all="ignore", invalid="call", call=lambda kind, _: errors.append(kind)):
        factor.compute(cells)
    return bool(errors)


def evaluate_new(factor: Factor, cells: Cells, index: pd.Index, lenient: bool) -> Array | Levels:
    """Evaluate `factor`, a fitted formula's column or expression, on new rows for prediction.

    `cells` has the new rows' columns, and `index` their labels, for the error. Returns numbers, or
    a categorical's codes and levels, missing where an input is. A row that has its inputs but no
    finite value raises an FDRModelsError or, if `lenient`, is made missing with a warning. An
    expression such as a lag is expected to give missing values, and gets neither.
    """
    if not factor.code:
        return factor.evaluate(cells)
    values, present = with_gaps(factor, cells)
    bad = undefined(values) & present
    if not bad.any():
        return values
    if not factor.sees_gaps:
        if lenient:
            warn(
                f"{factor.label} is undefined in {bad.sum():,} of the rows, as in some that the "
                "fit left out. Their predictions are NaN."
            )
        else:
            check_defined(factor, bad, index)
    if isinstance(values, Levels):
        return values
    return np.where(bad, np.nan, values.T).T


def unfitted(factor: Factor, cells: Cells) -> Unfitted:
    """Describe `factor`, a formula's column or expression, on the rows left out of a fit.

    `cells` has its input columns on those rows. The result has the levels that it takes there, if
    it is categorical, and whether it is undefined on a row that has its inputs, as log(0) is. If it
    cannot be evaluated, these are no levels and False.
    """
    try:
        values, present = with_gaps(factor, cells)
    except FDRModelsError:
        return Unfitted()
    levels: frozenset[Hashable] = frozenset()
    if isinstance(values, Levels):
        levels = frozenset(values.levels[code] for code in np.unique(values.codes) if code >= 0)
    return Unfitted(levels, bool((undefined(values) & present).any()))
