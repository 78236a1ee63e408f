"""The methods that search along a path of nested models, and stop by a rule or a penalty.

They include the package's default, "msfdr". All share the search `penalised`, and differ in their
stopping rules. To add one, write its rule and add an entry to `METHODS`.
"""

from __future__ import annotations

from dataclasses import replace

from fdrmodels.families.problem import Problem
from fdrmodels.methods import options
from fdrmodels.methods.method import Method, Plan, Reference, Settings
from fdrmodels.methods.options import Option
from fdrmodels.methods.searches.backward import select_backward
from fdrmodels.methods.searches.both_ways import both_ways
from fdrmodels.methods.searches.exhaustive import exhaustive
from fdrmodels.methods.searches.forward import select_forward
from fdrmodels.methods.selection import Selection
from fdrmodels.rules import criteria, fdr
from fdrmodels.rules.base import Criterion, Rule

# How a methods paragraph words each value of the option `stop`.
STOPS = {
    "first": "stopping at the first step that missed its threshold",
    "last": "stopping at the last step that met its threshold",
    "global": "stopping where the penalised criterion was least",
}
_BENJAMINI_GAVRILOV = Reference(
    "Benjamini and Gavrilov (2009)",
    "Benjamini, Y. and Gavrilov, Y. (2009). A simple forward selection procedure based on false "
    "discovery rate control. The Annals of Applied Statistics 3(1), 179–198.",
)


def penalised(problem: Problem, plan: Plan) -> Selection:
    """Select terms by a stopping rule such as an FDR threshold or AIC, and return the outcome.

    `problem` has the data and the candidates. `plan` has the rule and the user's options, whose
    direction says how to search: forward, backward, both ways as R's ``step`` does, or over all
    subsets. The result has the steps with their tests, and which terms were selected.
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
    """Describe a search for terms in a few words for a summary, as in "forward, first minimum".

    `settings` holds the fit's options by name. They give the search's direction, and at which
    minimum of the penalised criterion it stopped: the first, the last or the global one.
    """
    direction = settings["direction"]
    if direction == "exhaustive":
        return "all subsets; the path has the best model of each size that was settled"
    if direction == "both":
        return f"entries and removals, from the {settings.get('start', 'empty')} model"
    return f"{direction}, {settings['stop']} minimum"


def path_sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on a search's direction and stopping rule.

    `method` gives the rule's name and citation. `settings`, the fit's options by name, gives the
    direction, the rule's level or constants, and where it stopped.
    """
    direction = settings.get("direction")
    rule = method.stated(settings)
    if direction == "both":
        return (
            f"Stepwise selection from the {settings.get('start', 'empty')} model used "
            f"{rule}: each step made the entry or removal that lowered it most, until none did."
        )
    if direction == "exhaustive":
        return f"The best of all subsets was found under {rule}."
    if direction == "backward":
        return f"Backward elimination used {rule}, {STOPS[settings['stop']]}."
    return f"Forward selection used {rule}, {STOPS[settings['stop']]}."


def on_a_path(
    name: str,
    title: str,
    rule: type[Rule],
    *rule_options: Option,
    reference: Reference,
    group: str = "criteria",
    prose: str = "",
    aim: str = "",
    caveat: str = "",
    criterion: str = "Penalised criterion",
    likelihood: bool = True,
    pooled: bool = False,
    selective: bool = False,
    by_likelihood: bool = False,
    both_ways: bool = False,
) -> Method:
    """Return the definition of a selection method that adds or drops terms until `rule` stops it.

    Every such method can search forward, backward or over all subsets, and use sandwich tests.

    Parameters
    ----------
    name, title, prose : str
        What the user passes as ``method=``; its name in a summary; and its name within a sentence,
        if that differs.
    aim : str
        What it achieves, in a phrase for a report, if it claims a guarantee.
    rule : type
        The class of its stopping rule.
    *rule_options : Option
        Its options beyond those that all such methods share, such as the FDR level q. A field of
        the rule receives the option of the same name.
    reference : Reference
        The publication that it comes from.
    group, caveat, criterion : str
        Its heading in a list of methods, a note to print under the summary, and the name of what
        it minimises.
    likelihood, pooled : bool
        Whether it serves models other than least squares, and multiply imputed data.
    selective : bool
        Whether its thresholds are fixed in advance, as inference conditional on selection needs.
    by_likelihood : bool
        Whether it judges a step by the likelihood, and not by a test.
    both_ways : bool
        Whether it can weigh entries against removals, as R's ``step`` does.
    """
    return Method(
        name=name,
        title=title,
        group=group,
        reference=reference,
        search=penalised,
        rule=rule,
        options=(*options.PATH, options.STOP, *rule_options),
        route=path_route,
        sentence=path_sentence,
        prose=prose,
        aim=aim,
        caveat=caveat,
        criterion=criterion,
        likelihood=likelihood,
        robust=True,
        pooled=pooled,
        streaming=True,
        schedule=True,
        selective=selective,
        by_likelihood=by_likelihood,
        both_ways=both_ways,
        exhaustive=True,
    )


METHODS = [
    on_a_path(
        "msfdr",
        "Multiple-stage FDR",
        fdr.MultipleStage,
        options.Q,
        options.MAX_P,
        reference=_BENJAMINI_GAVRILOV,
        group="FDR rules",
        prose="the multiple-stage false discovery rate (FDR) rule",
        aim="holding the false discovery rate at {percent}",
        pooled=True,
        selective=True,
    ),
    on_a_path(
        "bh",
        "Benjamini-Hochberg FDR",
        fdr.Linear,
        options.Q,
        reference=_BENJAMINI_GAVRILOV,
        group="FDR rules",
        prose="the Benjamini-Hochberg false discovery rate (FDR) thresholds",
        pooled=True,
        selective=True,
    ),
    on_a_path(
        "tsfdr",
        "Two-stage FDR",
        fdr.TwoStage,
        options.Q,
        reference=_BENJAMINI_GAVRILOV,
        group="FDR rules",
        prose="a two-stage false discovery rate (FDR) rule",
        pooled=True,
    ),
    on_a_path(
        "cp",
        "Mallows' Cp",
        criteria.Mallows,
        reference=Reference(
            "Mallows (1973)",
            "Mallows, C. L. (1973). Some comments on Cp. Technometrics 15(4), 661–675.",
        ),
        criterion="Mallows' Cp",
        likelihood=False,
        selective=True,
    ),
    on_a_path(
        "aic",
        "AIC",
        criteria.Akaike,
        options.START,
        reference=Reference(
            "Akaike (1973)",
            "Akaike, H. (1973). Information theory and an extension of the maximum likelihood "
            "principle. In Second International Symposium on Information Theory, 267–281. "
            "Budapest: Akadémiai Kiadó.",
        ),
        criterion="AIC",
        by_likelihood=True,
        both_ways=True,
    ),
    on_a_path(
        "aicc",
        "AICc",
        criteria.CorrectedAkaike,
        options.START,
        reference=Reference(
            "Hurvich and Tsai (1989)",
            "Hurvich, C. M. and Tsai, C.-L. (1989). Regression and time series model selection in "
            "small samples. Biometrika 76(2), 297–307.",
        ),
        criterion="AICc",
        by_likelihood=True,
        both_ways=True,
    ),
    on_a_path(
        "bic",
        "BIC",
        criteria.Schwarz,
        options.START,
        reference=Reference(
            "Schwarz (1978)",
            "Schwarz, G. (1978). Estimating the dimension of a model. The Annals of Statistics "
            "6(2), 461–464.",
        ),
        criterion="BIC",
        by_likelihood=True,
        both_ways=True,
    ),
    on_a_path(
        "dj",
        "Universal threshold",
        criteria.Universal,
        reference=Reference(
            "Donoho and Johnstone (1994)",
            "Donoho, D. L. and Johnstone, I. M. (1994). Ideal spatial adaptation by wavelet "
            "shrinkage. Biometrika 81, 425–455.",
        ),
        prose="the universal threshold, 2 log m",
        selective=True,
    ),
    on_a_path(
        "fs",
        "Foster-Stine penalty",
        criteria.FosterStine,
        reference=Reference(
            "Foster and Stine (2004)",
            "Foster, D. and Stine, R. (2004). Variable selection in data mining: building a "
            "predictive model for bankruptcy. Journal of the American Statistical Association "
            "99, 303–313.",
        ),
        prose="the Foster-Stine penalty",
        selective=True,
    ),
    on_a_path(
        "tk",
        "Tibshirani-Knight penalty",
        criteria.TibshiraniKnight,
        reference=Reference(
            "Tibshirani and Knight (1999)",
            "Tibshirani, R. and Knight, K. (1999). The covariance inflation criterion for "
            "adaptive model selection. Journal of the Royal Statistical Society, Series B 61, "
            "529–546.",
        ),
        prose="the Tibshirani-Knight penalty",
        selective=True,
    ),
    on_a_path(
        "gf",
        "George-Foster penalty",
        criteria.GeorgeFoster,
        reference=Reference(
            "George and Foster (2000)",
            "George, E. I. and Foster, D. P. (2000). Calibration and empirical Bayes variable "
            "selection. Biometrika 87, 731–747.",
        ),
        prose="the George-Foster penalty",
        selective=True,
    ),
    on_a_path(
        "bm",
        "Birgé-Massart penalty",
        criteria.BirgeMassart,
        options.BM_CONSTANT,
        reference=Reference(
            "Birgé and Massart (2001)",
            "Birgé, L. and Massart, P. (2001). A generalized Cp criterion for Gaussian model. "
            "Technical report, Université Paris VI.",
        ),
        prose="the Birgé-Massart penalty",
        selective=True,
    ),
]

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
