"""From a frame with gaps (missing values) to the imputer's matrix, and back to completed frames."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding.factors import Cells, Factor, Input, in_one_spelling
from fdrmodels.design.data.rows import gaps_in
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.design import Design
from fdrmodels.design.imputation.chained import Fills
from fdrmodels.design.imputation.equations import Incomplete, Matrix
from fdrmodels.design.imputation.units import Clusters

# Names such as id, patient_id, PatientID, rownames and caseno.
_IDENTIFIER = re.compile(r"(?i)(^|[\W_])(id|rownames?|case(no|num(ber)?)?)$|(?-i:[a-z]I[Dd])$")
_CASES_A_STRATUM = 20  # on average, for each to have an indicator


@dataclass(frozen=True)
class Analysis:
    """What the imputer is told about the analysis's rows, apart from the variables.

    Attributes
    ----------
    design
        Gives the rows analysed, with their weights, offsets, clusters and strata. Its columns are
        not read, and its response only as the stop times of start-stop rows.
    outcome
        Shape (columns, rows). What stands for the response, on the model's scale.
    case_weights
        How many cases each row stands for, as a survey weight says.
    """

    design: Design
    outcome: Array
    case_weights: Array


def kinds_of(factors: Sequence[Factor], auxiliary: Sequence[str], table: Table) -> dict[str, str]:
    """Return the columns of the data, `table`, that take part in imputation, each with its type.

    They are those that the formula's expressions, `factors`, read, and the `auxiliary` ones that
    only help to impute, sorted by name. A type is "number", "bool", "text", "category" or "date",
    and is "category" for a column inside ``C()``.

    An expression that deals with missing values itself, as ``x.fillna(0)`` does, brings no column
    in. If one of its columns is incomplete and takes part for another reason, an FDRModelsError is
    raised.
    """
    kinds = {name: table.kind(name) for name in auxiliary}
    read_with_gaps: set[str] = set()
    for factor in factors:
        if factor.sees_gaps:
            read_with_gaps.update(name for name, _ in factor.sources)
            continue
        kinds |= {name: kind for name, kind in factor.sources if name not in kinds}
        if re.match(r"C\(_c0[,)]", factor.code):
            kinds[factor.sources[0][0]] = "category"
    for name in read_with_gaps & kinds.keys():
        if missing_in(table.series[name]).any():
            raise FDRModelsError(
                f"One term needs {name} imputed, and another has its own way with its missing "
                "values. Compute the second as a column of the data."
            )
    return {name: kinds[name] for name in sorted(kinds)}


def with_values(frame: pd.DataFrame, fills: Mapping[Hashable, tuple[Array, Array]]) -> pd.DataFrame:
    """Return a copy of `frame` in which some cells take the values of others in the same column.

    `fills` gives, by a column's label, the positions of the rows to fill and of the rows whose
    values they take. Each column keeps its type, and the other columns are shared with `frame`.
    """
    filled = frame.copy(deep=False)
    for label, (rows, donors) in fills.items():
        source = np.arange(len(frame))
        source[rows] = donors
        filled[label] = frame[label].array.take(source)
    return filled


def with_placeholders(
    frame: pd.DataFrame, subset: Table, chosen: Array | None, names: Collection[str]
) -> pd.DataFrame:
    """Return a copy of `frame` with arbitrary observed values filling in the columns `names`.

    A model set up on the copy drops no row for those missing values, and so shows which rows will
    be analysed after imputing. Only the rows at the positions `chosen` are filled, or all rows if
    that is None, and `subset` is the table of those rows. Raises an FDRModelsError if a column has
    no value in them.
    """
    rows = np.arange(len(frame)) if chosen is None else chosen
    fills = {}
    for name in names:
        gaps = missing_in(subset.series[name])
        if gaps.all():
            raise _nothing_observed(name)
        if gaps.any():
            donors = np.resize(rows[~gaps], gaps.sum())
            fills[subset.labels[name]] = (rows[gaps], donors)
    return with_values(frame, fills)


def _nothing_observed(name: str) -> FDRModelsError:
    """Return the error for the column `name`, which cannot be imputed as it is wholly missing."""
    return FDRModelsError(
        f"Column {name!r} has no value in the rows analysed, so there is nothing to impute it "
        "from. Leave it out."
    )


@dataclass(frozen=True)
class Gaps:
    """A frame with missing values, the imputer's matrix of it, and the link between their rows.

    The matrix's rows are sorted by their contents, so that the imputations do not depend on the
    frame's own order.

    Attributes
    ----------
    frame
        The user's data, with its missing values.
    rows
        For each row of the matrix, its position in the frame.
    order
        For each row of the matrix, its position among the rows analysed.
    matrix
        The data as the imputer sees it.
    survey_variables
        The names of the matrix's variables that tell how a survey was sampled.
    """

    frame: pd.DataFrame
    rows: Array
    order: Array
    matrix: Matrix
    survey_variables: Sequence[str] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, kinds: Mapping[str, str], analysis: Analysis) -> Gaps:
        """Prepare the data in `frame` for imputing, and return it with its missing values located.

        The result holds the frame, a standardised matrix of the rows analysed, and the link between
        their rows. `analysis` gives those rows, with their response, weights and clusters. `kinds`
        names the columns that take part, each with its type, such as "number". Raises an
        FDRModelsError if a column is empty, a date or an identifier, or the data is too large.
        """
        labels = Table(frame).labels
        rows = analysis.design.positions
        if rows is None:
            rows = np.arange(len(frame))
        table = Table(frame[[labels[name] for name in kinds]].iloc[rows])
        values = {name: _as_numbers(table, name, kind) for name, kind in kinds.items()}
        kinds = dict(kinds)
        of_survey = _survey_variables(analysis, values)
        for name, (column, kind) in of_survey.items():
            values[name] = column
            kinds[name] = kind
        width = 0
        for name, kind in kinds.items():
            if kind == "number":
                width += 1
            else:
                width += _count_indicators(values[name])
        limits.check_imputer(width, len(rows))
        sort_keys = [*analysis.outcome, *_describing_rows(analysis), analysis.case_weights]
        sort_keys += [np.nan_to_num(column, nan=np.inf) for column in values.values()]
        order = np.lexsort(sort_keys[::-1])
        matrix = _build_matrix(analysis, values, kinds, order)
        return cls(frame, rows[order], order, matrix, list(of_survey))

    def completed(self, fills: Fills) -> pd.DataFrame:
        """Return a copy of the user's data, with one imputation's values in place of missing ones.

        `fills` has them by variable, as places among its sorted observed values. Rows that are not
        analysed stay incomplete, and so do variables that `fills` lacks.
        """
        labels = Table(self.frame).labels
        copies = {}
        for variable in self.matrix.incomplete:
            if variable.name in fills:
                donors = variable.examples[fills[variable.name]]
                copies[labels[variable.name]] = (self.rows[variable.gaps], self.rows[donors])
        return with_values(self.frame, copies)

    def donors(self, fills: Fills) -> dict[str, Array]:
        """Return, for each incomplete column, the row whose value each row has in one imputation.

        `fills` has the imputed values. Rows are numbered among those analysed, and each array has
        the shape (rows, 1). A row in which the column was observed has its own number.
        """
        donors = {}
        for variable in self.matrix.incomplete:
            rows = np.arange(len(self.order))
            rows[self.order[variable.gaps]] = self.order[variable.examples[fills[variable.name]]]
            donors[variable.name] = rows[:, None]
        return donors

    def cells(self, factors: Sequence[Factor]) -> Cells:
        """Return the data's columns that a formula's expressions `factors` read, by name and type.

        They hold the rows analysed, in the sorted order that is used for imputing. Each missing
        value is replaced by an arbitrary observed one, so that the expressions can be evaluated.
        Only the observed cells mean anything.
        """
        sources: set[Input] = set()
        for factor in factors:
            sources.update(factor.sources)
        names = {name for name, _ in sources}
        placeholders = {
            variable.name: np.zeros_like(variable.gaps)
            for variable in self.matrix.incomplete
            if variable.name in names
        }
        whole = Table(self.completed(placeholders))
        labels = list({whole.labels[name] for name in names})
        return Table(whole.series.frame[labels].iloc[self.rows]).read(sources)

    @property
    def by_column(self) -> dict[str, Array]:
        """For each incomplete column, the positions among the rows analysed where it is missing."""
        return {
            variable.name: np.sort(self.order[variable.gaps]) for variable in self.matrix.incomplete
        }


def _build_matrix(
    analysis: Analysis, values: Mapping[str, Array], kinds: Mapping[str, str], order: Array
) -> Matrix:
    """Return the standardised matrix on which chained equations run, with what is missing in it.

    `analysis` gives the rows analysed, with their response, weights and clusters, and `order` is
    the permutation that sorts them. `values` has each variable as numbers or as level numbers, with
    NaN where it is missing, and `kinds` is "number" for the former. The columns are a constant, the
    response, any that describe the rows (such as offsets, strata and the log of the cluster's
    size), and then the variables.
    """
    design = analysis.design.reordered(order)
    clusters = _clusters(design)
    stacked = [np.ones(len(order)), *analysis.outcome[:, order]]
    stacked += [column[order] for column in _describing_rows(analysis)]
    if clusters is not None and not clusters.in_time and np.ptp(clusters.sizes):
        stacked.append(np.log(clusters.sizes)[clusters.of_row])
    columns = {}
    incomplete = []
    for name, unsorted in values.items():
        variable = unsorted[order]
        is_number = kinds[name] == "number"
        block = [variable] if is_number else list(_indicators(variable))
        columns[name] = len(stacked) + np.arange(len(block))
        stacked += block
        if np.isnan(variable).any():
            incomplete.append(_incomplete(name, columns[name], variable, is_number, clusters))
    x = np.array(stacked)
    _standardise(x[1:])
    weights = None
    if np.ptp(analysis.case_weights):
        weights = analysis.case_weights[order]
    small_strata = None
    if _has_small_strata(design):
        small_strata = Clusters.of(design.stratum_names, None, design.y)
    elif clusters is None and design.sampling.n_strata > _most_strata(design):
        small_strata = Clusters.of(design.sampling.strata, None, design.y)
    outcome = 1 + np.arange(len(analysis.outcome))
    return Matrix(x, outcome, columns, incomplete, weights, clusters, small_strata)


def _standardise(columns: Array) -> None:
    """Give each variable in `columns` (variables, cases) mean 0 and SD 1, in place.

    A NaN is ignored in those, and then replaced by 0.
    """
    for column in columns:
        column -= np.nanmean(column)
        column /= np.nanstd(column) or 1
        column[np.isnan(column)] = 0


def _incomplete(
    name: str, columns: Array, values: Array, is_number: bool, clusters: Clusters | None
) -> Incomplete:
    """Return the description by which the incomplete variable `name` is imputed.

    It records each row's place among the sorted observed `values`, which have NaN where missing,
    and whether the variable is constant within the rows' `clusters`, if there are any. `columns`
    are its positions in the matrix used for imputing. It is imputed as a number if `is_number` and
    it does not have exactly two distinct values, and otherwise as a factor.
    """
    seen = np.flatnonzero(~np.isnan(values))
    _, first_seen, seen_codes = np.unique(values[seen], return_index=True, return_inverse=True)
    codes = np.full(len(values), -1)
    codes[seen] = seen_codes
    of_cluster = None
    if clusters is not None:
        of_cluster = clusters.shared_codes(codes)
    is_binary = len(first_seen) == 2
    return Incomplete(
        name, columns, codes, seen[first_seen], is_number and not is_binary, of_cluster
    )


def _clusters(design: Design) -> Clusters | None:
    """Return the clusters that ``groups=`` gives the rows of a model's data, `design`, or None."""
    clusters = design.sampling.clusters
    if clusters is None:
        return None
    return Clusters.of(clusters, design.roles.get("entry"), design.y)


def _has_small_strata(design: Design) -> bool:
    """Test whether the strata are too many or too small for a dummy each in an imputation model.

    `design` is the model's data. The answer is False if it has no strata.
    """
    if "strata" not in design.roles:
        return False
    return len(set(design.stratum_names)) > _most_strata(design)


def _most_strata(design: Design) -> float:
    """Return the most strata that can each have a dummy in an imputation model of `design`."""
    return min(limits.IMPUTER_STRATA, max(len(design) / _CASES_A_STRATUM, 1))


def _survey_variables(
    analysis: Analysis, values: Mapping[str, Array]
) -> dict[str, tuple[Array, str]]:
    """Return the variables that tell how a survey's rows were sampled, to help impute `values`.

    Values often go missing more in some strata, or at some weights, and differ there too. So these
    serve as auxiliary variables do. Each comes with its type, under a name that is no column's.

    One is the stratum's number, unless the strata are too many or too small. The other is the log
    of the sampling weight, but only if it tells where values are missing. Otherwise it is not
    needed, as the equations are weighted, and it can do harm: a weight that depends on the response
    and a predictor together is no mere main effect, and as one it biases that predictor's slope.
    """
    sampling = analysis.design.sampling
    variables = {}
    others = [np.ones(len(analysis.design)), *analysis.outcome]
    if 1 < sampling.n_strata <= _most_strata(analysis.design):
        in_order, _ = pd.factorize(np.array(sampling.whole.names)[sampling.strata], sort=True)
        variables["sampling_strata="] = in_order.astype(float), "category"
        others += list(_indicators(in_order.astype(float)))
    log_weights = np.log(sampling.case_weights).round(12)
    if np.ptp(log_weights) and _tells_gaps(log_weights, np.transpose(others), values):
        variables["sampling_weights="] = log_weights, "number"
    return variables


def _tells_gaps(column: Array, others: Array, values: Mapping[str, Array]) -> bool:
    """Test whether `column` predicts where some variable in `values` is missing, beyond `others`.

    It does if its partial correlation with the gaps is over 3 standard errors, given the columns of
    `others` (rows, k).
    """
    gaps = [np.isnan(variable) for variable in values.values() if np.isnan(variable).any()]
    targets = np.column_stack([column, *gaps])
    residuals = targets - others @ np.linalg.lstsq(others, targets, rcond=None)[0]
    lengths = np.linalg.norm(residuals, axis=0)
    if lengths[0] < 1e-8 * np.linalg.norm(column):  # the others determine it
        return False
    correlations = residuals[:, 0] @ residuals[:, 1:] / (lengths[0] * np.maximum(lengths[1:], 1e-8))
    return bool((np.abs(correlations) * np.sqrt(len(column)) > 3).any())


def _describing_rows(analysis: Analysis) -> Iterator[Array]:
    """Yield the columns that a model conditions on, beside its predictors, for use in imputing.

    `analysis` describes the model's rows. The columns are the offset, the log of the precision
    weights and the entry time, each only if it varies; and indicators of the strata, unless those
    are too many or too small.
    """
    design = analysis.design
    log_precision = np.log(design.weights_or_ones / analysis.case_weights).round(12)
    for column in (design.offset, log_precision, design.roles.get("entry")):
        if column is not None and np.ptp(column):
            yield column
    if "strata" in design.roles and not _has_small_strata(design):
        strata, _ = pd.factorize(design.stratum_names, sort=True)
        yield from _indicators(strata.astype(float))


def _as_numbers(table: Table, name: str, kind: str) -> Array:
    """Return the column `name` of the data, `table`, as floats to impute, with NaN if missing.

    If its type, `kind`, is "number" they are its values. Otherwise they number its levels from 0,
    in sorted order. Raises an FDRModelsError if the column is empty, looks like an identifier, or
    holds dates or infinity.
    """
    series = table.series[name]
    gaps = missing_in(series)
    if gaps.all():
        raise _nothing_observed(name)
    numbers_the_rows = kind == "number" and _IDENTIFIER.search(name) and series.is_unique
    if numbers_the_rows or (kind != "date" and table.unfit_reason(name)):
        raise FDRModelsError(
            f"Column {name!r} has a different value in most rows, like an identifier, and cannot "
            "help to impute the others. Leave it out of the formula and of "
            f"{kw('auxiliary')}; after a '.', write '- {name}'."
        )
    if kind == "number":
        values = table.values(name, kind)
        gaps_in(values, (name, kind), table)  # refuses infinity
        return values
    if kind == "date":
        raise FDRModelsError(f"Column {name!r} holds dates. To impute, make it a number of days.")
    levels = pd.Series(in_one_spelling(series.to_numpy(dtype=object, na_value=None)))
    codes, _ = pd.factorize(levels.map(str).mask(gaps), sort=True)
    return np.where(codes < 0, np.nan, codes)


def _count_indicators(codes: Array) -> int:
    """Count the indicator columns, for imputing, of a factor whose `codes` number levels from 0.

    Each level has a column, so that none is a reference. But two levels share one column.
    """
    levels = int(np.nanmax(codes)) + 1
    if levels == 2:
        return 1
    return levels


def _indicators(codes: Array) -> Array:
    """Return a factor's indicator columns, as (columns, rows). `codes` number its levels from 0.

    Every level has a column, but a factor with two levels has only the second's. A row whose code
    is NaN gets NaN in every column.
    """
    levels = np.nanmax(codes) - np.arange(_count_indicators(codes))[::-1]
    return np.where(np.isnan(codes), np.nan, codes == levels[:, None])
