"""What each selected term amounts to in the final model.

A term's *support* is the posterior chance that it, or a look-alike that the data cannot tell from
it, is real; `support.py` computes that. This module sets up the computation, allows for what the
robust test says of the variance, and looks for flaws such as resting on one row.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels import _progress
from fdrmodels._errors import row_at
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.post_estimation import support
from fdrmodels.fitting.post_estimation.curve_check import CurveCheck, check_for_curves
from fdrmodels.fitting.post_estimation.support import FIRM, Support, Weighing
from fdrmodels.methods.method import Evidence
from fdrmodels.methods.preconditions import aliases
from fdrmodels.search.model_weights import Posterior
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.robust.sandwich import Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, State

_USUAL_LEVEL = 0.05
_BEYOND_DOUBT = 150  # a Wald chi-square that needs no refit to confirm it
_CORRECTION_BOUNDS = (0.05, 20)  # on the ratio of a Wald chi-square to the likelihood ratio
_FAR_TAIL = 1e-4  # the p-value at which a t distribution's tail is compared with the normal's
_LEAST_TAIL_DF = 3


class Flaw(Enum):
    """Why a selected term should not be trusted. Each value is the phrase that a reader sees."""

    ONE_ROW = "rests on one row"
    NOT_ROBUST = "fails the robust test"
    NOT_NEEDED = "no longer needed"
    NO_ROBUST_TEST = "has no robust test"


@dataclass(frozen=True)
class Discovery:
    """A finding: a selected term, with the look-alikes that the data cannot tell from it.

    Attributes
    ----------
    term
        The selected term's label.
    alternatives
        The labels of the unselected look-alikes, strongest first.
    share
        The chance that the term itself is real.
    support
        The chance that the term or one of its alternatives is real.
    robust_pvalue
        The p-value of the term's robust test in the final model, or NaN if it has none.
    flaw
        Why the term should not be trusted, if there is a reason.
    row
        The one row that the term rests on, in words; empty if there is none.
    unscreened
        Only from a model file of format 2, which has no support: rivals of the term, which need
        not resemble it.
    curve_check
        Whether some variable's curved effect could be behind the finding.
    """

    term: str
    alternatives: list[str]
    share: float
    support: float
    robust_pvalue: float
    flaw: Flaw | None
    row: str
    unscreened: list[str] | None = None
    curve_check: CurveCheck = CurveCheck.CLEAR

    @property
    def may_be_curve(self) -> bool:
        """Whether this selected term is a product that nonlinear main effects would explain."""
        return self.curve_check is CurveCheck.MAY_BE_A_CURVE

    @property
    def firm(self) -> bool:
        """Whether this selected term, or a correlated stand-in, is at least 90% likely to be real.

        That is a posterior chance of being in the true model. The answer is still no for a product
        that nonlinear main effects would explain.
        """
        return self.support >= FIRM and not self.may_be_curve

    @property
    def identified(self) -> bool:
        """Whether this selected term is very likely real, and no other candidate could replace it.

        It needs a posterior chance of at least 90%, no correlated candidate that the data cannot
        tell from it, and not to be a product that nonlinear main effects would explain. An old
        model file has no such chances, and there it only needs to have no rival listed.
        """
        if self.unscreened is not None:
            return not self.unscreened
        return self.firm and not self.alternatives

    @property
    def word(self) -> str:
        """The grade that a report gives this selected term: "firm" or "tentative".

        It is firm if it or a correlated stand-in is at least 90% likely to be real, and nonlinear
        main effects would not explain it. The grade is "" from an old model file, which has no such
        chances.
        """
        if self.unscreened is not None:
            return ""
        return "firm" if self.firm else "tentative"


class _RobustCheck(NamedTuple):
    """What the sandwich says of one term of the final model.

    Attributes
    ----------
    test
        The term's robust test.
    leave_one_out
        The term's chi-square without the row that helps it most, and with that row.
    """

    test: RobustTest
    leave_one_out: LeaveOneOut

    @property
    def wald(self) -> Wald:
        """The Wald test, with a sandwich variance, of the selected term that this object checks."""
        return self.test.wald


@dataclass(frozen=True)
class Assessment:
    """The final model on the rows that were searched, ready to judge some of its terms.

    Attributes
    ----------
    fit
        The search that chose the model.
    state
        The final model, from which terms can be tested for removal. It must not be changed.
    tested_in
        For each term to be judged, the model in which it is tested. That is `state`, except for a
        line that is in the model with its own curve, to which it adds nothing. Such a line is
        tested in the model without those curves.
    checks
        The robust checks of those terms. There are none under pairwise deletion, or if the model
        leaves nothing to test against.
    """

    fit: Fit
    state: State
    tested_in: dict[int, State]
    checks: dict[int, _RobustCheck]
    _removals: dict[int, tuple[float, int]] = field(default_factory=dict)  # kept by `_leaving`

    @classmethod
    def of(cls, fit: Fit, terms: list[int]) -> Assessment:
        """Return an object for judging how far some terms of a fit's final model can be trusted.

        It holds that model on the rows that were searched. For each of the terms numbered `terms`,
        it also holds a sandwich test, and the term's chi-square without the row that helps it most.
        Those are skipped under pairwise deletion, or if the model leaves nothing to test against.
        """
        problem = fit.searched
        selection = fit.selection
        state = problem.shared_state(selection.terms, variance=selection.variance)
        in_model = [term for term in terms if term in state.span.terms]
        pairs = problem.layout.lines[np.isin(problem.layout.lines, in_model).all(axis=1)]
        curves, lines = pairs.T.tolist()
        groups = [(state, [term for term in in_model if term not in lines])]
        if lines:
            uncurved = [term for term in selection.terms if term not in curves]
            groups.append((problem.state(variance=selection.variance, terms=uncurved), lines))

        can_check = problem.origin.missing != "pairwise" and not state.exhausted()
        tested_in: dict[int, State] = {}
        checks = {}
        for model, group in groups:
            tested_in.update(dict.fromkeys(group, model))
            if can_check and group:
                diagnoses = problem.robust_tester(model).diagnose(group)
                for term, (test, leave_one_out) in zip(group, diagnoses):
                    checks[term] = _RobustCheck(test, leave_one_out)
        return cls(fit, state, tested_in, checks)

    @cached_property
    def level(self) -> float:
        """The largest p-value threshold that a selected term had to meet; 0.05 if there was none.

        The final model's terms are judged at this significance level.
        """
        selection = self.fit.selection
        plan = self.fit.plan
        steps = selection.taken
        if selection.start:  # a backward search, whose terms met the threshold that stopped it
            steps += 1
        thresholds = [*selection.p_to_enter[:steps], plan["p_remove"] or 0]
        thresholds = [threshold for threshold in thresholds if threshold > 0]
        if thresholds and plan.method.evidence is Evidence.PVALUES:
            return float(max(thresholds))
        return _USUAL_LEVEL

    def robust_pvalue(self, term: int) -> float:
        """Return the sandwich test's p-value for the final model's term numbered `term`, or NaN.

        It is NaN if the term was not tested, or if too few rows or clusters inform the test.
        """
        if term not in self.checks or self.checks[term].wald.withheld:
            return np.nan
        return float(np.exp(self.checks[term].test.log_p))

    # The chance that each term is real.

    def supports(self, terms: list[int], offered: Array) -> dict[int, Support]:
        """Return, by number, the posterior chance that each of the selected `terms` is real.

        Each value has the chance that the term is in the true model; the chance that it or a
        look-alike is; and those look-alikes, the correlated candidates that the data cannot tell
        from it. `offered` is a mask over all the terms, of the candidates that could be
        look-alikes.
        """
        supports, _ = self.weighed(terms, offered)
        return supports

    def weighed(
        self, terms: list[int], offered: Array
    ) -> tuple[dict[int, Support], Weighing | None]:
        """Find the posterior chance that each of the selected `terms` is in the true model.

        `offered` is a mask over all the terms, of the candidates that compete with them.

        Returns
        -------
        supports : dict
            By term number: the term's own chance; the chance that it or a look-alike is real; and
            those look-alikes, the correlated candidates that the data cannot tell from it. The
            second is NaN for a term that is aliased or has too few rows for a robust test, and both
            chances are NaN if no residual df are left.
        weighing : Weighing or None
            Which terms were compared, and under what likelihood. It is None if none could be.
        """
        problem = self.fit.searched
        span = self.state.span
        supports = {term: Support(np.nan, np.nan, []) for term in terms}
        for term in set(terms) - set(span.terms):  # the lasso can take a column and its copy
            supports[term] = Support(0.0, np.nan, aliases(span, term))
        in_model = [term for term in terms if term in span.terms]
        if not in_model or self.state.df_resid < 1:
            return supports, None

        weighing, quadratic = self._weighing(in_model, offered)
        term_at = np.array([*in_model, *weighing.others])  # by position in `quadratic`

        def alike(selected: Array, others: Array) -> Array:
            """Return a mask (selected, others) of the pairs of terms that correlate by 0.5 or more.

            Both arguments are positions in the list of selected terms followed by their
            competitors.
            """
            return support.resemblance(
                problem, self.state, term_at[selected].tolist(), term_at[others].tolist()
            )

        posterior = Posterior(quadratic, weighing.inflation, weighing.m)
        by_position = support.supports(posterior, range(len(in_model)), alike)
        for term, (share, chance, positions) in zip(in_model, by_position):
            if term in self.checks and self.checks[term].wald.withheld:
                chance = np.nan
            supports[term] = Support(share, chance, term_at[positions].tolist())
        return supports, weighing

    def _weighing(self, terms: list[int], offered: Array) -> tuple[Weighing, Quadratic]:
        """Set up the Bayesian comparison of models by which the selected `terms` are judged.

        It will give each term's chance of being in the true model. Returns a description of it, and
        a quadratic approximation to the log-likelihood. The first lists the terms, their
        competitors from the mask of candidates `offered`, and the factor by which the approximation
        overstates each term's chi-square. At or near separation the log-likelihood is flat along
        some terms, and is then expanded about the fit without those.
        """
        in_model = self.state.span.terms
        weighing = Weighing(
            self.fit.searched,
            self.fit.selection.variance,
            fixed=[term for term in in_model if term not in terms],
            terms=terms,
            others=support.contenders(self.state, terms, offered),
            fitted=list(in_model),
            inflation=np.ones(len(terms)),
            m=max(int(offered.sum()), len(terms)),
        )
        quadratic = weighing.quadratic(self.state)
        _, chi_squares = quadratic.effects(len(terms))
        flat = [term for term, chi2 in zip(terms, chi_squares) if self._is_flat(term, chi2)]
        if flat:
            weighing = replace(weighing, fitted=[term for term in in_model if term not in flat])
            quadratic = weighing.quadratic()
            _, chi_squares = quadratic.effects(len(terms))
        inflation = [self._inflation(term, chi2) for term, chi2 in zip(terms, chi_squares)]
        return replace(weighing, inflation=np.array(inflation)), quadratic

    def _is_flat(self, term: int, chi2: float) -> bool:
        """Test whether the log-likelihood is too flat along a `term` for its Wald `chi2` to serve.

        That is so if the term's estimate is infinite. Outside linear models it is also so if `chi2`
        is under 150, and the likelihood ratio statistic is over 4 `chi2` + 4.
        """
        if not self.state.is_finite(term):
            return True
        if self.state.by_score and chi2 < _BEYOND_DOUBT:
            likelihood_ratio, _ = self._leaving(term)
            return likelihood_ratio > 4 * chi2 + 4
        return False

    def _inflation(self, term: int, chi2: float) -> float:
        """Return the factor by which `chi2` overstates the evidence for the selected `term`.

        `chi2` is the term's chi-square under a quadratic approximation to the log-likelihood. The
        factor allows for the true likelihood's shape, for the variance between imputations, and for
        any excess of the sandwich variance over the classical one.
        """
        factor = 1.0
        if self.state.by_score and (chi2 < _BEYOND_DOUBT or not self.state.is_finite(term)):
            likelihood_ratio, _ = self._leaving(term)
            factor = float(np.clip((chi2 + 1) / (likelihood_ratio + 1), *_CORRECTION_BOUNDS))
        if term not in self.checks:
            return factor
        factor *= self.checks[term].wald.between
        return factor * self._robust_inflation(term)

    def _robust_inflation(self, term: int) -> float:
        """Return the factor, at least 1, by which to raise the classical variance of a `term`.

        It is the ratio of the term's sandwich variance to its classical one. With clusters, that is
        enlarged for the t distribution's heavier tail. Otherwise it is shrunk towards 1 for its
        noise, unless there are sampling weights; and if the term's significance rests on one row,
        it is at least the ratio of its chi-squares with and without that row.
        """
        problem = self.fit.searched
        wald = self.checks[term].wald
        leave_one_out = self.checks[term].leave_one_out
        df = wald.df_den if wald.df_den > 0 else 1.0
        if not problem.scheme.rows_are_independent:  # where the t distribution's tail counts too
            tail = float(isf(_FAR_TAIL, 1, max(df, _LEAST_TAIL_DF)) / isf(_FAR_TAIL, 1, np.inf))
            return max(wald.inflation * tail, 1.0)
        if problem.scheme.needs_score_test:  # where only the robust variance is valid
            df = np.inf
        inflation = support.shrunk(wald.inflation, df)
        if self._rests_on_one_row(term, wald.df):
            return max(inflation, leave_one_out.whole / max(leave_one_out.statistic, 1.0))
        return inflation

    def _leaving(self, term: int) -> tuple[float, int]:
        """Return how much the fit worsens if `term` leaves the final model, and the term's df.

        The loss is the rise in a linear model's residual sum of squares, and otherwise a
        chi-square. It can take a refit, and so is cached.
        """
        if term not in self._removals:
            self._removals[term] = self.tested_in[term].loss(term)
        return self._removals[term]

    # What may be wrong with a term.

    @cached_property
    def _removable(self) -> list[int]:
        """The numbers of the selected terms that may leave the final model.

        If products must come with their lower-order terms, a term that one of them needs may not.
        """
        return self.fit.searched.pool.can_leave(self.fit.selection.terms)

    def _rests_on_one_row(self, term: int, df: int) -> bool:
        """Test whether dropping one row costs a `term` its significance and half its chi-square.

        The row is the one that helps the term most, and `df` is the term's degrees of freedom. The
        significance level is the search's most lenient threshold, or 0.05 if that is larger.
        """
        leave_one_out = self.checks[term].leave_one_out
        p_without = np.exp(log_sf(max(leave_one_out.statistic, 0.0) / df, df, np.inf))
        loses_significance = p_without > max(self.level, _USUAL_LEVEL)
        return loses_significance and leave_one_out.statistic < leave_one_out.whole / 2

    def _needed(self, term: int) -> tuple[bool, int]:
        """Return whether a `term` is significant in the final model, and the term's df.

        The test is the classical one for removal, at the search's most lenient p-value threshold. A
        term that was dropped from the model as aliased gives (False, 1).
        """
        if term not in self.state.span.terms:
            return False, 1
        if self.state.by_score and term in self.checks:
            wald = self.checks[term].wald
            if wald.classical > _BEYOND_DOUBT * wald.df:
                return True, wald.df
        loss, df = self._leaving(term)
        tests = self.state.tests(term, loss, df, False)
        return bool(df and np.exp(log_sf(tests.statistic, df, tests.df_den)) <= self.level), df

    def flaw(self, term: int) -> Flaw | None:
        """Return the first reason found to distrust the selected `term`, or None if there is none.

        The term may be no longer significant in the final model, rest on one row, have too few rows
        or clusters for a sandwich test, or fail that test. Only a term that the search was free to
        leave out is judged.
        """
        plan = self.fit.plan
        if self.state.exhausted() or term not in self._removable or not plan.method.selects:
            return None
        needed, df = self._needed(term)
        if not needed:
            # The last term entered on its score test. If its likelihood ratio fails now, the
            # score test misled. Any other term has been overtaken by later ones.
            if term == self.fit.selection.terms[-1] and self.state.by_score:
                return Flaw.NOT_ROBUST
            return Flaw.NOT_NEEDED
        if term not in self.checks:
            return None
        if self._rests_on_one_row(term, df):
            return Flaw.ONE_ROW
        if self.checks[term].wald.withheld:
            return Flaw.NO_ROBUST_TEST
        if self.robust_pvalue(term) > self.level:
            return Flaw.NOT_NEEDED if plan.robust else Flaw.NOT_ROBUST
        return None


def discoveries(fit: Fit, terms: list[int], offered: Array) -> list[Discovery]:
    """Return a verdict on each of the selected `terms` of `fit`, which are given by number.

    It has the posterior chance that the term is real; its look-alikes, the correlated candidates
    that the data cannot tell from it; the chance that it or one of those is real; its sandwich
    p-value; and any reason to distrust it, such as that it rests on one row or may reflect a
    nonlinear effect. `offered` is a mask over all the terms, of the candidates that they were
    selected from.
    """
    label = fit.searched.layout.label
    findings = []
    with fit.searched.threads(), _progress.task("Weighing the findings"):
        assessment = Assessment.of(fit, terms)
        supports, weighing = assessment.weighed(terms, offered)
        curve_checks = {}
        if weighing is not None:
            curve_checks = check_for_curves(weighing, supports)
        for term, term_support in supports.items():
            flaw = assessment.flaw(term)
            row = ""
            if flaw is Flaw.ONE_ROW:
                row = _row_in_words(assessment.checks[term].leave_one_out.row)
            finding = Discovery(
                term=label(term),
                alternatives=list(map(label, term_support.alternatives)),
                share=term_support.share,
                support=term_support.support,
                robust_pvalue=assessment.robust_pvalue(term),
                flaw=flaw,
                row=row,
                curve_check=curve_checks.get(term, CurveCheck.CLEAR),
            )
            findings.append(finding)
    return findings


def _row_in_words(label: Hashable) -> str:
    """Return a message's words for the data row with this index `label`, as in "row 17".

    For a user of the command line, they give the row's line in the file instead.
    """
    return row_at(pd.Index([label], tupleize_cols=False), 0)


def table(findings: Sequence[Discovery]) -> pd.DataFrame:
    """Return a table of `findings`, the verdicts on selected terms, indexed by each term's label.

    ``alternatives`` lists the correlated candidates that the data cannot tell from the term.
    ``share`` is the posterior chance that the term is real, and ``support`` that it or an
    alternative is. ``may_be_curve`` marks a product that nonlinear main effects would explain;
    ``firm`` any other term with support of 0.9 or more; and ``identified`` a firm one with no
    alternatives. ``robust_pvalue`` is from its sandwich test. An old model file, which has no
    support, adds the term's rivals as ``unscreened``.
    """
    dtypes = {
        "alternatives": object,
        "share": float,
        "identified": bool,
        "robust_pvalue": float,
        "support": float,
        "firm": bool,
        "may_be_curve": bool,
    }
    if any(finding.unscreened is not None for finding in findings):
        dtypes["unscreened"] = object
    index = pd.Index([finding.term for finding in findings], name="term", dtype=object)
    columns = {}
    for name, dtype in dtypes.items():
        # Lists are copied, so that editing the table cannot change the findings.
        values = [copy(getattr(finding, name)) for finding in findings]
        columns[name] = pd.Series(values, index, dtype)
    return pd.DataFrame(columns, index=index)
