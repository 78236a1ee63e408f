"""Random draws of a sample's units: a bootstrap sample, folds, and a split in two.

Each keeps a cluster whole, and draws within strata. They take a design with a row for each case,
and no frequency weights.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.sampling.sampling import RESAMPLING_FACTORS, Sampling
from fdrmodels.design.sampling.whole_sample import WholeSample

_FEWEST_IN_A_PART = 3  # units, on each side of a split
_TOKEN_WEIGHT = 1e-3  # the share of its weight that a unit keeps if a resample does not draw it


def resample(design: Design, rng: np.random.Generator) -> Design:
    """Return a bootstrap sample of the units of `design`, with products centred afresh."""
    sampling = design.sampling
    if sampling.scheme.stratified:
        return _reweighted_within_strata(design, rng).recentred()
    if sampling.clusters is None:
        return design.take(rng.choice(len(design), len(design))).recentred()
    sizes = np.bincount(sampling.clusters)
    order = np.argsort(sampling.clusters, kind="stable")
    rows_by_cluster = np.split(order, np.cumsum(sizes)[:-1])
    drawn = rng.choice(len(sizes), len(sizes))
    sample = design.take(np.concatenate([rows_by_cluster[cluster] for cluster in drawn]))
    groups = np.repeat(np.arange(len(drawn)), sizes[drawn])  # a cluster drawn twice is two
    return replace(sample, roles={**sample.roles, "groups": groups}).recentred()


def _units_by_stratum(sampling: Sampling) -> list[Array]:
    """List the numbers of the units in each stratum of the whole sample.

    A unit that has no row here, since it is outside the subset, is listed as -1.
    """
    present = sampling.units_present.astype(int)
    order = np.argsort(sampling.stratum_of_unit, kind="stable")
    absent = np.maximum(sampling.whole.units.astype(int) - present, 0)
    return [
        np.append(units, np.full(count, -1))
        for units, count in zip(np.split(order, np.cumsum(present)[:-1]), absent)
    ]


def _reweighted_within_strata(design: Design, rng: np.random.Generator) -> Design:
    """Return Rao and Wu's (1988) bootstrap sample of a stratified survey, as new weights for it.

    From a stratum's n units it draws n - 1, with replacement. Each unit's weights are multiplied by
    the times that it was drawn, and by n / (n - 1). To draw n would shrink the variance by that
    factor: by half, with two units.

    A search on the sample needs a variance within each stratum, which a single draw cannot give. So
    the other units stay, with a token weight, and `Sampling.meat` divides the factors out again.
    """
    sampling = design.sampling
    factors = np.ones(len(sampling.stratum_of_unit))
    for units in _units_by_stratum(sampling):
        n = len(units)
        if n > 1:
            times_drawn = np.bincount(rng.choice(n, n - 1), minlength=n)
            factors[units[units >= 0]] = times_drawn[units >= 0] * n / (n - 1)
    of_row = (_TOKEN_WEIGHT + (1 - _TOKEN_WEIGHT) * factors)[sampling.unit_of_row]
    roles = {**design.roles, RESAMPLING_FACTORS: of_row}
    for name in ("weights", "sampling_weights"):
        roles[name] = roles[name] * of_row
    return replace(design, roles=roles)


def folds(design: Design, count: int, rng: np.random.Generator) -> Array:
    """Deal the units of `design` into `count` folds at random, and return each row's fold.

    They are dealt a stratum at a time, so that each stratum is spread over the folds evenly.
    """
    sampling = design.sampling
    turn_of_unit = rng.permutation(len(sampling.stratum_of_unit))
    place_of_stratum = np.zeros(1, dtype=int)
    if sampling.scheme.stratified:
        place_of_stratum = rng.permutation(len(sampling.whole.units))
    dealt = np.lexsort((turn_of_unit, place_of_stratum[sampling.stratum_of_unit]))
    fold_of_unit = np.argsort(dealt) % count
    return fold_of_unit[sampling.unit_of_row]


def split(design: Design, share: float, rng: np.random.Generator) -> tuple[Design, Design]:
    """Divide the units of `design` at random into two parts, the first with this `share` of them.

    Raises an FDRModelsError if a part gets under 3 units, or under 2 of some stratum's.
    """
    sampling = design.sampling
    n_units = len(sampling.stratum_of_unit)
    origins = [design.origin, design.origin]
    if sampling.scheme.has_strata_or_population:
        first_units, wholes = _split_within_strata(sampling, share, rng)
        origins = [replace(design.origin, whole_sample=whole) for whole in wholes]
    else:
        first_units = rng.permutation(n_units)[: round(share * n_units)]
    if min(len(first_units), n_units - len(first_units)) < _FEWEST_IN_A_PART:
        raise FDRModelsError(
            f"{kw('split')} leaves one part with under 3 rows or clusters. Change the share."
        )
    in_first = np.isin(sampling.unit_of_row, first_units)
    first = replace(design.take(np.flatnonzero(in_first)), origin=origins[0])
    second = replace(design.take(np.flatnonzero(~in_first)), origin=origins[1])
    return first, second


def _split_within_strata(
    sampling: Sampling, share: float, rng: np.random.Generator
) -> tuple[Array, list[WholeSample]]:
    """Draw this `share` of each stratum's units, as the first of two smaller surveys.

    Returns the numbers of the units drawn, and the whole sample of each part. Raises an
    FDRModelsError if a stratum that has rows here would leave a part with under 2 units.
    """
    whole = sampling.whole
    n_first = np.round(share * whole.units)
    too_small = (np.minimum(n_first, whole.units - n_first) < 2) & (sampling.units_present > 0)
    if too_small.any():
        raise FDRModelsError(
            f"{kw('split')} would leave a part with under 2 sampling units "
            f"{whole.where(too_small)}, and so no variance. Leave it out, or merge strata in "
            f"{kw('sampling_strata')}."
        )
    by_stratum = zip(_units_by_stratum(sampling), n_first.astype(int))
    drawn = np.concatenate([rng.permutation(units)[:count] for units, count in by_stratum])
    parts = [replace(whole, units=units) for units in (n_first, whole.units - n_first)]
    return drawn[drawn >= 0], parts
