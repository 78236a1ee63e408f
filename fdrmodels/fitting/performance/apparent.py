"""A model's apparent performance: that on the rows that it was fitted to, which flatters it."""

from __future__ import annotations

from collections.abc import Iterator

from fdrmodels._errors import FDRModelsError
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import clusters_of_covariance, takes_rows_as_dependent
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference.measures import no_error, over_imputations


def fitted_rows(fit: Fit, purpose: str) -> Iterator[tuple[Problem, Predicted]]:
    """Yield the rows that a model was fitted to, and its predictions for them.

    With imputation there is a pair for each imputed data set, predicted by the fit to that data
    set. Raises an FDRModelsError, which names `purpose`, unless the rows are complete and in
    memory.
    """
    for problem, solution in zip(fit.fitted.members, fit.solution.members):
        design = problem.complete(purpose)
        x = fit.matrix(design)
        yield problem, problem.performance.predicted(x, design.offset, solution.estimates)


def with_their_clusters(fit: Fit, purpose: str) -> list[tuple[Problem, Predicted]]:
    """Return the pairs that `fitted_rows` yields, in the form that their intervals need.

    That is, the rows have any clusters that the fit was given only for its covariance.
    """
    pairs = []
    for problem, predicted in fitted_rows(fit, purpose):
        clusters = clusters_of_covariance(problem, fit.plan)
        if clusters is not None:
            problem = problem.on(problem.rows.in_clusters(clusters))
        pairs.append((problem, predicted))
    return pairs


def discrimination(fit: Fit) -> dict[str, float]:
    """Return a model's apparent AUC or concordance with its 95% limits, by name.

    The limits of "auc" are "auc_lower" and "auc_upper". They take the predictions as given, and so
    ignore the selection and the fitting. Imputations are pooled by Rubin's rules. The result is
    empty for a model that has neither measure, or whose rows are not in memory.
    """
    if not {"probabilities", "survival"} & set(fit.family.offers):
        return {}
    try:
        rows = with_their_clusters(fit, "The AUC")
    except FDRModelsError:
        return {}
    by_imputation = [problem.performance.discrimination(predicted) for problem, predicted in rows]
    first_problem, _ = rows[0]
    figures: dict[str, float] = {}
    for name in by_imputation[0]:
        measure = over_imputations([measures[name] for measures in by_imputation])
        if takes_rows_as_dependent(fit.plan["cov_type"]) and first_problem.scheme.is_simple:
            measure = measure._replace(error=no_error)  # for serial or two-way dependence
        figures |= dict(zip([name, f"{name}_lower", f"{name}_upper"], measure.with_interval()))
    return figures
