"""The kind of sampling, apart from any rows, with what follows from it for tests and for words."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.design import roles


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
    like_weighted
        Whether ordinary weights act as sampling weights, as fractional ones do in a Cox model.
        They make the robust test the default, but do not make the data a survey.
    """

    weighted: bool = False
    clustered: bool = False
    like_weighted: bool = False

    @classmethod
    def of(cls, keywords: Collection[str]) -> Scheme:
        """Return the scheme of a model that was given these `keywords`, such as "groups"."""
        return cls(
            weighted=roles.SAMPLING_WEIGHTS.name in keywords,
            clustered=roles.GROUPS.name in keywords,
        )

    @property
    def is_survey(self) -> bool:
        """Whether the data are a survey's, so that the standard errors are design-based."""
        return self.weighted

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
    def needs_all_rows(self) -> str | None:
        """The keyword that stops the rows from being read in pieces, or None if they can be."""
        if self.clustered:
            return roles.GROUPS.name
        return None

    def require_simple(self, option: str) -> None:
        """Raise an FDRModelsError, which blames `option`, unless the rows are a simple sample."""
        features = {roles.GROUPS: self.clustered, roles.SAMPLING_WEIGHTS: self.weighted}
        for role, is_used in features.items():
            if is_used:
                raise FDRModelsError(
                    f"{option} takes the rows as independent cases, so it cannot use "
                    f"{kw(role.name)}. Leave one of them out."
                )

    # The test that it requires.

    def requires_robust_test(self, asked: object) -> bool:
        """Say whether terms must pass the robust test, where the user `asked` for this ``test=``.

        Clusters always need it. Sampling weights make it the default, for when `asked` is None.
        """
        if self.clustered:
            return True
        return (self.is_survey or self.like_weighted) and asked is None

    def why_robust(self, asked: object) -> tuple[str, str]:
        """Return what makes the search's test robust, and any way round that, as parts of an error.

        `asked` is the user's ``test=``, or None. The way round is empty, or a sentence that starts
        with a space.
        """
        if self.clustered:
            return kw("groups"), ""
        if self.requires_robust_test(asked):
            remedy = f" Or count them as cases: {kw('weights')} with {kw('test', 'classical')}."
            return "sampling weights", remedy
        return kw("test", "robust"), ""

    def check_options(self, options: Mapping[str, object]) -> None:
        """Raise an FDRModelsError if the user's `options` to ``fit`` would ignore the sampling."""
        is_classical = options.get("test") == "classical" or options.get("cov_type") == "nonrobust"
        if self.is_survey and is_classical:
            raise FDRModelsError(
                f"Only robust tests and standard errors are valid with {kw('sampling_weights')}. "
                f"Leave out {kw('test')} and {kw('cov_type')}; or for weights that count cases, "
                f"use {kw('freq_weights')}.",
                option="test",
            )

    def leverage_power(self, corrects_rows: bool) -> float:
        """Return the power of (1 - leverage) by which the search's robust test divides residuals.

        It is 1 for the jackknife, as in HC3 and CR3, and 0 for no correction. `corrects_rows` says
        whether the kind of model makes that correction even in a simple random sample.
        """
        if self.clustered or corrects_rows:
            return 1.0
        return 0.0

    # Its description.

    @property
    def unit(self) -> str:
        """What a message calls one of the independent units: "cluster" or "case"."""
        return "cluster" if self.clustered else "case"

    def search_sandwich(self, usual: str) -> str:
        """Name the sandwich variance of the search's tests, for a methods paragraph.

        `usual` is the kind of model's own name for it in a simple random sample, such as "HC3".
        """
        if self.clustered:
            return "cluster-robust (jackknife)"
        return usual

    def notes(self) -> Iterator[str]:
        """Yield any notes on the sampling that go under a summary."""
        if self.is_survey:
            yield (
                "Sampling weights leave no true likelihood, so there is no AIC or BIC. The "
                "standard errors allow for the weights and any clusters, but not for strata."
            )


SIMPLE = Scheme()


def in_units(clusters: int) -> str:
    """Return a phrase such as "in 31 clusters", to follow a count of cases; or "" for none."""
    if clusters:
        return f"in {clusters:,} clusters"
    return ""
