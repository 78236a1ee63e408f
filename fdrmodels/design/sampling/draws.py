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
from fdrmodels.design.sampling.sampling import Sampling
from fdrmodels.design.sampling.whole_sample import WholeSample

_FEWEST_IN_A_PART = 3  # units, on each side of a split


def resample(design: Design, rng: np.random.Generator) -> Design:
    """Return a bootstrap sample of the units of `design`, with products centred afresh."""
    if design.sampling.scheme.stratified:
        return _resample_within_strata(design, rng).recentred()
    n_units = design.sampling.unit_of_row.max() + 1
    sample, _ = _take_units(design, rng.choice(n_units, n_units))
    return sample.recentred()


def _take_units(design: Design, units: Array) -> tuple[Design, Array]:
    """Return the rows of the numbered `units` of `design`, and each row's position in `units`.

    A cluster that is listed twice becomes two clusters.
    """
    clusters = design.sampling.clusters
    if clusters is None:
        return design.take(units), np.arange(len(units))
    sizes = np.bincount(clusters)
    rows_by_cluster = np.split(np.argsort(clusters, kind="stable"), np.cumsum(sizes)[:-1])
    sample = design.take(np.concatenate([rows_by_cluster[cluster] for cluster in units]))
    places = np.repeat(np.arange(len(units)), sizes[units])
    return replace(sample, roles={**sample.roles, "groups": places}), places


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


def _resample_within_strata(design: Design, rng: np.random.Generator) -> Design:
    """Return Rao and Wu's (1988) bootstrap sample of a stratified survey, `design`.

    From a stratum's n units it draws n - 1, with replacement, and multiplies their weights by
    n / (n - 1). To draw n would shrink the variance by that factor: by half, with two units.

    A search on the sample needs a variance too, which a single draw cannot give. So where n is 2,
    the unit drawn is taken twice at its own weight, and each copy is put in a stratum by itself.
    The sample then has about the variance that `design` has.
    """
    new_strata: list[Array] = []  # the units drawn into each
    multipliers = []
    for units in _units_by_stratum(design.sampling):
        n = len(units)
        if n > 2:
            new_strata.append(rng.choice(units, n - 1))
            multipliers.append(n / (n - 1))
        elif n:
            new_strata += [rng.choice(units, 1)] * n
            multipliers += [1.0] * n
    sizes = np.array([len(units) for units in new_strata])
    drawn = np.concatenate(new_strata)
    if (drawn < 0).all():
        raise FDRModelsError(f"A resample drew no unit of the {kw('subset')}, which has too few.")

    sample, places = _take_units(design, drawn[drawn >= 0])
    strata = np.repeat(np.arange(len(sizes)), sizes)[drawn >= 0][places]
    roles = {**sample.roles, "sampling_strata": strata}
    for name in ("weights", "sampling_weights"):
        roles[name] = roles[name] * np.array(multipliers)[strata]
    whole = WholeSample(sizes.astype(float), np.full(len(sizes), np.inf))
    return replace(sample, roles=roles, origin=replace(design.origin, whole_sample=whole))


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
