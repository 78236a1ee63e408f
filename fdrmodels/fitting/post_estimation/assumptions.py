"""The assumptions that a summary always tests, because the coefficients' meaning rests on them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._types import Array
from fdrmodels.families.checks import LEVEL
from fdrmodels.fitting.fit import Fit


def slopes_by_term(fit: Fit, label: Callable[[str], str]) -> dict[str, Array]:
    """The places of each term's columns among the model's, by the term's label."""
    layout = fit.final.layout
    owners = layout.term_of(fit.final.columns)
    return {label(layout.label(t)): np.flatnonzero(owners == t) for t in dict.fromkeys(owners)}


def failed_assumptions(fit: Fit) -> list[str]:
    """A few sentences on each that fails: what is wrong, and what to do."""
    problem, estimates = fit.fitted, fit.solution.estimates
    untestable = problem.origin.imputation or problem.surveyed or estimates.penalised
    if untestable or not fit.solution.columns or not fit.solution.converged:
        return []
    with np.errstate(all="ignore"):
        found = list(problem.diagnostics.assumptions(fit.solution, slopes_by_term(fit, str)))
    if not (found and found[0].pvalue < LEVEL):
        return []
    whole, terms = found[0], [c.name.partition(": ")[2] for c in found[1:] if c.pvalue < LEVEL]
    where = f" The test fails for {listing(terms)}." if terms else ""
    test = f"{whole.name} test, p {'< 0.001' if whole.pvalue < 0.001 else f'= {whole.pvalue:.3f}'}"
    return [f"Failed check ({test}). {whole.verdict}{where} {fit.family.wording.remedy}".strip()]
