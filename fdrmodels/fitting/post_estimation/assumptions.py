"""The assumptions that a summary always tests, because the coefficients' meaning rests on them.

Examples are a Cox model's proportional hazards and an ordinal model's proportional odds.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdrmodels._errors import joined
from fdrmodels._types import Array
from fdrmodels.families.checks import LEVEL, Check, medians
from fdrmodels.fitting.fit import Fit

_LEAST_SHOWN = 0.001  # of a p-value


def slopes_by_term(fit: Fit, label: Callable[[str], str]) -> dict[str, Array]:
    """Return the positions of each term's columns in a fit's model, not counting the intercept.

    The keys are the terms' names, each passed through the function `label`, which may reword it.
    """
    layout = fit.final.layout
    term_of_column = layout.term_of(fit.final.columns)
    return {
        label(layout.label(term)): np.flatnonzero(term_of_column == term)
        for term in dict.fromkeys(term_of_column)
    }


def failed_assumptions(fit: Fit) -> list[str]:
    """Test a fit's proportional hazards or proportional odds, and return a note if the test fails.

    The list has one note or none, and is empty for a model that assumes neither. The note says what
    is wrong, for which terms, and what to do. With imputations the median test counts. There is no
    test with sampling weights, nor of a model with no slopes or no converged, unpenalised
    estimates.
    """
    problem = fit.fitted
    solution = fit.solution
    if not problem.scheme.has_likelihood:
        return []
    if solution.estimates.penalised or not solution.columns or not solution.converged:
        return []
    terms = slopes_by_term(fit, str)
    with np.errstate(all="ignore"):
        pairs = zip(problem.members, solution.members)
        checks = medians(
            [list(member.diagnostics.assumptions(part, terms)) for member, part in pairs]
        )
    if checks and checks[0].pvalue < LEVEL:
        return [_failure_note(checks[0], checks[1:], fit.family.wording.remedy)]
    return []


def _failure_note(overall: Check, by_term: list[Check], remedy: str) -> str:
    """Return a summary's note that a model fails an assumption, such as proportional odds.

    `overall` is the test for the whole model, whose p-value and verdict are stated. The note names
    the terms whose own tests, `by_term`, have p < 0.05, and ends with the advice `remedy`.
    """
    if overall.pvalue < _LEAST_SHOWN:
        test = f"{overall.name} test, p < 0.001"
    else:
        test = f"{overall.name} test, p = {overall.pvalue:.3f}"
    # A term's check is named by the assumption, a colon, and the term.
    failing = [check.name.partition(": ")[2] for check in by_term if check.pvalue < LEVEL]
    where = ""
    if failing:
        where = f" The assumption is rejected for {joined(failing)}."
    return f"Failed check ({test}). {overall.verdict}{where} {remedy}".strip()
