"""The robust test, pooled over imputations.

In each imputation a term's covariance is scaled so that it gives that imputation's own robust
statistic. Those covariances are then pooled, on the robust test's df.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.pooled.state import PooledState, TermEstimates
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import HEAVY, HeavyUnits, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest

_MOST_NAMED = 3  # of the rows or clusters that give much of a variance
_LARGEST_F = 1e100  # stands in for the infinite statistic of a perfect fit
_NUDGE = 0.01  # added to two chi-squares, so that their ratio stays stable where both are near 0


class PooledRobustTester(RobustTester):
    """Makes a search's robust tests after multiple imputation, by pooling each imputation's own.

    Parameters
    ----------
    state : the search's model, in every imputation.
    members : the robust tester of each imputation.
    """

    batch = 1

    def __init__(self, state: PooledState, members: Sequence[RobustTester]) -> None:
        self.state = state
        self.members = members

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return the sandwich-variance test of each numbered term, pooled over the imputations.

        The `terms` are tested for joining the model if `entering`, and else for leaving it.
        """
        by_imputation = [member.robust_tests(terms, entering) for member in self.members]
        return [self._pooled(tests, entering) for tests in zip(*by_imputation)]

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """Return, for each of the model's `terms`, its robust test and a leave-one-out check.

        The test is for removal, with a sandwich variance, pooled over the imputations. The check
        names the row whose omission weakens the term most, with the term's chi-square without and
        with it. Each imputation has its own, so it gives the commonest row and the median
        chi-squares.
        """
        by_imputation = [member.diagnose(terms) for member in self.members]
        diagnoses = []
        for of_one_term in zip(*by_imputation):
            tests, leave_one_outs = zip(*of_one_term)
            diagnoses.append((self._pooled(tests, entering=False), _typical(leave_one_outs)))
        return diagnoses

    def _pooled(self, tests: Sequence[RobustTest], entering: bool) -> RobustTest:
        """Pool one term's sandwich-variance `tests`, one from each imputation, into a single test.

        They are tests for joining the model if `entering`, and else for leaving it. Any likelihood
        ratio tests that go with them are pooled in the same way.
        """
        term = tests[0].term
        effects = self.state.effects(np.array([term]), entering)
        walds = [test.wald for test in tests]
        pooled_wald = replace(
            _matched(effects, walds, self.state.complete_df),
            inflation=float(np.mean([wald.inflation for wald in walds])),
            heavy=_heavy_on_average(walds),
        )
        ratios = [test.ratio for test in tests if test.ratio]
        if not ratios:
            return RobustTest(term, pooled_wald)
        return RobustTest(term, pooled_wald, _matched(effects, ratios, self.state.complete_df))

    def meats(self, directions: list[Array], power: float) -> NoReturn:
        """Raise a TypeError, whatever the arguments: a sandwich covariance's middle is not pooled.

        Each imputed data set has its own sandwich, and Rubin's rules combine the finished
        covariances.
        """
        raise TypeError("a sandwich belongs to one imputation")

    def overall(self) -> NoReturn:
        """Raise a TypeError: the robust test that all slopes are 0 is not made here after imputing.

        It comes instead from the covariance that Rubin's rules give the final model.
        """
        raise TypeError("a sandwich belongs to one imputation")


def _typical(leave_one_outs: Sequence[LeaveOneOut]) -> LeaveOneOut:
    """Summarise `leave_one_outs`, a term's influence check in each imputation, as one check.

    Each names the row whose omission weakens the term most, with the term's chi-square without that
    row and with it. The result has the row that is named most often, and the median chi-squares.
    """
    without_row, rows, with_all_rows = zip(*leave_one_outs)
    commonest_row, _ = Counter(rows).most_common(1)[0]
    return LeaveOneOut(
        float(np.median(without_row)), commonest_row, float(np.median(with_all_rows))
    )


def _heavy_on_average(walds: Sequence[Wald]) -> HeavyUnits:
    """Return the rows or clusters that give most of a term's sandwich variance, over imputations.

    `walds` has the term's robust Wald test in each imputed data set. The result has the name and
    the mean share of up to three rows or clusters whose mean share is above a tenth, largest first.
    """
    mean_shares: dict[str, float] = {}
    for wald in walds:
        for name, share in dict(wald.heavy).items():  # a name that repeats counts once
            mean_shares[name] = mean_shares.get(name, 0.0) + share / len(walds)
    ranked = sorted(mean_shares.items(), key=lambda unit: unit[1], reverse=True)
    return tuple((name, share) for name, share in ranked[:_MOST_NAMED] if share > HEAVY)


def _matched(effects: TermEstimates, tests: Sequence[Wald], complete_df: float) -> Wald:
    """Pool one term's robust `tests`, one from each imputation, into an F test by Rubin's rules.

    The rules need estimates and covariances, and not statistics. `effects` has the term's
    coefficients and classical covariance in each imputation, and each covariance is scaled until
    its Wald statistic matches that imputation's test. `complete_df` are the denominator df had no
    value been missing, which the tests' own df may lower. The F is NaN if any of the tests could
    not be made.
    """
    df = max(int(effects.df[0]), 1)
    if not effects.df[0] or any(test.withheld for test in tests):
        return Wald(np.nan, df, np.nan)
    target_chi2 = np.array([[min(test.statistic, _LARGEST_F) * test.df] for test in tests])
    complete_df = min(float(np.mean([test.df_den for test in tests])), complete_df)
    scaled = effects.scaled((effects.chi2 + _NUDGE) / (target_chi2 + _NUDGE))
    (f,), (df_den,), (increase,) = scaled.test(complete_df)
    return Wald(float(f), df, float(df_den), between=float(1 + increase))
