"""What each selected term amounts to in the final model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd

from fdrmodels._errors import row_at
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.post_estimation import support
from fdrmodels.fitting.post_estimation.curve_check import CurveCheck, check_for_curves
from fdrmodels.fitting.post_estimation.support import FIRM, Support, Weighing
from fdrmodels.methods.method import Evidence
from fdrmodels.methods.preconditions import aliases
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.states import LeaveOneOut, RobustTest, State

_USUAL_LEVEL = 0.05
_BEYOND_DOUBT = 150  # a Wald chi-square that needs no refit to confirm it


class Flaw(Enum):
    """Why a selected term should not be trusted."""

    ONE_ROW = "rests on one row"
    NOT_ROBUST = "fails the robust test"
    NOT_NEEDED = "no longer needed"
    NO_ROBUST_TEST = "has no robust test"


@dataclass(frozen=True)
class Discovery:
    """A finding: a selected term, with the look-alikes that the data cannot tell from it.

    `row` is the label of the row that it rests on, if it does. A model file of format 2 has no
    support, and lists rivals that are `unscreened`: they need not resemble the term.
    """

    term: str
    alternatives: list[str]
    share: float
    support: float
    robust_pvalue: float
    flaw: Flaw | None
    row: str  # the one that it rests on, in words; or nothing
    unscreened: list[str] | None = None
    curve_check: CurveCheck = CurveCheck.CLEAR

    @property
    def may_be_curve(self) -> bool:
        return self.curve_check is CurveCheck.MAY_BE_A_CURVE

    @property
    def firm(self) -> bool:
        return self.support >= FIRM and not self.may_be_curve

    @property
    def identified(self) -> bool:
        if self.unscreened is not None:
            return not self.unscreened
        return self.firm and not self.alternatives

    @property
    def word(self) -> str:
        """What a reader is told that it is; nothing, if it was never weighed."""
        return "" if self.unscreened is not None else "firm" if self.firm else "tentative"


@dataclass(frozen=True)
class Assessment:
    """The final model on the rows that were searched, and the robust checks of some terms.

    A line adds nothing to its own curve. So a line that is in the model with its curve is tested
    in the model without such curves, which `tested_in` has for it.
    """

    fit: Fit
    state: State
    tested_in: dict[int, State]
    checks: dict[int, tuple[RobustTest, LeaveOneOut]]

    @classmethod
    def of(cls, fit: Fit, terms: list[int]) -> Assessment:
        problem, found = fit.searched, fit.selection
        state = problem.state(variance=found.variance, terms=found.terms)
        inside = [term for term in terms if term in state.span.terms]
        pairs = problem.layout.lines[np.isin(problem.layout.lines, inside).all(axis=1)]
        curves, lines = pairs[:, 0].tolist(), pairs[:, 1].tolist()
        groups = [(state, [term for term in inside if term not in lines])]
        if lines:
            uncurved = [term for term in found.terms if term not in curves]
            groups.append((problem.state(variance=found.variance, terms=uncurved), lines))
        able = problem.origin.missing != "pairwise" and not state.exhausted()
        tested_in, checks = {}, dict[int, tuple[RobustTest, LeaveOneOut]]()
        for model, own in groups:
            tested_in.update(dict.fromkeys(own, model))
            if able and own:
                checks.update(zip(own, problem.robust_tester(model).diagnose(own)))
        return cls(fit, state, tested_in, checks)

    @cached_property
    def _free(self) -> list[int]:
        return self.fit.searched.pool.can_leave(self.fit.selection.terms)

    @cached_property
    def level(self) -> float:
        """The most lenient threshold that a term had to meet."""
        found, plan = self.fit.selection, self.fit.plan
        levels = [*found.p_to_enter[: found.taken + bool(found.start)], plan["p_remove"] or 0]
        levels = [level for level in levels if level > 0]
        tested = levels and plan.method.evidence is Evidence.PVALUES
        return float(max(levels)) if tested else _USUAL_LEVEL

    def robust_pvalue(self, term: int) -> float:
        tested = term in self.checks and not self.checks[term][0].wald.withheld
        return float(np.exp(self.checks[term][0].log_p)) if tested else np.nan

    def supports(self, terms: list[int], offered: Array) -> dict[int, Support]:
        """Weigh some of the model's terms against the candidates in the mask `offered`."""
        return self.weighed(terms, offered)[0]

    def weighed(
        self, terms: list[int], offered: Array
    ) -> tuple[dict[int, Support], Weighing | None]:
        """The `supports`; and how they were weighed, unless none could be."""
        problem, span = self.fit.searched, self.state.span
        found = {term: Support(np.nan, np.nan, []) for term in terms}
        for term in set(terms) - set(span.terms):  # the lasso can take a column and its copy
            found[term] = Support(0.0, np.nan, aliases(problem, span, term))
        if not (terms := [t for t in terms if t in span.terms]) or self.state.df_resid < 1:
            return found, None
        weighing, quadratic = self._weighing(terms, offered)
        numbers = np.array([*terms, *weighing.others])

        def alike(own: Array, places: Array) -> Array:
            return support.resemblance(
                problem, self.state, *(numbers[k].tolist() for k in (own, places))
            )

        supports = support.supports(quadratic, weighing.inflation, weighing.m, alike)
        for term, (share, chance, places) in zip(terms, supports):
            untested = term in self.checks and self.checks[term][0].wald.withheld
            found[term] = Support(share, np.nan if untested else chance, numbers[places].tolist())
        return found, weighing

    def _weighing(self, terms: list[int], offered: Array) -> tuple[Weighing, Quadratic]:
        """How to weigh some of the model's terms, and the log-likelihood that follows.

        At or near separation that is flat along some terms, and is then expanded without those.
        """
        state, inside = self.state, self.state.span.terms
        weighing = Weighing(
            self.fit.searched,
            self.fit.selection.variance,
            fixed=[term for term in inside if term not in terms],
            terms=terms,
            others=support.contenders(state, terms, offered),
            fitted=list(inside),
            inflation=np.ones(len(terms)),
            m=max(int(offered.sum()), len(terms)),
        )
        quadratic = weighing.quadratic(state)
        flat = [
            term
            for term, chi2 in zip(terms, quadratic.effects(len(terms))[1])
            if not state.is_finite(term)
            or (state.by_score and chi2 < _BEYOND_DOUBT and self._leaving(term)[0] > 4 * chi2 + 4)
        ]
        if flat:
            weighing = replace(weighing, fitted=[term for term in inside if term not in flat])
            quadratic = weighing.quadratic()
        inflation = list(map(self._inflation, terms, quadratic.effects(len(terms))[1]))
        return replace(weighing, inflation=np.array(inflation)), quadratic

    def _inflation(self, term: int, chi2: float) -> float:
        """By what factor the quadratic log-likelihood, which gives a term `chi2`, overstates."""
        factor = 1.0
        if self.state.by_score and (chi2 < _BEYOND_DOUBT or not self.state.is_finite(term)):
            factor = float(np.clip((chi2 + 1) / (self._leaving(term)[0] + 1), 0.05, 20))
        if term not in self.checks:
            return factor
        (test, weakest), problem = self.checks[term], self.fit.searched
        wald, df = test.wald, test.wald.df_den if test.wald.df_den > 0 else 1.0
        factor *= wald.between
        if problem.clustered:  # where the t distribution's tail counts too
            tail = float(isf(1e-4, 1, max(df, 3)) / isf(1e-4, 1, np.inf))
            return factor * max(wald.inflation * tail, 1.0)
        robust = support.shrunk(wald.inflation, np.inf if problem.sampled else df)
        if self._rests_on_one_row(term, wald.df):
            robust = max(robust, weakest.whole / max(weakest.statistic, 1.0))
        return factor * robust

    @cached_property
    def _removals(self) -> dict[int, tuple[float, int]]:
        return {}

    def _leaving(self, term: int) -> tuple[float, int]:
        """A term's gain and df on leaving, which can take a refit."""
        if term not in self._removals:
            self._removals[term] = self.tested_in[term].loss(term)
        return self._removals[term]

    def _rests_on_one_row(self, term: int, df: int) -> bool:
        weakest = self.checks[term][1]
        without = np.exp(log_sf(max(weakest.statistic, 0.0) / df, df, np.inf))
        return without > max(self.level, _USUAL_LEVEL) and weakest.statistic < weakest.whole / 2

    def _needed(self, term: int) -> tuple[bool, int]:
        """Whether the classical test of a term's removal passes, and its df."""
        if term not in self.state.span.terms:
            return False, 1
        wald = self.checks[term][0].wald if term in self.checks else None
        if self.state.by_score and wald and wald.classical > _BEYOND_DOUBT * wald.df:
            return True, wald.df
        gain, df = self._leaving(term)
        tests = self.state.tests(term, gain, df, False)
        return bool(df and np.exp(log_sf(tests.statistic, df, tests.df_den)) <= self.level), df

    def flaw(self, term: int) -> Flaw | None:
        """The first thing wrong with a term that the search was free to leave out."""
        if self.state.exhausted() or term not in self._free or not self.fit.plan.method.selects:
            return None
        needed, df = self._needed(term)
        if not needed:
            # The last term entered on its score test. If its likelihood ratio fails now, the
            # score test misled. Any other term has been overtaken by later ones.
            overtaken = term != self.fit.selection.terms[-1] or not self.state.by_score
            return Flaw.NOT_NEEDED if overtaken else Flaw.NOT_ROBUST
        if term not in self.checks:
            return None
        if self._rests_on_one_row(term, df):
            return Flaw.ONE_ROW
        if self.checks[term][0].wald.withheld:
            return Flaw.NO_ROBUST_TEST
        if self.robust_pvalue(term) > self.level:
            return Flaw.NOT_NEEDED if self.fit.plan.robust else Flaw.NOT_ROBUST
        return None


def discoveries(fit: Fit, terms: list[int], offered: Array) -> list[Discovery]:
    """Assess some of the model's terms, against the candidates in the mask `offered`."""
    label, found = fit.searched.layout.label, []
    with fit.searched.threads():
        assessment = Assessment.of(fit, terms)
        supports, weighing = assessment.weighed(terms, offered)
        verdicts = check_for_curves(weighing, supports) if weighing else {}
        for term, (share, chance, alternatives) in supports.items():
            flaw = assessment.flaw(term)
            discovery = Discovery(
                label(term),
                list(map(label, alternatives)),
                share,
                chance,
                assessment.robust_pvalue(term),
                flaw,
                _in_words(assessment.checks[term][1].row) if flaw is Flaw.ONE_ROW else "",
                curve_check=verdicts.get(term, CurveCheck.CLEAR),
            )
            found.append(discovery)
    return found


def _in_words(label: Hashable) -> str:
    """A row by its label, as in "row 17"; for a command's user, by its line in the file."""
    return row_at(pd.Index([label], tupleize_cols=False), 0)


def table(found: Sequence[Discovery]) -> pd.DataFrame:
    """One row for each term."""
    kinds = {"alternatives": object, "share": float, "identified": bool, "robust_pvalue": float}
    kinds |= {"support": float, "firm": bool, "may_be_curve": bool}
    if any(each.unscreened is not None for each in found):
        kinds["unscreened"] = object
    index = pd.Index([each.term for each in found], name="term", dtype=object)
    columns = {
        name: pd.Series([copy(getattr(each, name)) for each in found], index, kind)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(columns, index=index)
