"""From a frame with gaps to the imputer's matrix, and from its fills back to frames."""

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
from fdrmodels.design.coding.factors import Cells, Factor, in_one_spelling
from fdrmodels.design.data.rows import gaps_in
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.design import Design
from fdrmodels.design.imputation.chained import Fills
from fdrmodels.design.imputation.equations import Incomplete, Matrix
from fdrmodels.design.imputation.units import Clusters

_IDENTIFIER = re.compile(r"(?i)(^|[\W_])(id|rownames?|case(no|num(ber)?)?)$|(?-i:[a-z]I[Dd])$")
_CASES_A_STRATUM = 20  # on average, for each to have an indicator


@dataclass(frozen=True)
class Analysis:
    """What the analysis knows of its rows, apart from the variables.

    Attributes
    ----------
    design : for its rows and their roles. Its columns and its response are not read.
    outcome : (columns, rows) what stands for the response, on the model's scale.
    case_weights : how many cases each row stands for, as a survey weight says.
    """

    design: Design
    outcome: Array
    case_weights: Array


def kinds_of(factors: Sequence[Factor], auxiliary: Sequence[str], table: Table) -> dict[str, str]:
    """The columns that take part, in the order of their names, each with its `Table.kind`."""
    kinds = {name: table.kind(name) for name in auxiliary}
    for factor in (factor for factor in factors if not factor.sees_gaps):
        kinds |= {name: kind for name, kind in factor.sources if name not in kinds}
        if re.match(r"C\(_c0[,)]", factor.code):
            kinds[factor.sources[0][0]] = "category"
    for name in {name for f in factors if f.sees_gaps for name, _ in f.sources} & kinds.keys():
        if missing_in(table.series[name]).any():
            raise FDRModelsError(
                f"One term needs {name} imputed, and another has its own way with its missing "
                "values. Compute the second as a column of the data."
            )
    return {name: kinds[name] for name in sorted(kinds)}


def with_values(frame: pd.DataFrame, fills: Mapping[Hashable, tuple[Array, Array]]) -> pd.DataFrame:
    """A frame in which, by column, some rows take the values of others. The rest is shared."""
    found = frame.copy(deep=False)
    for label, (rows, donors) in fills.items():
        source = np.arange(len(frame))
        source[rows] = donors
        found[label] = frame[label].array.take(source)
    return found


def with_placeholders(
    frame: pd.DataFrame, subset: Table, chosen: Array | None, names: Collection[str]
) -> pd.DataFrame:
    """With any observed value in each gap of these columns, so that no row is dropped for them.

    `subset` is the table of the rows at the `chosen` positions.
    """
    rows, fills = np.arange(len(frame)) if chosen is None else chosen, {}
    for name in names:
        gaps = missing_in(subset.series[name])
        if gaps.all():
            raise _nothing_observed(name)
        if gaps.any():
            fills[subset.labels[name]] = rows[gaps], np.resize(rows[~gaps], gaps.sum())
    return with_values(frame, fills)


def _nothing_observed(name: str) -> FDRModelsError:
    return FDRModelsError(
        f"Column {name!r} has no value in the rows analysed, so there is nothing to impute it "
        "from. Leave it out."
    )


@dataclass(frozen=True)
class Gaps:
    """A frame and its matrix, whose rows are sorted so that the frame's own order is immaterial.

    For each row of the matrix, `rows` has its position in the frame, and `order` its place among
    the rows analysed.
    """

    frame: pd.DataFrame
    rows: Array
    order: Array
    matrix: Matrix

    @classmethod
    def of(cls, frame: pd.DataFrame, kinds: Mapping[str, str], analysis: Analysis) -> Gaps:
        """For the rows of an analysis, and the columns of these `kinds`."""
        design, labels = analysis.design, Table(frame).labels
        rows = np.arange(len(frame)) if design.positions is None else design.positions
        table = Table(frame[[labels[name] for name in kinds]].iloc[rows])
        values = {name: _values(table, name, kind) for name, kind in kinds.items()}
        widths = [1 if kinds[name] == "number" else _width(own) for name, own in values.items()]
        limits.check_imputer(sum(widths), len(rows))
        described = [*analysis.outcome, *_describing_rows(analysis), analysis.case_weights]
        keys = [*described, *(np.nan_to_num(own, nan=np.inf) for own in values.values())]
        order = np.lexsort(keys[::-1])
        return cls(frame, rows[order], order, _matrix(analysis, values, kinds, order))

    def completed(self, fills: Fills) -> pd.DataFrame:
        """The frame with one chain's values. Rows that are not analysed keep their gaps."""
        labels = Table(self.frame).labels
        own = {
            labels[each.name]: (self.rows[each.gaps], self.rows[each.examples[fills[each.name]]])
            for each in self.matrix.incomplete
            if each.name in fills
        }
        return with_values(self.frame, own)

    def cells(self, factors: Sequence[Factor]) -> Cells:
        """What some factors read, in the matrix's rows, with an observed value in each gap."""
        sources = {source for factor in factors for source in factor.sources}
        anything = {each.name: np.zeros_like(each.gaps) for each in self.matrix.incomplete}
        whole = Table(self.completed({n: anything[n] for n, _ in sources if n in anything}))
        labels = list({whole.labels[name] for name, _ in sources})
        return Table(whole.series.frame[labels].iloc[self.rows]).read(sources)

    @property
    def by_column(self) -> dict[str, Array]:
        """Each incomplete column's gaps, as places among the rows analysed."""
        return {each.name: np.sort(self.order[each.gaps]) for each in self.matrix.incomplete}


def _matrix(
    analysis: Analysis, values: Mapping[str, Array], kinds: Mapping[str, str], order: Array
) -> Matrix:
    """The matrix of an analysis and its variables' `_values`, with the rows in this order."""
    design = analysis.design.reordered(order)
    clusters = _clusters(design)
    blocks = [np.ones(len(order)), *analysis.outcome[:, order]]
    blocks += [column[order] for column in _describing_rows(analysis)]
    if clusters is not None and not clusters.in_time and np.ptp(clusters.sizes):
        blocks.append(np.log(clusters.sizes)[clusters.of_row])
    columns, incomplete = {}, []
    for name, unsorted in values.items():
        own, is_number = unsorted[order], kinds[name] == "number"
        block = [own] if is_number else list(_indicators(own))
        columns[name] = len(blocks) + np.arange(len(block))
        blocks += block
        if np.isnan(own).any():
            incomplete.append(_incomplete(name, columns[name], own, is_number, clusters))
    x = np.array(blocks)
    for column in x[1:]:
        column -= np.nanmean(column)
        column /= np.nanstd(column) or 1
        column[np.isnan(column)] = 0
    weights = analysis.case_weights[order] if np.ptp(analysis.case_weights) else None
    outcome = 1 + np.arange(len(analysis.outcome))
    strata = None
    if _has_small_strata(design):
        strata = Clusters.of(design.stratum_names, None, design.y)
    return Matrix(x, outcome, columns, incomplete, weights, clusters, strata)


def _incomplete(
    name: str, columns: Array, values: Array, is_number: bool, clusters: Clusters | None
) -> Incomplete:
    seen, codes = np.flatnonzero(~np.isnan(values)), np.full(len(values), -1)
    _, first, codes[seen] = np.unique(values[seen], return_index=True, return_inverse=True)
    of_cluster = None if clusters is None else clusters.shared_codes(codes)
    return Incomplete(name, columns, codes, seen[first], is_number and len(first) != 2, of_cluster)


def _clusters(design: Design) -> Clusters | None:
    if "groups" not in design.roles:
        return None
    return Clusters.of(design.roles["groups"], design.roles.get("entry"), design.y)


def _has_small_strata(design: Design) -> bool:
    count = len(set(design.stratum_names)) if "strata" in design.roles else 1
    return count > min(limits.IMPUTER_STRATA, max(len(design) / _CASES_A_STRATUM, 1))


def _describing_rows(analysis: Analysis) -> Iterator[Array]:
    """What the model of the response takes as given, and so may help to predict a variable."""
    design = analysis.design
    log_precision = np.log(design.weights_or_ones / analysis.case_weights).round(12)
    for column in (design.offset, log_precision, design.roles.get("entry")):
        if column is not None and np.ptp(column):
            yield column
    if "strata" in design.roles and not _has_small_strata(design):
        yield from _indicators(pd.factorize(design.stratum_names, sort=True)[0].astype(float))


def _values(table: Table, name: str, kind: str) -> Array:
    """A column as numbers, or as the codes of its levels in sorted order. NaN marks a gap."""
    series = table.series[name]
    gaps = missing_in(series)
    if gaps.all():
        raise _nothing_observed(name)
    counts = kind == "number" and _IDENTIFIER.search(name) and series.is_unique
    if counts or (kind != "date" and table.unfit_reason(name)):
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
    codes = pd.factorize(levels.map(str).mask(gaps), sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


def _width(codes: Array) -> int:
    """A factor has a column for each level, so that none is a reference; but two share one."""
    levels = int(np.nanmax(codes)) + 1
    return 1 if levels == 2 else levels


def _indicators(codes: Array) -> Array:
    levels = np.nanmax(codes) - np.arange(_width(codes))[::-1]
    return np.where(np.isnan(codes), np.nan, codes == levels[:, None])
