"""The tests of `Hypotheses`, under the names and in the classes that statsmodels gives them.

A result and its `refit` both answer through `ContrastTests`. This module is slow to import.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats import contrast

from fdrmodels._errors import FDRModelsError, nearest, warn
from fdrmodels._numbers import count, probability
from fdrmodels._types import Array
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.patsy_design import Hypothesis, constraint
from fdrmodels.families.hypotheses import Combinations, Hypotheses, JointTest


class _EachResults(contrast.ContrastResults):
    """statsmodels' table of t or z tests, filled with our statistics, p-values and intervals.

    Parameters
    ----------
    tests : the estimate and the test of each statement of a hypothesis.
    use_t : whether the statistics are shown as t, and not as z.
    """

    def __init__(self, tests: Combinations, use_t: bool) -> None:
        errors = tests.errors
        statistics = tests.statistics
        if len(statistics) == 1:  # statsmodels gives a single test's figures the shape (1, 1)
            errors = errors[None]
            statistics = statistics[None]
        if use_t:
            df = tests.dfs
            if (df == df[0]).all():
                df = df[0]
            super().__init__(t=statistics, df_denom=df, effect=tests.effects, sd=errors)
        else:
            super().__init__(
                statistic=statistics, distribution="norm", effect=tests.effects, sd=errors
            )
        self.pvalue = np.squeeze(tests.pvalues)
        self._tests = tests

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the limits, at confidence 1 - `alpha`, of each contrast in a table of t tests.

        The result has a row for each contrast of the coefficients: its lower and its upper limit.
        """
        return self._tests.interval(alpha)


class _JointResults(contrast.ContrastResults):
    """statsmodels' result of an F or chi-square test, with our p-value and the test's own name.

    Parameters
    ----------
    test : the joint test.
    use_f : whether the statistic is shown as an F, and not as a chi-square.
    scalar : whether it is a number. If not, it is an array (1, 1), as in older statsmodels.
    """

    def __init__(self, test: JointTest, use_f: bool, scalar: bool) -> None:
        value = test.fvalue if use_f else test.statistic
        statistic = value if scalar else np.array([[value]])
        if use_f:
            super().__init__(F=statistic, df_num=test.df, df_denom=test.df_den)
        else:
            super().__init__(statistic=statistic, df_denom=test.df, distribution="chi2")
        self.pvalue = np.squeeze(test.pvalue)
        self._kind = test.kind

    def summary(self, *args: object, **kwargs: object) -> str:
        """Return statsmodels' line about a joint test, with its true name in place of "Wald".

        The test may be a likelihood ratio, for instance. The arguments are passed to statsmodels.
        """
        return super().summary(*args, **kwargs).replace("Wald", self._kind)


@dataclass(frozen=True)
class ContrastTests:
    """statsmodels' methods for testing coefficients, answered by our own tests. They need no rows.

    A keyword that names another covariance or distribution, such as ``cov_p``, is obeyed: that
    test is statsmodels' own, on our coefficients.

    Attributes
    ----------
    hypotheses : makes the tests, with the fit's covariance and degrees of freedom.
    final : the selected model's terms, and the names of its coefficients.
    """

    hypotheses: Hypotheses
    final: FinalDesign

    @property
    def use_t(self) -> bool:
        """Whether the fit's coefficients are tested by t, and not by the normal distribution."""
        return bool(np.isfinite(self.hypotheses.estimates.df))

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> contrast.ContrastResults:
        """Test each contrast of a linear hypothesis by itself, and return statsmodels' table.

        `r_matrix` is the hypothesis: text such as "a = b", a matrix of contrasts, or that matrix
        and its null values. If `cov_p` or `use_t` asks for another covariance or distribution than
        the fit's, statsmodels makes the test. Raises an FDRModelsError if a contrast has no
        standard error.
        """
        contrasts, values = self._testable(r_matrix)
        if self._is_our_covariance(cov_p) and use_t in (None, self.use_t):
            tests = self.hypotheses.one_at_a_time(contrasts, values.ravel())
            return _EachResults(tests, self.use_t)
        return self.plain_results().t_test((contrasts, values), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> contrast.ContrastResults:
        """Test a linear hypothesis's contrasts jointly, and return statsmodels' F or chi-square.

        Raises an FDRModelsError if the data cannot support the test.

        Parameters
        ----------
        r_matrix : the hypothesis: text such as "a = b, c = 0", a matrix of contrasts, or that
            matrix and its null values.
        cov_p, invcov, df_constraints : as in statsmodels, which makes the test itself if any is
            given. The exception is a `cov_p` that equals the fit's own covariance.
        use_f : True for an F, False for a chi-square, or None for an F if its df are finite.
        scalar : if False, the statistic is an array (1, 1) and not a number.
        """
        contrasts, values = self._testable(r_matrix)
        scalar = scalar is not False
        if not self._is_our_covariance(cov_p) or invcov is not None or df_constraints is not None:
            return self.plain_results().wald_test(
                (contrasts, values), cov_p, invcov, use_f, df_constraints, scalar
            )
        test = self._joint(contrasts, values.ravel(), use_f)
        if np.isnan(test.statistic):
            raise self._no_joint_test(test)
        shown_as_f = use_f or bool(np.isfinite(test.df_den))
        return _JointResults(test, shown_as_f, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> contrast.WaldTestResults:
        """Test that each term's coefficients are all 0, and return statsmodels' table of the tests.

        A term that has no test gets NaN.

        Parameters
        ----------
        skip_single : whether to leave out the terms that have only one coefficient.
        extra_constraints : further hypotheses to test, each with a name for its row.
        combine_terms : pieces of text. Each adds one test of all the terms whose names contain it.
        scalar : accepted as in statsmodels, but ignored: the statistics are always numbers.
        """
        named_hypotheses = self._hypotheses_of_terms(skip_single, combine_terms or [])
        named_hypotheses.extend(extra_constraints or [])
        tests = []
        for _, hypothesis in named_hypotheses:
            contrasts, values = constraint(hypothesis, self.final.names)
            tests.append(self._joint(contrasts, values.ravel(), None))
        use_f = self.use_t or any(np.isfinite(test.df_den) for test in tests)
        return _table_of_tests([name for name, _ in named_hypotheses], tests, use_f)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare each pair of a factor's levels, with p-values adjusted for the number of pairs.

        Returns statsmodels' object for such comparisons, whose ``result_frame`` has a row for each.

        Parameters
        ----------
        term_name : the factor, which must be a main effect in the model.
        method : one or more of statsmodels' adjustments. The default, "hs", is Holm-Šidák.
        alpha : the level at which an adjusted p-value rejects.
        factor_labels : a label for each level, to show in place of the levels themselves.
        """
        levels, coding = self._coding_of(term_name)
        if factor_labels is not None:
            if len(factor_labels) != len(levels):
                raise FDRModelsError(
                    f"{term_name} has {len(levels)} levels. Give a label for each."
                )
            levels = factor_labels
        pairs = list(combinations(range(len(levels)), 2))
        labels = [f"{levels[later]}-{levels[earlier]}" for earlier, later in pairs]
        contrasts = np.zeros((len(pairs), len(self.final.names)))
        places = self.final.coefficients_by_term[term_name]
        contrasts[:, places] = [coding[later] - coding[earlier] for earlier, later in pairs]
        table = contrast.t_test_multi(self, contrasts, method, alpha, contrast_names=labels)
        return contrast.MultiCompResult(
            result_frame=table,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    def plain_results(self) -> LikelihoodModelResults:
        """Return the fit's coefficients and covariance as a plain statsmodels results object.

        Its tests are statsmodels' own, without this package's allowance for few clusters or for
        imputing. It has no data: its model is a stub that holds only the coefficients' names.
        """
        estimates = self.hypotheses.estimates
        names = self.final.names
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        results = LikelihoodModelResults(model, estimates.beta, estimates.root @ estimates.root.T)
        results.df_resid = estimates.df_denom
        results.use_t = self.use_t
        return results

    def _testable(self, r_matrix: Hypothesis) -> tuple[Array, Array]:
        """Return the matrix R and the column q of a user's linear hypothesis, R b = q.

        `r_matrix` is text such as "a = b", a matrix, or the pair (R, q). Raises an FDRModelsError
        if any row's contrast has no standard error.
        """
        contrasts, values = constraint(r_matrix, self.final.names)
        if self.hypotheses.estimates.withheld(contrasts).any():
            raise FDRModelsError(
                "This hypothesis has no test: its estimate is infinite, not estimable, or rests on "
                "a single case or cluster. See the summary's warning, and test other terms."
            )
        return contrasts, values

    def _is_our_covariance(self, cov_p: ArrayLike | None) -> bool:
        """Test whether `cov_p`, a covariance matrix given for a test, is None or the fit's own.

        statsmodels' ``anova_lm`` hands a fit its own covariance back, and must still get this
        package's tests.
        """
        if cov_p is None:
            return True
        given = np.asarray(cov_p)
        ours = self.hypotheses.estimates.covariance
        if given.shape != ours.shape:
            return False
        return np.allclose(given, ours, rtol=1e-12, atol=0, equal_nan=True)

    def _hypotheses_of_terms(
        self, skip_single: bool, combine_terms: Sequence[str]
    ) -> list[tuple[str, Hypothesis]]:
        """Return a name and the contrasts for testing each term, starting with any intercept.

        With `skip_single`, terms of one coefficient are left out. Each text in `combine_terms` adds
        the contrasts of all the terms whose names contain it, and is an error if there are none.
        """
        identity = np.eye(len(self.final.names))
        terms = self.final.coefficients_by_term
        if self.final.layout.intercept:
            terms = {self.final.layout.intercept: list(range(self.final.first_slope)), **terms}
        named_hypotheses: list[tuple[str, Hypothesis]] = []
        for name, places in terms.items():
            if len(places) > 1 or not skip_single:
                named_hypotheses.append((name, identity[places]))
        for part in combine_terms:
            combined_places: list[int] = []
            for name, places in terms.items():
                if part in name:
                    combined_places.extend(places)
            if not combined_places:
                raise FDRModelsError(f"No term of the model has {part!r}. {nearest(part, terms)}")
            named_hypotheses.append((part, identity[combined_places]))
        return named_hypotheses

    def _joint(self, contrasts: Array, values: Array, use_f: bool | None) -> JointTest:
        """Return the joint test that `contrasts` times the coefficients equal `values`.

        It is the test that the model's summary gives, which allows for few clusters. But if the
        model was fitted with statsmodels' keyword ``cov_type`` or ``use_t``, it is statsmodels'
        large-sample test, with a warning if the two differ. `use_f` is True for an F, False for a
        chi-square, or None for whichever the fit uses.
        """
        test = self.hypotheses.jointly(contrasts, values)
        if self.hypotheses.estimates.as_statsmodels:
            large_sample = self.hypotheses.in_large_samples().jointly(contrasts, values)
            if np.isfinite(large_sample.statistic) and large_sample != test:
                warn_of_large_sample_test(test)
            test = large_sample
            if use_f is None:
                use_f = self.use_t
            if use_f:
                return self._as_statsmodels_f(test)
        if use_f is False:
            return test._replace(statistic=test.fvalue * test.df, df_den=np.inf)
        return test

    def _as_statsmodels_f(self, test: JointTest) -> JointTest:
        """Restate a joint `test` of coefficients as an F with statsmodels' denominator df.

        Those are the residual df, or the number of clusters less 1. Raises an FDRModelsError for a
        model loaded from an older file that does not hold that number.
        """
        df_denom = self.hypotheses.estimates.df_denom
        if np.isnan(df_denom):
            raise FDRModelsError(
                "An F test needs the number of clusters, which this older model file does not "
                "hold. Use wald_test(), or fit and save the model again."
            )
        return test._replace(statistic=test.fvalue, df_den=df_denom)

    def _no_joint_test(self, test: JointTest) -> FDRModelsError:
        """Return the error that explains why a joint `test` of coefficients has no statistic.

        The cause is too few clusters or cases for a robust test, a perfect fit, or lasso estimates.
        """
        if self.hypotheses.estimates.classical:
            return FDRModelsError(
                "There is no test: the model leaves no residual variance, or has only the lasso's "
                "estimates. Pick a smaller model with at()."
            )
        return FDRModelsError(
            f"Too few clusters or cases carry these {test.df} hypotheses to test them "
            "together. Test fewer at a time."
        )

    def _coding_of(self, term_name: str) -> tuple[Sequence[object], Array]:
        """Return a factor's levels, and its matrix of contrasts (levels, coefficients).

        Raises an FDRModelsError unless `term_name` is a categorical main effect in the model, with
        one coefficient for each of its contrasts.
        """
        layout = self.final.layout
        terms = self.final.coefficients_by_term
        if term_name not in terms:
            raise FDRModelsError(f"{term_name!r} is not in the model. {nearest(term_name, terms)}")
        labels = [layout.label(term) for term in range(len(layout.terms))]
        numbers = layout.terms[labels.index(term_name)]
        factor, *others = (layout.variables[number] for number in numbers if number >= 0)
        if others or factor.levels is None or len(terms[term_name]) != len(factor.suffixes):
            raise FDRModelsError(
                f"t_test_pairwise needs a factor with one coefficient for each of its contrasts, "
                f"and {term_name} is not one. Write each comparison out for t_test()."
            )
        return factor.levels, np.asarray(factor.contrast)


def _table_of_tests(
    names: list[str], tests: list[JointTest], use_f: bool
) -> contrast.WaldTestResults:
    """Return statsmodels' table of joint `tests` of coefficients, in rows labelled by `names`.

    With `use_f` every statistic is shown as an F, with its denominator's df. Otherwise they are
    chi-squares.
    """
    columns = {
        "statistic": [test.statistic for test in tests],
        "pvalue": [test.pvalue for test in tests],
        "df_constraint": [test.df for test in tests],
    }
    distribution = "chi2"
    if use_f:
        distribution = "F"
        columns["statistic"] = [test.fvalue for test in tests]
        columns["df_denom"] = [test.df_den for test in tests]
    return contrast.WaldTestResults(None, distribution, None, table=pd.DataFrame(columns, names))


def warn_of_large_sample_test(safe: JointTest | None) -> None:
    """Warn that statsmodels' large-sample test of some coefficients rejects too often here.

    The user gets that test by fitting with ``cov_type`` or ``use_t``. `safe` is the test of the
    same hypothesis that the model's summary gives, which allows for few clusters or cases. The
    warning quotes it, or says that there is none if it is None or has no statistic.
    """
    if safe is None or np.isnan(safe.statistic):
        ours = "The summary and the report withhold this test"
    else:
        ours = (
            f"The summary and the report allow for that, and give F({count(safe.df)}, "
            f"{count(safe.df_den)}), p = {probability(safe.pvalue)}"
        )
    warn(
        "With cov_type or use_t this is statsmodels' large-sample test, which rejects too often "
        f"where so few clusters or cases carry it. {ours}. For one test throughout, use groups= "
        "or test='robust' in place of cov_type."
    )
