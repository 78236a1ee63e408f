"""A design over a Dask DataFrame, whose rows are visited a partition at a time.

The first rows settle each column's kind. Passes over all partitions then fit the transforms and add
up the tallies, giving one `Layout`. Each later `map` rebuilds a `Design` for each partition.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, TypeVar

import pandas as pd

from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.design.build import Request, check_rows, finish, plan
from fdrmodels.design.data.data_warnings import rows_needing
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.recipe import Census, Recipe

T = TypeVar("T")
_SAMPLE_ROWS = 5_000
_MERGED_AT_ONCE = 8


def is_dask(data: Any) -> bool:
    """Whether the data is a Dask DataFrame, without importing Dask to find out."""
    return hasattr(data, "npartitions") and hasattr(data, "columns")


@dataclass(frozen=True)
class PartitionedDesign:
    """The part of `Design` that needs no rows in memory."""

    layout: Layout
    origin: Origin
    frame: Any
    prepare: Callable[[pd.DataFrame], Design | None]
    n_rows: int
    sample: Design  # some early rows, for rough checks and typical values

    def __len__(self) -> int:
        return self.n_rows

    def map(self, function: Callable[[Design], T], merge: Callable[[T, T], T]) -> T:
        """Apply a function to each partition on the active scheduler, and merge the results."""
        return _reduce(self.frame, partial(_on_design, self.prepare, function), merge)

    def changed(self, change: Callable[[Design], Design]) -> PartitionedDesign:
        """The design with each partition's rows changed."""
        sample, prepare = change(self.sample), partial(_on_design, self.prepare, change)
        return replace(
            self, layout=sample.layout, origin=sample.origin, sample=sample, prepare=prepare
        )

    def in_memory(self, purpose: str) -> NoReturn:
        """Refuse work that needs the rows."""
        remedy = either(
            "this model read them from Dask. Fit on data.compute(), or on a sample: "
            "data.sample(frac=0.01).compute().",
            "the file was streamed. Pass --no-stream.",
        )
        raise FDRModelsError(
            f"{purpose} needs the rows in memory, and {remedy}", kind=Kind.NEEDS_ROWS
        )

    complete = in_memory


@dataclass
class _Count:
    rows: int
    dropped: int
    causes: Counter[str]
    census: Census

    def __add__(self, other: _Count) -> _Count:
        rows, dropped = self.rows + other.rows, self.dropped + other.dropped
        return _Count(rows, dropped, self.causes + other.causes, self.census + other.census)


def build_partitioned(request: Request, frame: Any, subset: Any) -> PartitionedDesign:
    """Settle levels, centres and missing rows over all partitions."""
    named = all(v is None or isinstance(v, str | int) for v in request.roles.values())
    if subset is not None or not named or request.missing not in ("drop", "raise"):
        raise FDRModelsError(
            "With a Dask DataFrame, give weights as column names, filter the frame instead of "
            f"passing subset=, and use {kw('missing', 'drop')} or 'raise'."
        )
    head = _first_rows(frame)
    table = Table(head)
    recipe, origin = plan(request, table, {})
    if "groups" in origin.roles:
        remedy = either("Fit on data.compute().", "Pass --no-stream.")
        raise FDRModelsError(
            f"{kw('groups')} needs each cluster's rows together, in memory. {remedy}",
            kind=Kind.NEEDS_ROWS,
        )
    if factor := next((factor for factor in recipe.factors if factor.whole_column), None):
        remedy = either(
            "no partition has. Compute it as a column of the frame, or use center() or "
            "standardize().",
            "streaming never holds. Pass --no-stream.",
        )
        raise FDRModelsError(f"{factor.label} depends on the whole column, which {remedy}")
    policy = recipe.policy
    used = {table.labels[name] for name in policy.columns}
    frame = frame[[label for label in frame.columns if label in used]]  # reordering would copy

    def tables() -> Iterator[Table]:
        return (Table(part.compute()) for part in frame.partitions)

    def needing(blamed: Sequence[str]) -> Array:
        return _reduce(frame, partial(_needing, recipe, blamed), operator.add)

    first = recipe.learn_first(tables)
    recipe = first.learn(lambda: map(first.rows, tables()))
    count = _reduce(frame, partial(_count, recipe), _Count.__add__)
    total = count.rows + count.dropped
    origin = replace(
        origin, n_rows=total, dropped=count.dropped, causes=dict(count.causes), sampling_units=total
    )
    check_rows(count.rows, origin)
    cells = table.read(policy.sources)
    layout, origins, origin = finish(request, recipe, count.census, table, origin, cells, needing)
    prepare = partial(_design, recipe, layout, origins, origin)
    wholes = (prepare(part.compute()) for part in frame.partitions)
    sample = prepare(head) or next(filter(None, wholes))
    return PartitionedDesign(layout, origin, frame, prepare, count.rows, sample)


def _first_rows(frame: Any) -> pd.DataFrame:
    """The first rows, which settle each column's kind, from as many partitions as it takes."""
    heads, wanted = [], _SAMPLE_ROWS
    for part in frame.partitions:
        if wanted and len(head := part.map_partitions(_head, wanted, meta=frame._meta).compute()):
            heads.append(head)
            wanted -= len(head)
    if not heads:
        return frame._meta
    head = pd.concat(heads)
    # Partitions with different categories would come out as plain values.
    kinds = {name: "category" for name, dtype in heads[0].dtypes.items() if dtype == "category"}
    return head.astype(kinds) if kinds else head


def _head(frame: pd.DataFrame, rows: int) -> pd.DataFrame:
    return frame.iloc[:rows].copy()


def _count(recipe: Recipe, frame: pd.DataFrame) -> _Count:
    rows = recipe.rows(Table(frame))
    census = Census({}, {}, recipe.unfitted(frame, rows.positions))
    if len(rows.index):
        census = recipe.census(rows, recipe.evaluate(rows), census.unfitted)
    return _Count(len(rows.index), rows.dropped, rows.causes, census)


def _needing(recipe: Recipe, blamed: Sequence[str], frame: pd.DataFrame) -> Array:
    return rows_needing(recipe.rows(Table(frame)).lost, blamed)


def _design(
    recipe: Recipe, layout: Layout, origins: list[int], origin: Origin, frame: pd.DataFrame
) -> Design | None:
    rows = recipe.rows(Table(frame))
    if not len(rows.index):
        return None
    return recipe.design(layout, origins, origin, rows, recipe.evaluate(rows))


def _on_design(
    prepare: Callable[[pd.DataFrame], Design | None],
    function: Callable[[Design], T],
    frame: pd.DataFrame,
) -> T | None:
    design = prepare(frame)
    return None if design is None else function(design)


def _merged(merge: Callable[[T, T], T], *results: T | None) -> T | None:
    total = None
    for result in results:
        if result is not None:
            total = result if total is None else merge(total, result)
    return total


def _reduce(frame: Any, function: Callable[..., Any], merge: Callable[[T, T], T]) -> T:
    """Apply `function` to each partition, and merge in a fixed order, whatever the scheduler."""
    from dask import delayed

    tasks = [delayed(function)(part) for part in frame.to_delayed()]
    while len(tasks) > 1:
        groups = [tasks[k : k + _MERGED_AT_ONCE] for k in range(0, len(tasks), _MERGED_AT_ONCE)]
        tasks = [delayed(_merged)(merge, *group) for group in groups]
    return tasks[0].compute()
