"""Forward selection or backward elimination, stopped at a minimum of a penalised criterion."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fdrmodels.families.problem import Problem
from fdrmodels.methods import options as o
from fdrmodels.methods.method import Method, Plan, Reference, Settings
from fdrmodels.methods.options import Option
from fdrmodels.methods.searches.backward import select_backward
from fdrmodels.methods.searches.both_ways import both_ways
from fdrmodels.methods.searches.exhaustive import exhaustive
from fdrmodels.methods.searches.forward import select_forward
from fdrmodels.methods.selection import Selection
from fdrmodels.rules import criteria, fdr
from fdrmodels.rules.base import Criterion, Rule

STOPS = {
    "first": "stopping at the first step that was refused",
    "last": "stopping at the last step that met its threshold",
    "global": "stopping where the penalised criterion was least",
}
_BG = Reference(
    "Benjamini and Gavrilov (2009)",
    "Benjamini, Y. and Gavrilov, Y. (2009). A simple forward selection procedure based on false "
    "discovery rate control. The Annals of Applied Statistics 3(1), 179–198.",
)


def penalised(problem: Problem, plan: Plan) -> Selection:
    """Search in the direction that the plan asks for, and stop by the rule of its method.

    This is the search of "msfdr", and of every other method in this file.
    """
    if plan["direction"] == "both":
        return both_ways(problem, plan)
    if plan["direction"] == "exhaustive":
        return exhaustive(problem, plan)
    rule = plan.rule()
    if isinstance(rule, Criterion) and plan["stop"] is None and not problem.has_full_model:
        rule = replace(rule, stop="first")  # since the global minimum would be a perfect fit
    if plan["direction"] == "backward":
        return select_backward(problem, plan, rule)
    return select_forward(problem, plan, rule)


def path_route(settings: Settings) -> str:
    """A search along a path, in a few words."""
    if settings["direction"] == "exhaustive":
        return "all subsets; the path has the best model of each size that was settled"
    if settings["direction"] == "both":
        return f"entries and removals, from the {settings.get('start', 'empty')} model"
    return f"{settings['direction']}, {settings['stop']} minimum"


def along_a_path(method: Method, settings: Settings) -> str:
    """The methods paragraph's sentence for a rule that stops a search along a path."""
    if settings.get("direction") == "both":
        return (
            f"Stepwise selection from the {settings.get('start', 'empty')} model used "
            f"{method.stated(settings)}: each step made the entry or removal that lowered it "
            "most, until none did."
        )
    if settings.get("direction") == "exhaustive":
        return f"The best of all subsets was found under {method.stated(settings)}."
    backward = settings.get("direction") == "backward"
    search = "Backward elimination" if backward else "Forward selection"
    return f"{search} used {method.stated(settings)}, {STOPS[settings['stop']]}."


def on_a_path(name: str, title: str, rule: type[Rule], *options: Option, **more: Any) -> Method:
    """Declare a method that stops the `penalised` search by this rule."""
    usual: dict[str, Any] = {
        "group": "criteria",
        "criterion": "Penalised criterion",
        "likelihood": True,
    }
    return Method(
        name=name,
        title=title,
        search=penalised,
        rule=rule,
        options=(*o.PATH, o.STOP, *options),
        route=path_route,
        sentence=along_a_path,
        robust=True,
        streaming=True,
        schedule=True,
        exhaustive=True,
        **(usual | more),
    )


_FDR: dict[str, Any] = {"group": "FDR rules", "reference": _BG, "pooled": True}
METHODS = [
    on_a_path(
        "msfdr", "Multiple-stage FDR", fdr.MultipleStage, o.Q, o.MAX_P,
        prose="the multiple-stage false discovery rate (FDR) rule", selective=True, **_FDR,
    ),
    on_a_path(
        "bh", "Benjamini-Hochberg FDR", fdr.Linear, o.Q,
        prose="the Benjamini-Hochberg false discovery rate (FDR) thresholds", selective=True,
        **_FDR,
    ),
    on_a_path(
        "tsfdr", "Two-stage FDR", fdr.TwoStage, o.Q,
        prose="a two-stage false discovery rate (FDR) rule", **_FDR,
    ),
    on_a_path(
        "cp", "Mallows' Cp", criteria.Mallows,
        reference=Reference(
            "Mallows (1973)",
            "Mallows, C. L. (1973). Some comments on Cp. Technometrics 15(4), 661–675.",
        ),
        criterion="Mallows' Cp", likelihood=False, selective=True,
    ),
    on_a_path(
        "aic", "AIC", criteria.Akaike, o.START,
        reference=Reference(
            "Akaike (1973)",
            "Akaike, H. (1973). Information theory and an extension of the maximum likelihood "
            "principle. In Second International Symposium on Information Theory, 267–281. "
            "Budapest: Akadémiai Kiadó.",
        ),
        criterion="AIC", by_likelihood=True, both_ways=True,
    ),
    on_a_path(
        "aicc", "AICc", criteria.CorrectedAkaike, o.START,
        reference=Reference(
            "Hurvich and Tsai (1989)",
            "Hurvich, C. M. and Tsai, C.-L. (1989). Regression and time series model selection in "
            "small samples. Biometrika 76(2), 297–307.",
        ),
        criterion="AICc", by_likelihood=True, both_ways=True,
    ),
    on_a_path(
        "bic", "BIC", criteria.Schwarz, o.START,
        reference=Reference(
            "Schwarz (1978)",
            "Schwarz, G. (1978). Estimating the dimension of a model. The Annals of Statistics "
            "6(2), 461–464.",
        ),
        criterion="BIC", by_likelihood=True, both_ways=True,
    ),
    on_a_path(
        "dj", "Universal threshold", criteria.Universal,
        reference=Reference(
            "Donoho and Johnstone (1994)",
            "Donoho, D. L. and Johnstone, I. M. (1994). Ideal spatial adaptation by wavelet "
            "shrinkage. Biometrika 81, 425–455.",
        ),
        prose="the universal threshold, 2 log m", selective=True,
    ),
    on_a_path(
        "fs", "Foster-Stine penalty", criteria.FosterStine,
        reference=Reference(
            "Foster and Stine (2004)",
            "Foster, D. and Stine, R. (2004). Variable selection in data mining: building a "
            "predictive model for bankruptcy. Journal of the American Statistical Association "
            "99, 303–313.",
        ),
        prose="the Foster-Stine penalty", selective=True,
    ),
    on_a_path(
        "tk", "Tibshirani-Knight penalty", criteria.TibshiraniKnight,
        reference=Reference(
            "Tibshirani and Knight (1999)",
            "Tibshirani, R. and Knight, K. (1999). The covariance inflation criterion for "
            "adaptive model selection. Journal of the Royal Statistical Society, Series B 61, "
            "529–546.",
        ),
        prose="the Tibshirani-Knight penalty", selective=True,
    ),
    on_a_path(
        "gf", "George-Foster penalty", criteria.GeorgeFoster,
        reference=Reference(
            "George and Foster (2000)",
            "George, E. I. and Foster, D. P. (2000). Calibration and empirical Bayes variable "
            "selection. Biometrika 87, 731–747.",
        ),
        prose="the George-Foster penalty", selective=True,
    ),
    on_a_path(
        "bm", "Birgé-Massart penalty", criteria.BirgeMassart, o.BM_CONSTANT,
        reference=Reference(
            "Birgé and Massart (2001)",
            "Birgé, L. and Massart, P. (2001). A generalized Cp criterion for Gaussian model. "
            "Technical report, Université Paris VI.",
        ),
        prose="the Birgé-Massart penalty", selective=True,
    ),
]  # fmt: skip
# The curves of Benjamini and Gavrilov's figures 1 and 5, and the methods that each stands for.
COMPARED = {
    "Multiple-stage FDR": ("msfdr",),
    "Benjamini-Hochberg": ("bh",),
    "Tibshirani-Knight": ("tk",),
    "Foster-Stine": ("fs",),
    "George-Foster": ("gf",),
    "Birgé-Massart": ("bm",),
    "Universal threshold": ("dj",),
    "BIC": ("bic",),
    "AIC and Cp": ("aic", "cp"),
}
