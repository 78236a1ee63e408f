"""Every kind of model: its family by name or from a model file, and its problem on a design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import JSONObject
from fdrmodels.design.data import weights
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families.cox.family import CoxFamily
from fdrmodels.families.cox.problem import CoxProblem
from fdrmodels.families.family import Family
from fdrmodels.families.glm.family import DISTRIBUTIONS, GLMFamily
from fdrmodels.families.glm.firth import FirthFamily, FirthProblem
from fdrmodels.families.glm.negative_binomial import EstimatedAlpha, EstimatedAlphaProblem
from fdrmodels.families.glm.problem import GLMProblem
from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.families.linear.problem import LinearProblem
from fdrmodels.families.multinomial.family import MultinomialFamily
from fdrmodels.families.multinomial.problem import MultinomialProblem
from fdrmodels.families.ordinal.family import OrdinalFamily
from fdrmodels.families.ordinal.problem import OrdinalProblem
from fdrmodels.families.problem import Problem

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families import Family as StatsmodelsFamily

# Each family with the class of its problems. Of those that share a `kind`, the plain one is first.
PROBLEMS: dict[type[Family], type[Problem]] = {
    LinearFamily: LinearProblem,
    GLMFamily: GLMProblem,
    EstimatedAlpha: EstimatedAlphaProblem,
    FirthFamily: FirthProblem,
    CoxFamily: CoxProblem,
    OrdinalFamily: OrdinalProblem,
    MultinomialFamily: MultinomialProblem,
}
_OTHER_GLMS = [name for name in DISTRIBUTIONS if name != "logistic"]
NAMES = ["linear", "logistic", *_OTHER_GLMS, "cox", "ordinal", "multinomial"]
_SETTINGS = {  # any other family takes only a link
    "linear": [],
    "logistic": ["link", "firth"],
    "binomial": ["link", "firth"],
    "negative_binomial": ["link", "nb_alpha"],
    "cox": ["ties"],
    "multinomial": ["reference"],
}


def pose(family: Family, design: Design | PartitionedDesign) -> Problem:
    """Join a kind of model to its data, and return the object that a stepwise search runs on.

    `family` is the kind of model, and `design` holds the response, candidate terms and weights, in
    memory or on Dask. Raises an FDRModelsError if the data do not suit the model.
    """
    problem_class = PROBLEMS[type(family)]
    return problem_class(design, family).prepared()


def pose_new_rows(family: Family, design: Design) -> Problem:
    """Join a fitted model's `family` to the new rows in `design`, on which it is to be judged.

    Raises an FDRModelsError if the rows do not suit the model.
    """
    problem_class = PROBLEMS[type(family)]
    return problem_class(weights.combined(design), family).prepared_for_judging()


def settings_of(name: str) -> list[str]:
    """Return the keywords, such as "link" or "ties", that the kind of model called `name` takes."""
    return list(_SETTINGS.get(name, ["link"]))


def named(
    family: str | StatsmodelsFamily,
    link: str | None = None,
    nb_alpha: float | Literal["estimate"] | None = None,
    *,
    firth: bool = False,
    ties: str = "breslow",
    reference: object = None,
) -> Family:
    """Return the object for the kind of model that `family` names, such as "logistic" or "cox".

    `family` may also be one of statsmodels' family objects. `link` names the link of a GLM or an
    ordinal model. `nb_alpha` fixes a negative binomial's alpha, or asks for its estimate, and
    `firth` asks for Firth's logistic estimates. `ties` is a Cox model's method for tied times, and
    `reference` a multinomial model's reference level.
    """
    if isinstance(family, str):
        _checks.choice("family", family, NAMES)
    if family == "cox":
        return CoxFamily(ties)
    if family == "ordinal":
        return OrdinalFamily(link_name=link or "logit")
    if family == "multinomial":
        return MultinomialFamily(reference=reference)
    if family in ("linear", "gaussian") and link is None:
        return LinearFamily()
    return with_firth(generalised(family, link, nb_alpha), firth)


def with_firth(family: GLMFamily, firth: bool = False) -> GLMFamily:
    """Return the GLM `family` as it is, or if `firth` is true, its version with Firth's estimates.

    Asking for those in any model but a logistic one raises an FDRModelsError.
    """
    if not _checks.flag("firth", firth):
        return family
    if not family.logistic:
        raise FDRModelsError(f"{kw('firth', True)} is for logistic models. Leave it out.")
    return FirthFamily(family.statsmodels)


def generalised(
    family: str | StatsmodelsFamily | None,
    link: str | None = None,
    nb_alpha: float | Literal["estimate"] | None = None,
) -> GLMFamily:
    """Return the object for a kind of GLM, from a name or one of statsmodels' family objects.

    A `family` of None means Gaussian. With a name, `link` names the link, or is None for the usual
    one, and `nb_alpha` fixes a negative binomial's alpha (by default 1), or asks for its estimate.
    """
    if nb_alpha is not None and "nb_alpha" not in settings_of(str(family)):
        raise FDRModelsError("nb_alpha goes with family='negative_binomial'. Leave it out.")
    if family is not None and not isinstance(family, str):
        return GLMFamily.of(family)
    name = _checks.choice("family", family or "gaussian", DISTRIBUTIONS)
    if isinstance(nb_alpha, str):
        _checks.choice("nb_alpha, if not a number,", nb_alpha, ["estimate"])
        return EstimatedAlpha(GLMFamily.named(name, link).statsmodels)
    return GLMFamily.named(name, link, 1.0 if nb_alpha is None else nb_alpha)


def restored(values: JSONObject) -> Family:
    """Rebuild a kind of model, such as Poisson or Cox, from a saved model's settings, `values`.

    An unknown kind raises a ValueError.
    """
    of_that_kind = [family for family in PROBLEMS if family.kind == values["kind"]]
    if not of_that_kind:
        raise ValueError("its family is unknown")
    if values["kind"] == GLMFamily.kind and values["estimated"]:
        return EstimatedAlpha.restored(values)
    if values.get("firth"):
        return FirthFamily.restored(values)
    return of_that_kind[0].restored(values)
