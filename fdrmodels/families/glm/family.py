"""The family of a generalised linear model: a distribution and a link, and their names."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaln

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import JSONObject
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.roles import EXPOSURE, FREQ_WEIGHTS, OFFSET, SAMPLING, WEIGHTS, by_name
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.prediction import Prediction
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families import Family as StatsmodelsFamily
    from statsmodels.genmod.families.links import Link

# The names that a user may give, each with the name of statsmodels' class.
DISTRIBUTIONS = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "logistic": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "negative_binomial": "NegativeBinomial",
    "inverse_gaussian": "InverseGaussian",
    "tweedie": "Tweedie",
    "quasipoisson": "Poisson",
    "quasibinomial": "Binomial",
}
_LINK_WORDS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
}
# The distributions that have a fixed parameter, each with that parameter's name.
_PARAMETERS = {"NegativeBinomial": "alpha", "Tweedie": "var_power"}
# The links that a model file can hold, each with the name of its parameter if it has one.
_LINKS: dict[str, str | None] = {
    **dict.fromkeys(["Identity", "Log", "LogC", "Logit", "Probit", "Cauchy", "CLogLog", "LogLog"]),
    **dict.fromkeys(["InversePower", "InverseSquared", "Sqrt"]),
    "Power": "power",
    "NegativeBinomial": "alpha",
}
_BINARY_WORDING = Wording(
    axis="Probability of {outcome}",
    caption="Predicted probability of {outcome}",
    weights="the number of trials",
    quantity="risk",
    moved="a {direction} risk",
)
_DELEGATED = (
    "llf",
    "llnull",
    "pearson_chi2",
    "resid_deviance",
    "resid_pearson",
    "get_influence",
    "get_margeff",
    "model",
)


@dataclass(frozen=True)
class GLMFamily(Family):
    """A generalised linear model with one of statsmodels' distributions and links.

    Attributes
    ----------
    statsmodels : statsmodels family
        The distribution, with its link.
    quasi : bool
        Whether a binomial or Poisson model has its dispersion estimated, and not fixed at 1.
    """

    statsmodels: StatsmodelsFamily
    quasi: bool = False
    kind = "glm"
    roles = by_name(WEIGHTS, FREQ_WEIGHTS, OFFSET, EXPOSURE, *SAMPLING)

    @classmethod
    def of(cls, family: object) -> GLMFamily:
        """Return the kind of GLM for `family`, a statsmodels object such as ``Poisson()``.

        Anything but one of statsmodels' own families raises an FDRModelsError.
        """
        from statsmodels.genmod import families

        if type(family) not in [getattr(families, name) for name in DISTRIBUTIONS.values()]:
            raise FDRModelsError(
                f"family must be one of statsmodels' own, such as sm.families.Poisson(), or one "
                f"of the names {', '.join(DISTRIBUTIONS)}; not {family!r}."
            )
        return cls(family)

    @classmethod
    def named(cls, name: str, link: str | None = None, alpha: float = 1.0) -> GLMFamily:
        """Return the GLM family with a name such as "poisson".

        It has its usual link unless `link` names another. `alpha` is used only by the negative
        binomial, whose variance is μ + alpha μ².
        """
        from statsmodels.genmod import families

        distribution = getattr(families, DISTRIBUTIONS[name])
        options: dict[str, object] = {}
        if distribution is families.NegativeBinomial:
            options["alpha"] = _checks.positive(kw("nb_alpha"), alpha)
        if link is not None:
            links = {word: getattr(families.links, spelt) for word, spelt in _LINK_WORDS.items()}
            usable = [word for word in links if links[word] in distribution.links]
            link_class = links[_checks.choice(f"--link for the {name} family", link, usable)]
            options["link"] = link_class()
        return cls(distribution(**options), quasi=name.startswith("quasi"))

    # Which distribution and link it is.

    @property
    def distribution(self) -> str:
        """The class name of statsmodels' family, such as "Poisson"."""
        return type(self.statsmodels).__name__

    @property
    def link(self) -> Link:
        """The link function, as one of statsmodels' objects."""
        return self.statsmodels.link

    @property
    def link_name(self) -> str:
        """The class name of the link, such as "Logit", with a capital first letter."""
        name = type(self.link).__name__
        return name[0].upper() + name[1:]

    @property
    def binary(self) -> bool:
        """Whether the response is binomial: an event, or the share of some trials that succeed."""
        return self.distribution == "Binomial"

    @property
    def of_counts(self) -> bool:
        """Whether the response is a count: Poisson or negative binomial."""
        return self.distribution in ("Poisson", "NegativeBinomial")

    @property
    def discrete(self) -> bool:
        """Whether the response is binomial or a count, so that its mean fixes its variance."""
        return self.binary or self.of_counts

    @property
    def dispersed(self) -> bool:
        """Whether the model estimates a dispersion, by which its tests are divided."""
        return self.quasi or not self.discrete

    @property
    def log_odds(self) -> bool:
        """Whether the linear predictor is a log odds, as in a logistic or quasi-binomial model."""
        return self.binary and self.link_name == "Logit"

    @property
    def logistic(self) -> bool:
        """Whether this is ordinary logistic regression: binomial, logit link, no dispersion."""
        return self.log_odds and not self.quasi

    @property
    def least_squares(self) -> bool:
        return self.distribution == "Gaussian" and self.link_name == "Identity"

    def as_fitted(self, estimates: Estimates) -> StatsmodelsFamily:
        """Return this GLM's statsmodels family, with any estimated parameter of its own filled in.

        A negative binomial with alpha estimated takes that from the fit, `estimates`. By default
        the family is returned as it is.
        """
        return self.statsmodels

    # What every family answers.

    @property
    def name(self) -> str:
        if self.logistic:
            word = "logistic"
        elif self.distribution in ("Poisson", "Gaussian", "Tweedie"):
            word = self.distribution
        else:
            names = [name for name in DISTRIBUTIONS if DISTRIBUTIONS[name] == self.distribution]
            word = names[0].replace("_", " ")
        return f"quasi-{word} regression" if self.quasi else f"{word} regression"

    @property
    def response(self) -> ResponseForm:
        return ResponseForm.EVENT if self.binary else ResponseForm.NUMBER

    @property
    def offers(self) -> Collection[str]:
        return ("probabilities",) if self.binary else ()

    @property
    def profile_minus_2ll(self) -> Callable[[float, float], float] | None:
        return _PROFILED.get(self.distribution)

    @property
    def wording(self) -> Wording:
        wording = _BINARY_WORDING if self.binary else Wording()
        if self.logistic:
            wording = replace(wording, separation=f" {kw('firth', True)} gives finite estimates.")
        noun = self._multiplied_by_ratio
        if noun is None:
            return wording
        return replace(
            wording,
            ratio=f"{noun.title()} ratio",
            symbol=f"{noun[0].upper()}R",
            quantity=noun,
            moved="{direction} odds" if noun == "odds" else f"a {{direction}} {noun}",
        )

    @property
    def _multiplied_by_ratio(self) -> str | None:
        """The noun for what exp(coefficient) multiplies in this GLM, as in "odds ratio".

        It is "odds" with a logit link, and "risk", "rate" or "mean" with a log link. With any other
        link the exponential means nothing, and it is None.
        """
        if self.log_odds:
            return "odds"
        if self.link_name != "Log":
            return None
        if self.binary:
            return "risk"
        return "rate" if self.of_counts else "mean"

    @property
    def settings(self) -> list[str]:
        """The link and any fixed parameter in words, such as ["Log link", "alpha fixed at 1"]."""
        settings = [f"{self.link_name} link"]
        if self.distribution in _PARAMETERS:
            parameter = _PARAMETERS[self.distribution]
            settings.append(f"{parameter} fixed at {getattr(self.statsmodels, parameter):g}")
        return settings

    @property
    def presentation(self) -> Presentation:
        distribution = f"Quasi-{self.distribution}" if self.quasi else self.distribution
        description = ", ".join([distribution, *self.settings])
        if self.logistic:  # whose name says all that a methods paragraph needs
            return Presentation(self.wording, description, spss_procedure="LOGISTIC REGRESSION")
        detail = (
            ", with ".join([f"The model had the {self.link_name.lower()} link", *self.settings[1:]])
            + "."
        )
        return Presentation(self.wording, description, details=[detail])

    @property
    def prediction(self) -> Prediction:
        return _ThroughLink({"mean": self.link.inverse, "linear": np.asarray}, glm_link=self.link)

    @property
    def capabilities(self) -> Capabilities:
        measured = ["aic"]
        if self.binary:
            measured += ["auc", "auc_lower", "auc_upper"]
        return Capabilities(
            streams=True, has_lasso=self.logistic, delegated=_DELEGATED, measured=measured
        )

    def stored(self) -> JSONObject:
        spelt = self.link_name.lower().replace("_", "")
        known = [name for name in _LINKS if name.lower() == spelt]
        if not known or not type(self.link).__module__.startswith("statsmodels."):
            raise FDRModelsError(f"A model file cannot hold the link {self.link_name}. Use pickle.")
        parameter, link_parameter = _PARAMETERS.get(self.distribution), _LINKS[known[0]]
        return super().stored() | {
            "name": self.distribution,
            "parameter": getattr(self.statsmodels, parameter) if parameter else None,
            "link": known[0],
            "link_parameter": getattr(self.link, link_parameter) if link_parameter else None,
            "quasi": self.quasi,
            "estimated": False,
        }

    @classmethod
    def restored(cls, values: JSONObject) -> GLMFamily:
        from statsmodels.genmod import families

        name, link_name = values["name"], values["link"]
        if name not in DISTRIBUTIONS.values() or link_name not in _LINKS:
            raise ValueError("its family is unknown")
        link_class = getattr(families.links, link_name)
        link = link_class(float(values["link_parameter"])) if _LINKS[link_name] else link_class()
        fixed = {}
        if name in _PARAMETERS:
            fixed[_PARAMETERS[name]] = float(values["parameter"])
        link.inverse(np.ones(1))  # fails here, not at prediction, if its parameter is impossible
        distribution = getattr(families, name)(link=link, check_link=False, **fixed)
        return cls(distribution, bool(values["quasi"]))


@dataclass(frozen=True, kw_only=True)
class _ThroughLink(Prediction):
    """A GLM's predictions, whose intervals are formed on the scale of its link function."""

    glm_link: Link

    @property
    def link(self) -> Link:
        return self.glm_link


def _gamma_minus_2ll(deviance: float, n: float) -> float:
    """Return a gamma model's -2 log likelihood, up to a constant, at a dispersion of deviance/n."""
    shape = n / deviance
    return 2 * n * (gammaln(shape) + shape - shape * np.log(shape))


def _inverse_gaussian_minus_2ll(deviance: float, n: float) -> float:
    """Return an inverse Gaussian model's -2 log likelihood on `n` cases, from its `deviance`.

    The dispersion is profiled out and a constant is dropped, which leaves n log(deviance).
    """
    return n * np.log(deviance)


_PROFILED = {"Gamma": _gamma_minus_2ll, "InverseGaussian": _inverse_gaussian_minus_2ll}
