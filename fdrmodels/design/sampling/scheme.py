"""The kind of sampling, apart from any rows, with what follows from it for tests and for words."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import kw
from fdrmodels.design import roles

# The keywords under which a variance cannot be summed over pieces of the rows.
NEED_ALL_ROWS = (roles.GROUPS.name, roles.SAMPLING_STRATA.name, roles.FPC.name)


@dataclass(frozen=True)
class Scheme:
    """Which features the sampling of a model's rows has. The default is a simple random sample.

    It holds no rows, so it also serves data on Dask and a model that was loaded from a file. Other
    code asks it what follows, and seldom reads these fields.

    Attributes
    ----------
    weighted
        Whether the user gave sampling weights.
    clustered
        Whether the rows come in clusters.
    stratified
        Whether the units were drawn from each of some strata separately.
    finite
        Whether the size of the population is known, for a finite population correction.
    like_weighted
        Whether ordinary weights act as sampling weights, as fractional ones do in a Cox model.
        They make the robust test the default, but do not make the data a survey.
    """

    weighted: bool = False
    clustered: bool = False
    stratified: bool = False
    finite: bool = False
    like_weighted: bool = False

    @classmethod
    def of(cls, keywords: Collection[str]) -> Scheme:
        """Return the scheme of a model that was given these `keywords`, such as "groups"."""
        return cls(
            weighted=roles.SAMPLING_WEIGHTS.name in keywords,
            clustered=roles.GROUPS.name in keywords,
            stratified=roles.SAMPLING_STRATA.name in keywords,
            finite=roles.FPC.name in keywords,
        )

    @property
    def is_survey(self) -> bool:
        """Whether the data are a survey's, so that the standard errors are design-based."""
        return self.weighted or self.has_strata_or_population

    @property
    def has_strata_or_population(self) -> bool:
        """Whether there are strata or a finite population, which only a survey's variance heeds."""
        return self.stratified or self.finite

    @property
    def keywords(self) -> list[str]:
        """The keywords by which the user described the sampling, such as "groups"."""
        is_used = {
            roles.GROUPS: self.clustered,
            roles.SAMPLING_WEIGHTS: self.weighted,
            roles.SAMPLING_STRATA: self.stratified,
            roles.FPC: self.finite,
        }
        return [role.name for role in is_used if is_used[role]]

    @property
    def _survey_keyword(self) -> str:
        """The first keyword that makes the data a survey, spelt for a message."""
        return next(kw(name) for name in self.keywords if name != roles.GROUPS.name)

    # What a model of such rows can do.

    @property
    def has_likelihood(self) -> bool:
        """Whether the model's likelihood is a true one, from which an AIC or a check can be made.

        In a survey it is only a device for estimation.
        """
        return not self.is_survey

    @property
    def rows_are_independent(self) -> bool:
        """Whether each row's error is taken to be independent of every other's."""
        return not self.clustered

    @property
    def is_simple(self) -> bool:
        """Whether the rows are a simple random sample, for which classical variances hold."""
        return not self.keywords

    @property
    def can_be_cut(self) -> bool:
        """Whether a sandwich variance can be summed over pieces of the rows, one at a time."""
        return not set(self.keywords) & set(NEED_ALL_ROWS)

    def require_pieces(self, remedy: str) -> None:
        """Raise an FDRModelsError, which ends with `remedy`, if the rows must be held together."""
        for keyword in self.keywords:
            if keyword in NEED_ALL_ROWS:
                raise FDRModelsError(
                    f"{kw(keyword)} needs all the rows together, in memory. {remedy}",
                    kind=Kind.NEEDS_ROWS,
                )

    def refuse_survey(self, purpose: str, reason: str) -> None:
        """Raise an FDRModelsError for a survey, which `purpose` cannot show for this `reason`."""
        if self.is_survey:
            raise FDRModelsError(
                f"{purpose} cannot show a fit with {self._survey_keyword}: {reason}"
            )

    def without_void(self, statistics: Mapping[str, float]) -> dict[str, float]:
        """Return a fit's named `statistics`, with NaN for those that this sampling makes void.

        A survey has no AIC or BIC. Neither it nor clustered rows have a likelihood ratio test.
        """
        void = []
        if self.is_survey:
            void += ["aic", "bic"]
        if self.keywords and "llr_pvalue" in statistics:
            void.append("llr_pvalue")
        return {**statistics, **dict.fromkeys(void, math.nan)}

    def require_simple(self, option: str) -> None:
        """Raise an FDRModelsError, which blames `option`, unless the rows are a simple sample."""
        if self.keywords:
            raise FDRModelsError(
                f"{option} takes the rows as independent cases, so it cannot use "
                f"{kw(self.keywords[0])}. Leave one of them out."
            )

    def check_stored_weight(self, column: str) -> None:
        """Raise an FDRModelsError if a survey would take its file's weight for counts of cases.

        `column` is the weight that an SPSS file stored, which is by default a frequency weight.
        """
        if self.is_survey and not self.weighted:
            raise FDRModelsError(
                f"The data file is weighted by {column}, and {self._survey_keyword} makes it a "
                f"survey. Say what that weight is: {kw('sampling_weights', column)}, or "
                f"{kw('freq_weights', column)} if it counts cases."
            )

    # The test that it requires.

    def test(self, asked: object) -> object:
        """Return the ``test=`` that a search must use, where the user `asked` for this or None.

        Clusters always need "robust", and sampling weights make it the default. Otherwise the
        result is `asked`.
        """
        if self.clustered or (self.needs_score_test and asked is None):
            return "robust"
        return asked

    def why_robust(self, asked: object) -> tuple[str, str]:
        """Return what makes the search's test robust, and any way round that, as parts of an error.

        `asked` is the user's ``test=``, or None. The way round is empty, or a sentence that starts
        with a space.
        """
        if self.clustered:
            return kw("groups"), ""
        if self.has_strata_or_population:
            return self._survey_keyword, ""
        if self.needs_score_test and asked is None:
            remedy = f" Or count them as cases: {kw('weights')} with {kw('test', 'classical')}."
            return "sampling weights", remedy
        return kw("test", "robust"), ""

    def check_options(self, options: Mapping[str, object]) -> None:
        """Raise an FDRModelsError if the user's `options` to ``fit`` would ignore the sampling."""
        is_classical = options.get("test") == "classical" or options.get("cov_type") == "nonrobust"
        if self.is_survey and is_classical:
            raise FDRModelsError(
                f"Only robust tests and standard errors are valid with {self._survey_keyword}. "
                f"Leave out {kw('test')} and {kw('cov_type')}; or for weights that count cases, "
                f"use {kw('freq_weights')}.",
                option="test",
            )
        if self.has_strata_or_population and options.get("cov_type") is not None:
            ignored = roles.SAMPLING_STRATA if self.stratified else roles.FPC
            raise FDRModelsError(
                f"{kw('cov_type')} would ignore {kw(ignored.name)}. Leave it out, and give any "
                f"sampling units as {kw('groups')}.",
                option="cov_type",
            )

    @property
    def needs_score_test(self) -> bool:
        """Whether the search's robust test must combine Wald's test with the score test.

        It must wherever the weights may be very unequal: see `search/robust/survey_test.py`.
        """
        return self.is_survey or self.like_weighted

    def leverage_power(self, corrects_rows: bool) -> float:
        """Return the power of (1 - leverage) by which the search's robust test divides residuals.

        It is 1 for the jackknife, as in HC3 and CR3, and 0 for no correction. `corrects_rows` says
        whether the kind of model makes that correction even in a simple random sample.
        """
        if self.clustered or self.needs_score_test or corrects_rows:
            return 1.0
        return 0.0

    # Its description.

    @property
    def unit(self) -> str:
        """What a message calls one of the independent units: "cluster" or "case"."""
        return "cluster" if self.clustered else "case"

    def robust_test(self, tests: str, sandwich: str) -> str:
        """Return a sentence for a methods paragraph on the robust test that terms had to pass.

        `tests` and `sandwich` are the kind of model's own words for its robust tests and their
        variance in a simple random sample, such as "a Wald test" and "HC3".
        """
        if self.needs_score_test:
            return (
                "Each term also had to pass a design-based test, whose p-value was the geometric "
                "mean of those of a jackknife Wald test and a quasi-score test. A term entered "
                "only if this p-value also met the threshold."
            )
        if self.clustered:
            sandwich = "cluster-robust (jackknife)"
        return (
            f"Each term also had to pass {tests} with the {sandwich} sandwich variance, "
            "on degrees of freedom that allow for leverage. The largest of its p-values was the "
            "one compared with the threshold."
        )

    @property
    def why_robust_variance_is_larger(self) -> str:
        """A sentence on why a robust variance is so large, for when no one unit stands out."""
        if self.clustered:
            return "No one cluster is to blame: the classical test takes the rows as independent."
        return "No one row is to blame: the data vary more than the classical test assumes."

    def ignored_by(self, cov_type: str) -> Iterator[str]:
        """Yield a warning if there are clusters, which the user's `cov_type` would ignore."""
        if self.clustered:
            yield (
                f"With {kw('cov_type', cov_type)} the standard errors ignore the clusters of "
                f"{kw('groups')}, and are probably too small. Leave it out."
            )

    def sentences_on_imputing(self) -> Iterator[str]:
        """Yield a sentence for a methods paragraph, if imputations drew on a survey's design."""
        if self.is_survey:
            yield "The equations were weighted, and drew on the survey's design too."

    def notes(self, cov_type: str, effective_cases: float, searched: bool) -> Iterator[str]:
        """Yield any notes on the sampling that go under a summary.

        `cov_type` names the model's covariance, `effective_cases` is Kish's effective sample size
        of the rows analysed, and `searched` says whether a search chose the terms.
        """
        if not self.is_survey:
            return
        sentences = ["The ordinary AIC and BIC do not apply to a survey, and are left out."]
        if cov_type == "survey":
            sentences.append("The standard errors are design-based.")
        if not self.stratified:
            sentences.append(f"If the survey has strata, give them as {kw('sampling_strata')}.")
        if searched:
            sentences.append(
                "The search used a design-based test, which limits false entries when a few cases "
                "have very large weights."
            )
        yield " ".join(sentences)
        if self.weighted or self.finite:
            yield (
                "Means, measures of fit and the centres of products are weighted, and counts of "
                f"cases are not. The weights leave an effective sample of {effective_cases:,.0f}."
            )
        if not self.weighted:
            taken = "each stratum's population over its sample" if self.finite else "equal"
            yield f"With no {kw('sampling_weights')}, the weights were taken to be {taken}."


SIMPLE = Scheme()


def in_units(clusters: int, strata: int) -> str:
    """Return a phrase such as "in 31 clusters within 15 strata", to follow a number of cases.

    A count is 0 for what the sampling does not have. If both are, the phrase is empty.
    """
    phrases = []
    if clusters:
        phrases.append(f"{clusters:,} clusters")
    if strata:
        phrases.append("1 stratum" if strata == 1 else f"{strata:,} strata")
    if not phrases:
        return ""
    return f"in {' within '.join(phrases)}"
