"""Computes the tables of NOMREG, SPSS's multinomial logistic regression.

A *pattern*, which SPSS calls a subpopulation, is a set of cases that agree on every predictor.
"""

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
from fdrmodels.reporting.spss_tables.frames import significance
from fdrmodels.reporting.spss_tables.history import CaseCounts, History, Stage
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.reporting.spss_tables.variables import LIMITS
from fdrmodels.search.states import State

_TEST = ["Chi-Square", "df", "Sig."]
_CRITERIA = ["AIC", "BIC", "-2 Log Likelihood"]


def tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables that SPSS's NOMREG prints for a multinomial logistic model, by title.

    `history` lists the model at each step of the selection, and `fit` is the final one. With a
    robust covariance, every test is Wald's.
    """
    comparisons = _ModelComparisons(history, fit)
    frames = {"Case Processing Summary": _case_summary(history, fit)}
    if any(stage.method != "Enter" for stage in history.stages):
        frames["Step Summary"] = comparisons.step_summary()
    frames["Model Fitting Information"] = comparisons.fitting_information()
    if comparisons.robust_models is None:
        frames["Goodness-of-Fit"] = _goodness_of_fit(history, fit, comparisons.final.parameters)
    frames["Pseudo R-Square"] = comparisons.pseudo_rsquared()
    if comparisons.robust_models is None:
        frames["Likelihood Ratio Tests"] = comparisons.likelihood_ratios()
    else:
        frames["Wald Tests"] = comparisons.wald_tests(comparisons.robust_models)
    frames["Parameter Estimates"] = _parameter_estimates(history, fit)
    frames["Classification"] = _classification(fit)
    return frames


class _ModelComparisons:
    """Makes NOMREG's tables that set models side by side, each with its fit and a test.

    As in SPSS, -2 log likelihood has the multinomial constants of the covariate patterns.
    """

    def __init__(self, history: History, fit: Fit) -> None:
        self.history = history
        self.fit = fit
        self.problem = history.problem
        self.robust_models = RobustModels.of(history, fit)
        self.test_header = robust.WALD if self.robust_models else _TEST
        self.constant = _multinomial_constant(history)
        self.null = self.problem.null_state(history.tolerance)
        self.final = self._last_model(history.stages)

    def step_summary(self) -> pd.DataFrame:
        """Return SPSS NOMREG's table Step Summary, for a stepwise multinomial logistic regression.

        The first row is the model of the terms that were forced in. Each step then has a row, with
        the term that entered or left, the new model's -2 log likelihood (and AIC and BIC, if asked
        for), and the test of the step.
        """
        label = self.problem.layout.label
        stages = self.history.stages
        forced = [stage for stage in stages if stage.method == "Enter"]
        before = self._last_model(forced)
        effects = ", ".join(["Intercept", *map(label, before.span.terms)])
        rows = {(0, "Entered", effects): self._row(before)}
        for number, stage in enumerate(stages[len(forced) :], 1):
            after = self._model(stage.terms)
            if self.robust_models:
                test = robust.cells(self.robust_models.change(before, after))
            elif stage.test:
                test = _chi_square_cells(*stage.test)
            else:
                test = _likelihood_ratio(before, after)
            action = "Entered" if stage.entered else "Removed"
            moved = ", ".join(map(label, [*stage.entered, *stage.removed]))
            rows[number, action, moved] = self._row(after, test)
            before = after
        index = pd.MultiIndex.from_tuples(list(rows), names=["Model", "Action", "Effect"])
        return self._table(list(rows.values()), index)

    def fitting_information(self) -> pd.DataFrame:
        """Return SPSS NOMREG's table Model Fitting Information, for a multinomial logistic model.

        It has the -2 log likelihood (and AIC and BIC, if asked for) of the intercepts alone and of
        the final model, and the test between them: a likelihood ratio, or Wald's if the covariance
        is robust.
        """
        if self.robust_models:
            test = robust.cells(self.robust_models.overall(self.final))
        else:
            test = _likelihood_ratio(self.null, self.final)
        rows = [self._row(self.null), self._row(self.final, test)]
        return self._table(rows, pd.Index(["Intercept Only", "Final"], name="Model"))

    def pseudo_rsquared(self) -> pd.DataFrame:
        """Return a table of the multinomial model's pseudo R²: Cox-Snell, Nagelkerke, McFadden."""
        null = self.null.deviance
        final = self.final.deviance
        cox_snell, most_possible = -np.expm1(-np.array([null - final, null]) / self.problem.nobs)
        values = [cox_snell, cox_snell / most_possible, 1 - final / null]
        names = pd.Index(["Cox and Snell", "Nagelkerke", "McFadden"], name="Measure")
        return pd.DataFrame({"Value": values}, names)

    def likelihood_ratios(self) -> pd.DataFrame:
        """Return SPSS NOMREG's table Likelihood Ratio Tests, for the final multinomial model.

        The intercepts, and then each term, have a row with the -2 log likelihood of the model
        without them and the test against the final model. As in SPSS, a term has 0 df and no test
        if the model also has its interaction with a categorical variable, whose columns span the
        term's own.
        """
        layout = self.problem.layout
        inside = self.final.span.terms
        names = ["Intercept"]
        rows = [self._row_without_intercepts()]
        for term in sorted(inside):
            smaller = self._model(inside[layout.n_keep :])
            if not _is_contained(layout, layout.terms[term].tolist(), inside):
                smaller.remove(term)
            names.append(layout.label(term))
            rows.append(self._row(smaller, _likelihood_ratio(smaller, self.final)))
        return self._table(rows, pd.Index(names, name="Variable"))

    def wald_tests(self, models: RobustModels) -> pd.DataFrame:
        """Return a table with a robust Wald test of each term of the final multinomial model.

        `models` refits a model with the robust covariance. As in SPSS's NOMREG, a term has 0 df and
        no test if the model also has its interaction with a categorical variable.
        """
        layout = self.problem.layout
        inside = self.final.span.terms
        rows = {}
        for term in sorted(inside):
            if _is_contained(layout, layout.terms[term].tolist(), inside):
                rows[layout.label(term)] = [np.nan, 0, np.nan, np.nan]
            else:
                test = models.record(self.final).fit.test_of_terms([term])
                rows[layout.label(term)] = robust.cells(test)
        index = pd.Index(list(rows), name="Variable", dtype=object)
        return pd.DataFrame(list(rows.values()), index, robust.WALD, dtype=float)

    def _model(self, terms: Sequence[int]) -> State:
        """Return the fitted multinomial model of these `terms`, by number, and any forced in.

        The result is in the form that a stepwise search uses, which has the model's terms, deviance
        and number of parameters.
        """
        return self.problem.state(self.history.tolerance, terms=terms)

    def _last_model(self, stages: Sequence[Stage]) -> State:
        """Fit and return the multinomial model after the last of `stages`, a selection's steps.

        With no steps, it is the model of the intercepts and any terms forced into every model.
        """
        if not stages:
            return self._model([])
        return self._model(stages[-1].terms)

    def _criteria(self, deviance: float, parameters: int) -> list[float]:
        """Return the AIC, BIC and -2 log likelihood of a multinomial model, as in SPSS's NOMREG.

        The model has this `deviance` and this number of `parameters`. -2 log likelihood is the
        deviance plus a constant that comes from the multinomial coefficients.
        """
        minus_2ll = deviance + self.constant
        aic = minus_2ll + 2 * parameters
        bic = minus_2ll + np.log(self.problem.nobs) * parameters
        return [aic, bic, minus_2ll]

    def _row(self, model: State, test: Sequence[float] = ()) -> list[float]:
        """Return a multinomial `model`'s row of an SPSS table: AIC, BIC and -2 log likelihood.

        Those are followed by `test`, the statistic, df and p-value of a test, or by NaNs if it is
        empty.
        """
        if not test:
            test = [np.nan] * len(self.test_header)
        return [*self._criteria(model.deviance, model.parameters), *test]

    def _row_without_intercepts(self) -> list[float]:
        """Return the row for a multinomial model's intercepts in SPSS's Likelihood Ratio Tests.

        It has the AIC, BIC and -2 log likelihood of the final model refitted with no intercepts,
        and the chi-square, df and p-value of that loss. As in SPSS, nothing is lost and the df are
        0 if a term of the model is wholly categorical.
        """
        final = self.final
        if _is_contained(self.problem.layout, [], final.span.terms):
            deviance = final.deviance
            df = 0
        else:
            deviance = _deviance_without_intercepts(self.fit)
            df = self.problem.equations
        test = _chi_square_cells(max(deviance - final.deviance, 0.0), df)
        return [*self._criteria(deviance, final.parameters - df), *test]

    def _table(self, rows: Sequence[list[float]], index: pd.Index) -> pd.DataFrame:
        """Return one of SPSS NOMREG's tables of models, from its `rows` and their labels, `index`.

        A row has a model's AIC, BIC and -2 log likelihood, and then a test's statistic, df and
        p-value. AIC and BIC are dropped if the fit came from SPSS syntax that does not ask for
        them.
        """
        table = pd.DataFrame(list(rows), index, [*_CRITERIA, *self.test_header], dtype=float)
        output = self.history.output
        if output.statistics is None or output.asks("IC"):
            return table
        return table.drop(columns=["AIC", "BIC"])


def _chi_square_cells(statistic: float, df: float) -> list[float]:
    """Return a chi-square test as three cells of a table: `statistic`, `df` and the p-value.

    The p-value is NaN if `df` is 0.
    """
    return [statistic, df, float(significance(statistic / max(df, 1), df, np.inf))]


def _likelihood_ratio(one: State, other: State) -> list[float]:
    """Return the likelihood ratio chi-square between two nested models, its df and its p-value.

    `one` and `other` are the fitted models, in either order.
    """
    df = abs(one.parameters - other.parameters)
    return _chi_square_cells(abs(one.deviance - other.deviance), df)


def _is_contained(layout: Layout, variables: Sequence[int], inside: Sequence[int]) -> bool:
    """Say whether a model has the interaction of a given term with further, categorical variables.

    The given term is the product of the `variables` with these numbers (negative ones are padding),
    and with none it is the intercept. `inside` holds the numbers of the model's terms, and `layout`
    says which variables make up each.

    SPSS's NOMREG gives a categorical variable a column for every level, so such an interaction
    spans the given term's columns, and taking that term out costs no df.
    """
    powers = Counter(variable for variable in variables if variable >= 0)
    for term in inside:
        product = Counter(variable for variable in layout.terms[term].tolist() if variable >= 0)
        further = [layout.variables[variable] for variable in product - powers]
        if powers < product and all(variable.levels is not None for variable in further):
            return True
    return False


def _deviance_without_intercepts(fit: Fit) -> float:
    """Return the deviance of the multinomial model `fit`, refitted with no intercepts.

    The usual fitting routine always includes intercepts, so this model is fitted here, by BFGS.
    """
    design = fit.fitted.rows
    weights = design.weights_or_ones
    total = weights.sum()
    observed = design.y[:, None] == np.unique(design.y)
    root = np.sqrt(weights / total)[:, None]
    x = np.linalg.qr(fit.matrix(design)[:, 1:] * root)[0] / root  # orthonormal, to converge well
    shape = (x.shape[1], observed.shape[1] - 1)

    def loss_and_gradient(slopes: Array) -> tuple[float, Array]:
        """Return a no-intercept multinomial model's negative mean log likelihood, and its gradient.

        `slopes` is the flattened matrix of coefficients, (predictors, response levels less one),
        and the gradient is flattened likewise.
        """
        predictors = np.column_stack([x @ slopes.reshape(shape), np.zeros(len(x))])
        log_chances = log_softmax(predictors, axis=1)
        residuals = (np.exp(log_chances) - observed)[:, :-1]
        gradient = x.T @ (residuals * weights[:, None])
        return -weights @ log_chances[observed] / total, gradient.ravel() / total

    best = np.zeros(shape).ravel()
    if best.size:
        best = minimize(loss_and_gradient, best, jac=True, method="BFGS", tol=1e-9).x
    return 2 * total * loss_and_gradient(best)[0]


def _pattern_numbers(history: History) -> Array:
    """Return the number, from 0, of each row's covariate pattern (subpopulation) in SPSS's NOMREG.

    `history` holds the regression's data. Rows share a number if they agree on every predictor, or
    on the variables that the SPSS command gives for the purpose.
    """
    design = history.problem.rows
    if history.patterns is None:
        columns = np.array([column[:] for column in design.base]).reshape(-1, len(design))
        keys = pd.DataFrame(columns.T)
    else:
        keys = history.patterns.loc[design.index]
    if not keys.shape[1]:
        return np.zeros(len(design), dtype=int)
    return np.asarray(keys.reset_index(drop=True).groupby(list(keys)).ngroup())


def _sum_by_pattern(history: History, shares: Array) -> Array:
    """Return the weighted sums of `shares` over the rows of each covariate pattern.

    `shares` is (rows, response levels), such as indicators or fitted probabilities, and the result
    is (patterns, response levels). `history` holds a multinomial regression's data and case
    weights. A pattern is a set of rows that agree on every predictor.
    """
    patterns = _pattern_numbers(history)
    weights = history.problem.rows.weights_or_ones
    return np.column_stack([np.bincount(patterns, weights * share) for share in shares.T])


def _multinomial_constant(history: History) -> float:
    """Return what SPSS's NOMREG adds to a multinomial model's deviance to get -2 log likelihood.

    It is -2 times the sum, over the covariate patterns, of the log multinomial coefficient of the
    pattern's counts at each response level. `history` holds the regression's data and its command's
    keywords. With the keyword KERNEL the result is 0.
    """
    if history.output.asks("KERNEL"):
        return 0.0
    y = history.problem.rows.y
    cells = _sum_by_pattern(history, y[:, None] == np.unique(y))
    return -2 * float(gammaln(cells.sum(axis=1) + 1).sum() - gammaln(cells + 1).sum())


def _chances(fit: Fit) -> dict[Level, Array]:
    """Map each response level of the multinomial model `fit` to its rows' fitted probabilities."""
    design = fit.fitted.rows
    return fit.family.prediction.by_level(fit.solution.estimates, fit.matrix(design))


def _goodness_of_fit(history: History, fit: Fit, parameters: int) -> pd.DataFrame:
    """Return SPSS NOMREG's table of the Pearson and deviance tests of the multinomial model `fit`.

    They compare the observed and expected counts of each response level in each covariate pattern.
    `history` holds the regression's data, and `parameters` is the number that the model has
    estimated.
    """
    chances = np.column_stack(list(_chances(fit).values()))
    levels = np.arange(chances.shape[1])
    observed = _sum_by_pattern(history, history.problem.rows.y[:, None] == levels)
    expected = _sum_by_pattern(history, chances)
    df = len(observed) * (len(levels) - 1) - parameters

    possible = expected != 0  # separation can rule a cell out
    observed = observed[possible]
    expected = expected[possible]
    pearson = ((observed - expected) ** 2 / expected).sum()
    deviance = max(2 * xlogy(observed, observed / expected).sum(), 0.0)
    rows = [_chi_square_cells(pearson, df), _chi_square_cells(deviance, df)]
    return pd.DataFrame(rows, pd.Index(["Pearson", "Deviance"], name="Measure"), _TEST)


def _counts_of_response(fit: Fit) -> CaseCounts:
    """Return the weighted number of cases at each response level of `fit`, and the number missing.

    This is for SPSS's Case Processing Summary of a multinomial model that came from a formula, and
    not from SPSS syntax. The missing cases are the rows dropped for missing values. Their weights
    are not known, so in a weighted model that dropped any the number is NaN.
    """
    design = fit.fitted.rows
    levels = [str(level) for level in _chances(fit)]
    sizes = np.bincount(design.y.astype(int), design.weights_or_ones, len(levels))
    missing: float = design.origin.dropped
    if missing and design.weights is not None:
        missing = np.nan
    return CaseCounts({design.origin.response.label: dict(zip(levels, sizes))}, missing)


def _case_summary(history: History, fit: Fit) -> pd.DataFrame:
    """Return SPSS NOMREG's table Case Processing Summary, for the multinomial model `fit`.

    It counts the cases in each category of the response (and of each factor, for a fit from SPSS
    syntax), the valid, missing and total cases, and the covariate patterns. `history` holds the
    regression's data, and any counts that were made when the syntax ran.
    """
    counts = history.counts or _counts_of_response(fit)
    valid = history.problem.rows.weights_or_ones.sum()
    rows = {}
    for variable, sizes in counts.categories.items():
        for category, size in sizes.items():
            rows[variable, category] = [size, 100 * size / valid]
    rows["Cases", "Valid"] = [valid, 100.0]
    rows["Cases", "Missing"] = [counts.missing, np.nan]
    rows["Cases", "Total"] = [valid + counts.missing, np.nan]
    rows["Cases", "Subpopulation"] = [_pattern_numbers(history).max() + 1, np.nan]
    index = pd.MultiIndex.from_tuples(list(rows), names=["Variable", "Category"])
    return pd.DataFrame(list(rows.values()), index, ["N", "Marginal Percentage"], dtype=float)


def _spss_column_names(fit: Fit) -> list[str]:
    """Return SPSS NOMREG's names for the intercept and each predictor column of the model `fit`.

    An example is ``[male=0] * age``, for the product of a category's indicator and a number.
    """
    layout = fit.final.layout
    base_names = []
    for variable in layout.variables:
        name = variable.factor.label
        if variable.levels is None:
            base_names.append(name)
        else:
            base_names += [f"[{name}={suffix[1:-1]}]" for suffix in variable.suffixes]
    names = ["Intercept"]
    for column in fit.final.columns:
        bases = layout.parts[column].tolist()
        names.append(" * ".join(base_names[base] for base in bases if base >= 0))
    return names


def _parameter_estimates(history: History, fit: Fit) -> pd.DataFrame:
    """Return SPSS NOMREG's table Parameter Estimates, for the multinomial model `fit`.

    Each coefficient has a row, grouped by response level, with B, its standard error, its Wald
    test, and Exp(B) with confidence limits. `history` holds what the SPSS command asks for, which
    sets the confidence level and the style of the names.
    """
    estimates = fit.estimates
    final = fit.final
    n_coefficients = len(estimates.beta)
    nan_if_intercept = np.where(np.arange(n_coefficients) >= final.first_slope, 1, np.nan)
    limits = estimates.interval(1 - history.output.level / 100).T
    with np.errstate(over="ignore"):
        ratios = np.exp([estimates.params, *limits]) * nan_if_intercept
    columns = {"B": estimates.params, "Std. Error": estimates.bse, "Wald": estimates.tvalues**2}
    columns["df"] = np.ones(n_coefficients)
    if not robust.is_ordinary(fit):
        columns["df2"] = robust.coefficient_dfs(estimates)
    columns["Sig."] = estimates.pvalues
    columns |= dict(zip(["Exp(B)", *LIMITS], ratios))

    from_syntax = history.output.line is not None
    names = _spss_column_names(fit) if from_syntax else final.column_names
    index = pd.MultiIndex.from_arrays(
        [[str(level) for level in final.equation_of], np.repeat(names, len(final.equations))],
        names=[fit.problem.origin.response.label, "Variable"],
    )
    return pd.DataFrame(columns, index).iloc[final.by_equation]


def _classification(fit: Fit) -> pd.DataFrame:
    """Return SPSS's classification table for the multinomial model `fit`.

    It counts the cases by their observed response level (rows) and the level with the highest
    fitted probability (columns), with the percent predicted correctly for each level and overall.
    """
    design = fit.fitted.rows
    chances = _chances(fit)
    levels = [str(level) for level in chances]
    likeliest = np.argmax(list(chances.values()), axis=0)
    counts = np.zeros((len(levels), len(levels)))
    np.add.at(counts, (design.y.astype(int), likeliest), design.weights_or_ones)
    correct = np.append(counts.diagonal() / counts.sum(axis=1), counts.trace() / counts.sum())

    cells = np.vstack([counts, np.full(len(levels), np.nan)])
    index = pd.Index([*levels, "Overall Percentage"], name="Observed")
    table = pd.DataFrame(cells, index, [f"Predicted {level}" for level in levels])
    table["Percent Correct"] = 100 * correct
    return table
