"""A design over a Dask DataFrame, whose rows are visited a partition at a time.

The first rows settle each column's kind. Passes over all partitions then fit the transforms and add
up the tallies, giving one `Layout`. Each later `map` rebuilds a `Design` for each partition.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import pandas as pd

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array, Values
from fdrmodels.design.build import Request, check_rows, finish, plan
from fdrmodels.design.data.data_warnings import rows_needing
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.recipe import Census, Recipe
from fdrmodels.design.sampling.whole_sample import WholeSample

if TYPE_CHECKING:
    import dask.dataframe as dd
    from dask.delayed import Delayed

T = TypeVar("T")
_SAMPLE_ROWS = 5_000
_MERGED_AT_ONCE = 8  # partitions whose results one task joins
_TASK_STAGES = ("waiting", "ready", "running", "finished")  # as a local scheduler lists them


def is_dask(data: object) -> bool:
    """Test whether the data is a Dask DataFrame, without importing Dask to find out."""
    return hasattr(data, "npartitions") and hasattr(data, "columns")


@dataclass(frozen=True)
class PartitionedDesign:
    """A design whose rows stay in a Dask DataFrame. It does the part of `Design` that it can.

    Attributes
    ----------
    layout
        The terms and their columns, which all partitions share.
    origin
        What is remembered about the user's data, such as its labels and its dropped rows.
    frame
        The Dask DataFrame, cut to the columns that are used.
    prepare
        Makes the design of one partition, or returns None if it has no usable row.
    n_rows
        The number of rows analysed.
    sample
        The design of some early rows, for rough checks and typical values.
    """

    layout: Layout
    origin: Origin
    frame: dd.DataFrame
    prepare: Callable[[pd.DataFrame], Design | None]
    n_rows: int
    sample: Design

    def __len__(self) -> int:
        """Return the number of rows analysed, over all partitions of the Dask DataFrame."""
        return self.n_rows

    def map(self, function: Callable[[Design], T], merge: Callable[[T, T], T]) -> T:
        """Apply `function` to each Dask partition, and return the results joined by `merge`.

        `function` is given the partition as a Design: its usable rows, with the predictors coded. A
        partition with none is skipped. `merge` combines two results into one. This is one pass over
        the data, on Dask's active scheduler.
        """
        return _reduce(self.frame, partial(_on_design, self.prepare, function), merge)

    def thinned(self, least_rows: int) -> PartitionedDesign:
        """Return evenly spaced partitions of these data, with about `least_rows` rows or more."""
        stride = max(self.n_rows // least_rows, 1)
        return replace(self, frame=self.frame.partitions[::stride])

    def changed(self, change: Callable[[Design], Design]) -> PartitionedDesign:
        """Return a copy of this Dask-backed model data that alters each partition as it is read.

        `change` takes one partition's coded rows and returns them altered, as with rescaled
        weights. It is applied at once only to the first rows, which are kept in memory.
        """
        sample = change(self.sample)
        prepare = partial(_on_design, self.prepare, change)
        return replace(
            self, layout=sample.layout, origin=sample.origin, sample=sample, prepare=prepare
        )

    def in_memory(self, purpose: str) -> NoReturn:
        """Always raise an FDRModelsError, as the rows are in a Dask DataFrame and not in memory.

        `purpose` names, for the message, the procedure that needs them in memory.
        """
        remedy = either(
            "this model read them from Dask. Fit on data.compute(), or on a sample: "
            "data.sample(frac=0.01).compute().",
            "the file was streamed. Pass --no-stream.",
        )
        raise FDRModelsError(
            f"{purpose} needs the rows in memory, and {remedy}", kind=Kind.NEEDS_ROWS
        )

    complete = in_memory


def build_partitioned(
    request: Request, frame: dd.DataFrame, subset: Values | None
) -> PartitionedDesign:
    """Prepare a Dask DataFrame for model selection, without loading its rows into memory.

    `request` has the formula and the user's options. The result describes the design matrix's
    columns, and can build them from `frame` a partition at a time. Levels, knots and centres come
    from all partitions, so they are those of the same data in memory. Raises an FDRModelsError for
    what needs the rows together: clusters, a lag, or a `subset` of rows that is not None.
    """
    _check_options(request, subset)
    head = _first_rows(frame)
    table = Table(head)
    recipe, origin = plan(request, table, {})
    _check_partitions_suffice(recipe, origin)

    used = {table.labels[name] for name in recipe.policy.columns}
    frame = frame[[label for label in frame.columns if label in used]]  # reordering would copy
    recipe = _with_transforms_fitted(recipe, frame)

    count = _reduce(frame, partial(_count_partition, recipe), _Count.__add__)
    total = count.rows + count.dropped
    origin = replace(origin, n_rows=total, dropped=count.dropped, causes=dict(count.causes))
    origin = replace(origin, whole_sample=WholeSample.of_size(count.cases))
    check_rows(count.rows, origin)

    def rows_regained(blamed: Sequence[str]) -> Array:
        return _reduce(frame, partial(_rows_regained, recipe, blamed), operator.add)

    cells = table.read(recipe.policy.sources)
    layout, factor_numbers, origin = finish(
        request, recipe, count.census, table, origin, cells, rows_regained
    )
    prepare = partial(_partition_design, recipe, layout, factor_numbers, origin)
    sample = prepare(head)
    if sample is None:  # none of the first rows is usable, so take a partition that has some
        designs = (prepare(partition.compute()) for partition in frame.partitions)
        sample = next(design for design in designs if design is not None)
    return PartitionedDesign(layout, origin, frame, prepare, count.rows, sample)


def _check_options(request: Request, subset: Values | None) -> None:
    """Raise an FDRModelsError for options that cannot be used with a Dask DataFrame.

    These are a `subset` of rows that is not None and, among the user's options in `request`,
    weights or the like given as arrays, or any handling of missing values but "drop" and "raise".
    """
    roles_are_names = all(
        argument is None or isinstance(argument, str | int) for argument in request.roles.values()
    )
    if subset is not None or not roles_are_names or request.missing not in ("drop", "raise"):
        raise FDRModelsError(
            "With a Dask DataFrame, give weights as column names, filter the frame instead of "
            f"passing subset=, and use {kw('missing', 'drop')} or 'raise'."
        )


def _check_partitions_suffice(recipe: Recipe, origin: Origin) -> None:
    """Raise an FDRModelsError if a model needs rows of different Dask partitions together.

    It does if `origin`, the description of the data, lists clusters or strata; or if the formula in
    `recipe` has an expression that depends on other rows, such as a lag.
    """
    origin.scheme.require_pieces(either("Fit on data.compute().", "Pass --no-stream."))
    for factor in recipe.factors:
        if factor.whole_column:
            remedy = either(
                "no partition has. Compute it as a column of the frame, or use center() or "
                "standardize().",
                "streaming never holds. Pass --no-stream.",
            )
            raise FDRModelsError(f"{factor.label} depends on the whole column, which {remedy}")


def _with_transforms_fitted(recipe: Recipe, frame: dd.DataFrame) -> Recipe:
    """Fit a formula's splines and other stateful transforms to every partition of `frame`.

    `recipe` holds the formula and the rule for dropping rows. Returns a copy of it with the knots,
    means and so on filled in.
    """

    def tables() -> Iterator[Table]:
        return (Table(partition.compute()) for partition in frame.partitions)

    recipe = recipe.learn_first(tables)
    return recipe.learn(lambda: map(recipe.rows, tables()))


def _first_rows(frame: dd.DataFrame) -> pd.DataFrame:
    """Return a Dask frame's first 5,000 rows, from as many partitions as it takes.

    They settle whether each column is read as numbers or as categories.
    """
    heads = []
    wanted = _SAMPLE_ROWS
    for partition in frame.partitions:
        if not wanted:
            break
        head = partition.map_partitions(_head, wanted, meta=frame._meta).compute()
        if len(head):
            heads.append(head)
            wanted -= len(head)
    if not heads:
        return frame._meta
    joined = pd.concat(heads)
    # Partitions with different categories would come out as plain values.
    kinds = {name: "category" for name, dtype in heads[0].dtypes.items() if dtype == "category"}
    if kinds:
        return joined.astype(kinds)
    return joined


def _head(partition: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Return a copy of a partition's first rows, which does not keep the rest of it in memory."""
    return partition.iloc[:rows].copy()


@dataclass
class _Count:
    """What a pass over some partitions has counted. Counts of different partitions add.

    Attributes
    ----------
    rows
        The number of rows that can be analysed.
    dropped
        The number of rows that cannot.
    cases
        The number of cases in both kinds of row, by any frequency weights.
    causes
        The number of rows that each cause dropped.
    census
        Each factor's level counts or sums.
    """

    rows: int
    dropped: int
    cases: float
    causes: Counter[str]
    census: Census

    def __add__(self, other: _Count) -> _Count:
        """Return the row counts, level counts and sums of two sets of Dask partitions together."""
        return _Count(
            rows=self.rows + other.rows,
            dropped=self.dropped + other.dropped,
            cases=self.cases + other.cases,
            causes=self.causes + other.causes,
            census=self.census + other.census,
        )


def _count_partition(recipe: Recipe, partition: pd.DataFrame) -> _Count:
    """Count the usable and the dropped rows of one Dask `partition`, and summarise the usable.

    `recipe` holds the formula and the rule for dropping rows. The result has the two counts, the
    number dropped by each cause, and the level counts, sums and ranges of the formula's variables.
    """
    table = Table(partition)
    rows = recipe.rows(table)
    unfitted = recipe.unfitted(partition, rows.positions)
    if len(rows.index):
        census = recipe.census(rows, recipe.evaluate(rows), unfitted)
    else:
        census = Census({}, {}, unfitted)
    cases = float(len(partition))
    if "freq_weights" in recipe.policy.roles:
        counts = table.values(*recipe.policy.roles["freq_weights"])
        cases = float(counts[counts > 0].sum())
    return _Count(len(rows.index), rows.dropped, cases, rows.causes, census)


def _rows_regained(recipe: Recipe, blamed: Sequence[str], partition: pd.DataFrame) -> Array:
    """Count a Dask partition's dropped rows that would be usable without some columns.

    `blamed` names columns with missing values. Entry k of the result counts the rows of `partition`
    that come back when column k is left out of the formula as well as those before it. One more
    count, the last, is of the rows that are lost to other causes. `recipe` holds the formula and
    the rule for dropping rows.
    """
    return rows_needing(recipe.rows(Table(partition)).lost, blamed)


def _partition_design(
    recipe: Recipe,
    layout: Layout,
    factor_numbers: list[int],
    origin: Origin,
    partition: pd.DataFrame,
) -> Design | None:
    """Return one Dask partition's usable rows, coded for fitting; or None if it has none.

    `recipe` holds the formula and the rule for dropping rows. `layout` has the terms and the
    variables' codings, and `origin` describes the whole data; all partitions share both.
    `factor_numbers` gives, for each variable of `layout`, the position of what it codes among the
    formula's columns and expressions.
    """
    rows = recipe.rows(Table(partition))
    if not len(rows.index):
        return None
    return recipe.design(layout, factor_numbers, origin, rows, recipe.evaluate(rows))


def _on_design(
    prepare: Callable[[pd.DataFrame], Design | None],
    function: Callable[[Design], T],
    partition: pd.DataFrame,
) -> T | None:
    """Return ``function(prepare(partition))`` for one partition of a Dask DataFrame.

    `prepare` codes the partition's usable rows for fitting. If there are none it gives None, and
    None is returned without calling `function`.
    """
    design = prepare(partition)
    if design is None:
        return None
    return function(design)


def _merged(merge: Callable[[T, T], T], *results: T | None) -> T | None:
    """Join results from left to right with `merge`, skipping any None. If all are, return None."""
    total = None
    for result in results:
        if total is None:
            total = result
        elif result is not None:
            total = merge(total, result)
    return total


def _reduce(
    frame: dd.DataFrame, function: Callable[[pd.DataFrame], T | None], merge: Callable[[T, T], T]
) -> T:
    """Apply `function` to each partition of a Dask frame, and return the results joined by `merge`.

    They are joined in a fixed order, so rounding is the same whatever the scheduler. `function`
    may return None for a partition that has nothing to add.
    """
    from dask import delayed

    tasks = [delayed(function)(partition) for partition in frame.to_delayed()]
    while len(tasks) > 1:
        starts = range(0, len(tasks), _MERGED_AT_ONCE)
        groups = [tasks[start : start + _MERGED_AT_ONCE] for start in starts]
        tasks = [delayed(_merged)(merge, *group) for group in groups]
    return _computed(tasks[0])


def _computed(result: Delayed) -> Any:
    """Compute Dask's delayed `result`, which is one pass over the data, and show its progress.

    Only Dask's local schedulers report their tasks. A cluster shows them on its own dashboard.
    """
    from dask.callbacks import Callback

    with _progress.task("Pass over the data", total=1) as work:

        def count_task(
            key: object, value: object, graph: object, state: Mapping[str, Sized], worker: object
        ) -> None:
            """Count a task as done. Dask calls this, with its tasks listed by stage in `state`."""
            n_tasks = sum(len(state[stage]) for stage in _TASK_STAGES)
            work.advance(1 / n_tasks)

        # These are Dask's five hooks, of which the fourth follows each task. Given to this call
        # alone, they do not hear of other threads' work. The user's own callbacks are kept.
        hooks = (None, None, None, count_task, None)
        return result.compute(callbacks=[*Callback.active, hooks])
