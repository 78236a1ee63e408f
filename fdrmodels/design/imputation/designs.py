"""The designs of several completed frames, which share one layout, levels, knots and centres."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.design.build import Request, check_rows, finish, opened, with_losses
from fdrmodels.design.data import data_warnings
from fdrmodels.design.data.rows import Rows
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.recipe import Recipe


@dataclass(frozen=True)
class SharedLayout:
    """What turns a completed frame into a design like the others."""

    recipe: Recipe
    layout: Layout
    origins: list[int]
    origin: Origin
    chosen: Any  # the positions of a subset, or None
    arrays: Mapping[str, pd.Series]  # roles that were given as values

    def table(self, frame: pd.DataFrame) -> Table:
        table = Table(frame if self.chosen is None else frame.iloc[self.chosen])
        for role, values in self.arrays.items():
            table.add(f"{role}=", values.array)
        return table

    def rows(self, frames: Iterable[pd.DataFrame]) -> list[Rows]:
        """Each frame's rows. Columns that are the same in all are held once."""
        found: list[Rows] = []
        for number, frame in enumerate(frames, 1):
            rows = self.recipe.rows(self.table(frame))
            offered = {name for f in self.recipe.formula.factors for name, _ in f.sources}
            offered -= self.recipe.fixed_columns.keys()
            unusable = [gap for name, gap in rows.lost.items() if name not in offered]
            for name in sorted(offered & rows.lost.keys()):
                if (left := rows.lost[name] & ~np.any(unusable, axis=0)).any():
                    raise FDRModelsError(
                        f"Imputation {number} still has {left.sum():,} missing in {name!r}. Fill "
                        f"every gap, or pass the incomplete data with {kw('missing', 'impute')}."
                    )
            if found and not np.array_equal(rows.positions, found[0].positions):  # type: ignore[arg-type]
                raise FDRModelsError(
                    f"Imputations 1 and {number} differ in which rows have a response and usable "
                    "weights. Fill those in all of them, or in none."
                )
            if found:
                cells = {key: _shared(found[0].cells[key], own) for key, own in rows.cells.items()}
                uncut = {key: _shared(found[0].uncut[key], own) for key, own in rows.uncut.items()}
                roles = {key: _shared(found[0].roles[key], own) for key, own in rows.roles.items()}
                rows = replace(
                    rows, cells=cells, roles=roles, uncut=cells if rows.positions is None else uncut
                )
            found.append(rows)
        return found

    def values(self, each: Sequence[Rows]) -> list[list[Any]]:
        """Each frame's values of the factors, again held once where they are the same."""
        found = [first := self.recipe.evaluate(each[0])]
        for rows in each[1:]:
            same = [
                all(rows.uncut[s] is each[0].uncut[s] for s in f.sources)
                for f in self.recipe.factors
            ]
            own = zip(self.recipe.factors, first, same)
            found.append([old if kept else self.recipe.value(f, rows) for f, old, kept in own])
        return found

    def designs(self, each: Sequence[Rows], values: Sequence[list[Any]]) -> list[Design]:
        found: list[Design] = []
        owners = np.repeat(self.origins, np.diff(self.layout.offsets))
        for rows, own in zip(each, values):
            design = self.recipe.design(
                self.layout, self.origins, self.origin, self.placed(rows), own
            )
            for place, factor in enumerate(owners if found else []):
                design.base[place] = (
                    found[0] if own[factor] is values[0][factor] else design
                ).base[place]
            found.append(design)
        return found

    def placed(self, rows: Rows) -> Rows:
        """With positions in the user's data, and not in the subset."""
        if self.chosen is None:
            return rows
        return replace(
            rows, positions=self.chosen[slice(None) if rows.positions is None else rows.positions]
        )

    def of_frames(self, frames: Iterable[pd.DataFrame]) -> list[Design]:
        """The designs of other imputations of the same data."""
        each = self.rows(frames)
        return self.designs(each, self.values(each))


def _shared(first: Any, own: Any) -> Any:
    """The first frame's column if this one equals it; or else a copy, which frees its block."""
    same = own.dtype == first.dtype and pd.Series(own, copy=False).equals(
        pd.Series(first, copy=False)
    )
    return first if same else own.copy()


def build_designs(
    request: Request, frames: Sequence[pd.DataFrame], subset: Any
) -> tuple[list[Design], SharedLayout]:
    """Read a formula against every frame, and learn levels, knots and centres from them all."""
    table, chosen, arrays, recipe, origin = opened(request, frames[0], subset)
    shared = SharedLayout(recipe, None, [], origin, chosen, arrays)  # type: ignore[arg-type]
    shared = replace(shared, recipe=recipe.learn_first(lambda: map(shared.table, frames)))
    each = shared.rows(frames)
    origin = with_losses(origin, request, frames[0], chosen, each[0])
    check_rows(len(each[0].index), origin)
    shared = replace(shared, recipe=(recipe := shared.recipe.learn(lambda: each)))
    values, unfitted = (
        shared.values(each),
        recipe.unfitted(frames[0], shared.placed(each[0]).positions),
    )
    census = reduce(operator.add, (recipe.census(*own, unfitted) for own in zip(each, values)))
    needing = partial(data_warnings.rows_needing, {})
    quiet = replace(
        origin, causes={}
    )  # the rows that are lost have no response, so none can be won
    layout, origins, found = finish(request, recipe, census, table, quiet, each[0].uncut, needing)
    shared = replace(
        shared, layout=layout, origins=origins, origin=replace(found, causes=origin.causes)
    )
    return shared.designs(each, values), shared
