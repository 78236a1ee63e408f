"""The warnings that a sample gives a model's tests too little to go on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fdrmodels._errors import listing
from fdrmodels._spelling import kw
from fdrmodels.design.data.computed_roles import level_names
from fdrmodels.design.design import Design
from fdrmodels.design.sampling.sampling import Sampling

_ENOUGH_CLUSTERS = 20
_ENOUGH_DESIGN_DF = 10
_ENOUGH_EFFECTIVE_CASES = 100
_MOST_UNITS_A_STRATUM = 6  # in a survey whose units are mistaken for all of its clusters


def weaknesses(
    sampling: Sampling, cases: float, effective_cases: float, coefficients: float
) -> Iterator[str]:
    """Yield a warning for each way in which `sampling` is too weak for a model's tests.

    The model has this many `coefficients`, with its intercepts counted as one. It was fitted to
    this many `cases`, whose weights leave Kish's `effective_cases`.
    """
    scheme = sampling.scheme
    if scheme.stratified:
        if scheme.clustered and sampling.design_df(cases) < _ENOUGH_DESIGN_DF:
            yield (
                f"These rows' sampling units less their strata leave {sampling.design_df(cases):g} "
                "df, so the tests are rough and have little power; they want "
                f"{_ENOUGH_DESIGN_DF} or more. Analyse more of the survey, if you can."
            )
    elif 0 < sampling.n_clusters < _ENOUGH_CLUSTERS:
        yield _few_clusters(sampling)

    if scheme.is_survey and sampling.design_df(cases) < coefficients:
        yield (
            f"The model has more coefficients than the survey's {sampling.design_df(cases):g} df, "
            "so its tests and intervals were given 1 df, and are too wide to be of use. Fit fewer "
            "terms."
        )
    if effective_cases < min(_ENOUGH_EFFECTIVE_CASES, cases / 2):
        yield (
            f"The weights are so unequal that the {cases:,.0f} cases are worth about "
            f"{effective_cases:.0f}. The search allows for that, but the standard errors are "
            "probably too small. Check the largest weights, and consider trimming them."
        )


def _few_clusters(sampling: Sampling) -> str:
    """Return the warning that there are few clusters, with the remedy that their labels suggest."""
    count = sampling.n_clusters
    message = (
        f"With only {count} clusters, cluster-robust tests are rough and have little power; they "
        f"want about {_ENOUGH_CLUSTERS}. "
    )
    labels = set(level_names(pd.unique(sampling.roles["groups"])))
    is_numbering = any(labels == set(map(str, range(first, first + count))) for first in (0, 1))
    if is_numbering and count <= _MOST_UNITS_A_STRATUM:
        message += (
            f"Their codes, {min(labels)} to {max(labels)}, look like a survey's units numbered "
            "within strata. If so, these standard errors are wrong: pass the strata as "
            f"{kw('sampling_strata')}. "
        )
    return (
        f"{message}To compare rows within clusters, drop {kw('groups')} and put the clusters in "
        f"{kw('keep')} as a factor."
    )


def properties_of_strata(design: Design, terms: Sequence[int]) -> Iterator[str]:
    """Yield a warning that names any of the numbered `terms` that are constant within strata.

    A survey's variance takes its strata as fixed, so it cannot tell such a term from all else that
    differs between them. `design` holds the rows.
    """
    sampling, layout = design.sampling, design.layout
    if not sampling.scheme.stratified:
        return
    _, first_rows, strata = np.unique(sampling.strata, return_index=True, return_inverse=True)
    constant = []
    for term in terms:
        columns = design.block(columns=slice(layout.starts[term], layout.starts[term + 1]))
        if (columns == columns[:, first_rows[strata]]).all():
            constant.append(layout.label(term))
    if constant:
        yield (
            f"Constant within each sampling stratum: {listing(constant)}. The tests take the "
            "strata as fixed, so any difference between them passes for such a term's effect. To "
            f"allow for chance differences, give the strata as {kw('groups')} instead."
        )
