"""The tables of NOMREG."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import gammaln, log_softmax, xlogy

from fdrmodels._types import Array
from fdrmodels.design.layout import Layout
from fdrmodels.families.concerns.prediction import Level
from fdrmodels.fitting.fit import Fit
from fdrmodels.reporting.spss_tables import robust
from fdrmodels.reporting.spss_tables.history import CaseCounts, History, significance
from fdrmodels.reporting.spss_tables.likelihood import LIMITS
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.search.states import State

_TEST = ["Chi-Square", "df", "Sig."]
_CRITERIA = ["AIC", "BIC", "-2 Log Likelihood"]


def tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of a multinomial model. With a robust covariance, every test is Wald's."""
    compared = _Comparisons(history, fit)
    found = {"Case Processing Summary": _case_summary(history, fit)}
    if any(stage.method != "Enter" for stage in history.stages):
        found["Step Summary"] = compared.steps()
    found["Model Fitting Information"] = compared.fitting_information()
    if compared.models is None:
        found["Goodness-of-Fit"] = _goodness_of_fit(history, fit, compared.final.parameters)
    found["Pseudo R-Square"] = compared.shares_explained()
    if compared.models is None:
        found["Likelihood Ratio Tests"] = compared.likelihood_ratios()
    else:
        found["Wald Tests"] = compared.wald_tests(compared.models)
    found["Parameter Estimates"] = _estimates(history, fit)
    found["Classification"] = _classified(fit)
    return found


class _Comparisons:
    """The tables that set models side by side, each with its -2 log likelihood and a test.

    As in SPSS, -2 log likelihood has the multinomial constants of the covariate patterns.
    """

    def __init__(self, history: History, fit: Fit) -> None:
        self.history, self.fit, self.problem = history, fit, history.problem
        self.models = RobustModels.of(history, fit)
        self.constant = _constant(history)
        self.null = self.problem.null_state(history.tolerance)
        self.final = self._model(history.stages[-1].terms if history.stages else [])

    def _model(self, terms: Sequence[int]) -> State:
        return self.problem.state(self.history.tolerance, terms=terms)

    def _criteria(self, deviance: float, parameters: int) -> list[float]:
        minus_2ll = deviance + self.constant
        penalties = (2, np.log(self.problem.nobs), 0)
        return [minus_2ll + penalty * parameters for penalty in penalties]

    def _row(self, model: State, test: Sequence[float] = ()) -> list[float]:
        blank = [np.nan] * len(robust.WALD if self.models else _TEST)
        return [*self._criteria(model.deviance, model.parameters), *(test or blank)]

    def _table(self, rows: Sequence[list[float]], index: pd.Index) -> pd.DataFrame:
        columns = [*_CRITERIA, *(robust.WALD if self.models else _TEST)]
        table = pd.DataFrame(list(rows), index, columns, dtype=float)
        output = self.history.output
        if output.statistics is None or output.asks("IC"):
            return table
        return table.drop(columns=["AIC", "BIC"])

    def steps(self) -> pd.DataFrame:
        """Step Summary: the forced model, and then each move with the test that made it."""
        label, stages = self.problem.layout.label, self.history.stages
        forced = [stage for stage in stages if stage.method == "Enter"]
        before = self._model(forced[-1].terms if forced else [])
        effects = ", ".join(["Intercept", *map(label, before.span.terms)])
        rows = {(0, "Entered", effects): self._row(before)}
        for number, stage in enumerate(stages[len(forced) :], 1):
            after = self._model(stage.terms)
            if self.models:
                test = robust.cells(self.models.change(before, after))
            else:
                test = _chi_square(*stage.test) if stage.test else _ratio(before, after)
            action = "Entered" if stage.entered else "Removed"
            moved = ", ".join(map(label, [*stage.entered, *stage.removed]))
            rows[number, action, moved] = self._row(after, test)
            before = after
        index = pd.MultiIndex.from_tuples(list(rows), names=["Model", "Action", "Effect"])
        return self._table(list(rows.values()), index)

    def fitting_information(self) -> pd.DataFrame:
        """Model Fitting Information: the final model against the intercepts alone."""
        if self.models:
            test = robust.cells(self.models.overall(self.final))
        else:
            test = _ratio(self.null, self.final)
        rows = [self._row(self.null), self._row(self.final, test)]
        return self._table(rows, pd.Index(["Intercept Only", "Final"], name="Model"))

    def shares_explained(self) -> pd.DataFrame:
        """Pseudo R-Square."""
        null, final = self.null.deviance, self.final.deviance
        explained, most = -np.expm1(-np.array([null - final, null]) / self.problem.nobs)
        names = pd.Index(["Cox and Snell", "Nagelkerke", "McFadden"], name="Measure")
        return pd.DataFrame({"Value": [explained, explained / most, 1 - final / null]}, names)

    def likelihood_ratios(self) -> pd.DataFrame:
        """Likelihood Ratio Tests: the final model without its intercepts, and without each term."""
        layout, final = self.problem.layout, self.final
        deviance, lost = final.deviance, 0
        if not _is_contained(layout, [], final.span.terms):
            deviance, lost = _deviance_without_intercepts(self.fit), self.problem.equations
        test = _chi_square(max(deviance - final.deviance, 0.0), lost)
        names, rows = ["Intercept"], [[*self._criteria(deviance, final.parameters - lost), *test]]
        for term in sorted(final.span.terms):
            smaller = self._model(final.span.terms[layout.n_keep :])
            if not _is_contained(layout, layout.terms[term].tolist(), final.span.terms):
                smaller.remove(term)
            names.append(layout.label(term))
            rows.append(self._row(smaller, _ratio(smaller, final)))
        return self._table(rows, pd.Index(names, name="Variable"))

    def wald_tests(self, models: RobustModels) -> pd.DataFrame:
        """Wald Tests: each term of the final model, unless a product with a factor contains it."""
        layout, inside = self.problem.layout, self.final.span.terms
        rows = {}
        for term in sorted(inside):
            if _is_contained(layout, layout.terms[term].tolist(), inside):
                rows[layout.label(term)] = [np.nan, 0, np.nan, np.nan]
            else:
                test = models.record(self.final).fit.test_of_terms([term])
                rows[layout.label(term)] = robust.cells(test)
        index = pd.Index(list(rows), name="Variable", dtype=object)
        return pd.DataFrame(list(rows.values()), index, robust.WALD, dtype=float)


def _chi_square(statistic: float, df: float) -> list[float]:
    return [statistic, df, float(significance(statistic / max(df, 1), df, np.inf))]


def _ratio(one: State, other: State) -> list[float]:
    """The likelihood ratio test between two nested models."""
    return _chi_square(abs(one.deviance - other.deviance), abs(one.parameters - other.parameters))


def _is_contained(layout: Layout, variables: Sequence[int], inside: Sequence[int]) -> bool:
    """Whether a model has the product of these variables with some further factors.

    SPSS gives a factor a column for every level, so that product spans the variables' own columns,
    and taking them out costs no df. No variables stand for the intercept, which any factor spans.
    """
    own = Counter(variable for variable in variables if variable >= 0)
    for term in inside:
        other = Counter(variable for variable in layout.terms[term].tolist() if variable >= 0)
        if own < other and all(layout.variables[v].levels is not None for v in other - own):
            return True
    return False


def _deviance_without_intercepts(fit: Fit) -> float:
    """The deviance of the final model's slopes alone, which no multinomial problem can hold."""
    design = fit.fitted.rows
    weights, total = design.weights_or_ones, design.weights_or_ones.sum()
    observed = design.y[:, None] == np.unique(design.y)
    root = np.sqrt(weights / total)[:, None]
    x = np.linalg.qr(fit.matrix(design)[:, 1:] * root)[0] / root  # orthonormal, to converge well
    shape = x.shape[1], observed.shape[1] - 1

    def loss_and_gradient(slopes: Array) -> tuple[float, Array]:
        predictors = np.column_stack([x @ slopes.reshape(shape), np.zeros(len(x))])
        log_chances = log_softmax(predictors, axis=1)
        residuals = (np.exp(log_chances) - observed)[:, :-1]
        gradient = x.T @ (residuals * weights[:, None])
        return -weights @ log_chances[observed] / total, gradient.ravel() / total

    best = np.zeros(shape).ravel()
    if best.size:
        best = minimize(loss_and_gradient, best, jac=True, method="BFGS", tol=1e-9).x
    return 2 * total * loss_and_gradient(best)[0]


def _patterns(history: History) -> Array:
    """The number of each row's subpopulation, from 0: rows in one agree on every predictor."""
    design = history.problem.rows
    if history.patterns is None:
        columns = np.array([column[:] for column in design.base]).reshape(-1, len(design))
        keys = pd.DataFrame(columns.T)
    else:
        keys = history.patterns.loc[design.index]
    if not keys.shape[1]:
        return np.zeros(len(design), dtype=int)
    return np.asarray(keys.reset_index(drop=True).groupby(list(keys)).ngroup())


def _by_pattern(history: History, shares: Array) -> Array:
    """Add up each row's shares of the levels (rows, levels) over the cases of each pattern."""
    patterns, weights = _patterns(history), history.problem.rows.weights_or_ones
    return np.column_stack([np.bincount(patterns, weights * share) for share in shares.T])


def _constant(history: History) -> float:
    """-2 times the log of the number of ways in which each pattern's cases could fall."""
    if history.output.asks("KERNEL"):
        return 0.0
    y = history.problem.rows.y
    cells = _by_pattern(history, y[:, None] == np.unique(y))
    return -2 * float(gammaln(cells.sum(axis=1) + 1).sum() - gammaln(cells + 1).sum())


def _chances(fit: Fit) -> dict[Level, Array]:
    """Each level's fitted probability in each row analysed."""
    design = fit.fitted.rows
    return fit.family.prediction.by_level(fit.solution.estimates, fit.matrix(design))


def _goodness_of_fit(history: History, fit: Fit, parameters: int) -> pd.DataFrame:
    """Pearson's statistic and the deviance, over the table of patterns by levels."""
    chances = np.column_stack(list(_chances(fit).values()))
    levels = np.arange(chances.shape[1])
    observed = _by_pattern(history, history.problem.rows.y[:, None] == levels)
    expected = _by_pattern(history, chances)
    df = len(observed) * (len(levels) - 1) - parameters
    possible = expected != 0  # separation can rule a cell out
    observed, expected = observed[possible], expected[possible]
    pearson = ((observed - expected) ** 2 / expected).sum()
    deviance = max(2 * xlogy(observed, observed / expected).sum(), 0.0)
    rows = [_chi_square(pearson, df), _chi_square(deviance, df)]
    return pd.DataFrame(rows, pd.Index(["Pearson", "Deviance"], name="Measure"), _TEST)


def _counts_of_response(fit: Fit) -> CaseCounts:
    """The counts for a model from a formula, which does not know the weights of dropped rows."""
    design = fit.fitted.rows
    levels = list(map(str, _chances(fit)))
    sizes = np.bincount(design.y.astype(int), design.weights_or_ones, len(levels))
    missing: float = design.origin.dropped
    if missing and design.weights is not None:
        missing = np.nan
    return CaseCounts({design.origin.response.label: dict(zip(levels, sizes))}, missing)


def _case_summary(history: History, fit: Fit) -> pd.DataFrame:
    counts = history.counts or _counts_of_response(fit)
    valid = history.problem.rows.weights_or_ones.sum()
    rows = {
        (variable, category): [size, 100 * size / valid]
        for variable, sizes in counts.categories.items()
        for category, size in sizes.items()
    }
    rows["Cases", "Valid"] = [valid, 100.0]
    rows["Cases", "Missing"] = [counts.missing, np.nan]
    rows["Cases", "Total"] = [valid + counts.missing, np.nan]
    rows["Cases", "Subpopulation"] = [_patterns(history).max() + 1, np.nan]
    index = pd.MultiIndex.from_tuples(list(rows), names=["Variable", "Category"])
    return pd.DataFrame(list(rows.values()), index, ["N", "Marginal Percentage"], dtype=float)


def _row_names(fit: Fit) -> list[str]:
    """SPSS's names for the columns of a syntax's model, as in ``[male=0] * age``."""
    layout, bases = fit.final.layout, []
    for variable in layout.variables:
        name = variable.factor.label
        if variable.levels is None:
            bases.append(name)
        else:
            bases += [f"[{name}={suffix[1:-1]}]" for suffix in variable.suffixes]
    products = (layout.parts[column].tolist() for column in fit.final.columns)
    return ["Intercept", *(" * ".join(bases[b] for b in parts if b >= 0) for parts in products)]


def _estimates(history: History, fit: Fit) -> pd.DataFrame:
    estimates, final = fit.estimates, fit.final
    slope = np.where(np.arange(len(estimates.beta)) >= final.first_slope, 1, np.nan)
    limits = estimates.interval(1 - history.output.level / 100).T
    with np.errstate(over="ignore"):
        ratios = np.exp([estimates.params, *limits]) * slope
    columns = {"B": estimates.params, "Std. Error": estimates.bse, "Wald": estimates.tvalues**2}
    columns["df"] = np.ones(len(slope))
    if not robust.is_ordinary(fit):
        columns["df2"] = robust.coefficient_dfs(estimates)
    columns["Sig."] = estimates.pvalues
    columns |= dict(zip(["Exp(B)", *LIMITS], ratios))
    from_syntax = history.output.line is not None
    names = _row_names(fit) if from_syntax else final.column_names
    levels = [list(map(str, final.equation_of)), np.repeat(names, len(final.equations))]
    index = pd.MultiIndex.from_arrays(levels, names=[fit.problem.origin.response.label, "Variable"])
    return pd.DataFrame(columns, index).iloc[final.by_equation]


def _classified(fit: Fit) -> pd.DataFrame:
    design, chances = fit.fitted.rows, _chances(fit)
    levels, counts = list(map(str, chances)), np.zeros((len(chances),) * 2)
    likeliest = np.argmax(list(chances.values()), axis=0)
    np.add.at(counts, (design.y.astype(int), likeliest), design.weights_or_ones)
    right = np.append(counts.diagonal() / counts.sum(axis=1), counts.trace() / counts.sum())
    cells = np.vstack([counts, np.full(len(levels), np.nan)])
    index = pd.Index([*levels, "Overall Percentage"], name="Observed")
    table = pd.DataFrame(cells, index, [f"Predicted {level}" for level in levels])
    return table.assign(**{"Percent Correct": 100 * right})
