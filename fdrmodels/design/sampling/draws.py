"""Random draws of a sample's units: a bootstrap sample, folds, and a split in two.

Each keeps a cluster whole. They take a design with a row for each case, and no frequency weights.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design

_FEWEST_IN_A_PART = 3  # units, on each side of a split


def resample(design: Design, rng: np.random.Generator) -> Design:
    """Return a bootstrap sample of the units of `design`, with products centred afresh."""
    clusters = design.sampling.clusters
    if clusters is None:
        return design.take(rng.choice(len(design), len(design)), recenter=True)
    sizes = np.bincount(clusters)
    rows_by_cluster = np.split(np.argsort(clusters, kind="stable"), np.cumsum(sizes)[:-1])
    drawn = rng.choice(len(sizes), len(sizes))
    rows = np.concatenate([rows_by_cluster[cluster] for cluster in drawn])
    sample = design.take(rows, recenter=True)
    groups = np.repeat(np.arange(len(drawn)), sizes[drawn])  # a cluster drawn twice is two
    return replace(sample, roles={**sample.roles, "groups": groups})


def folds(design: Design, count: int, rng: np.random.Generator) -> Array:
    """Deal the units of `design` into `count` folds at random, and return each row's fold."""
    unit_of_row = design.sampling.unit_of_row
    fold_of_unit = rng.permutation(unit_of_row.max() + 1) % count
    return fold_of_unit[unit_of_row]


def split(design: Design, share: float, rng: np.random.Generator) -> tuple[Design, Design]:
    """Divide the units of `design` at random into two parts, the first with this `share` of them.

    Raises an FDRModelsError if a part gets under 3 units.
    """
    unit_of_row = design.sampling.unit_of_row
    shuffled_units = rng.permutation(unit_of_row.max() + 1)
    n_first = round(share * len(shuffled_units))
    if min(n_first, len(shuffled_units) - n_first) < _FEWEST_IN_A_PART:
        raise FDRModelsError(
            f"{kw('split')} leaves one part with under 3 rows or clusters. Change the share."
        )
    in_first = np.isin(unit_of_row, shuffled_units[:n_first])
    return design.take(np.flatnonzero(in_first)), design.take(np.flatnonzero(~in_first))
