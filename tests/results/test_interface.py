"""What a type checker is told of a result is what the result does when it runs."""

import inspect
import re
from functools import cache
from typing import get_args

import numpy as np
import pytest
from matplotlib.figure import Figure

from fdrmodels import (
    FDRModelsError,
    SelectionResults,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_negativebinomial,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
    load,
)
from fdrmodels.results import keywords
from fdrmodels.results.regression import RegressionResults
from tests.results.test_one_answer import DATA, IMPUTED

MODELS = {
    "linear": lambda: fdr_ols("y ~ x + g", DATA),
    "no intercept": lambda: fdr_ols("y ~ 0 + x", DATA),
    "clustered": lambda: fdr_ols("y ~ x + g", DATA, groups="site"),
    "survey": lambda: fdr_ols("y ~ x + g", DATA, sampling_weights="w"),
    "pooled": lambda: fdr_ols("y ~ x + g", IMPUTED),
    "logistic": lambda: fdr_logit("yes ~ x + g", DATA),
    "firth": lambda: fdr_logit("yes ~ x + g", DATA, firth=True),
    "poisson": lambda: fdr_glm("k ~ x + g", DATA, "poisson"),
    "quasipoisson": lambda: fdr_glm("k ~ x + g", DATA, "quasipoisson"),
    "gaussian": lambda: fdr_glm("y ~ x + g", DATA, "gaussian"),
    "negative binomial": lambda: fdr_negativebinomial("k ~ x + g", DATA),
    "cox": lambda: fdr_phreg("t ~ x + g", DATA),
    "ordinal": lambda: fdr_ordinal("grade ~ x + g", DATA),
    "multinomial": lambda: fdr_mnlogit("grade ~ x + g", DATA),
}
DECLARED = {
    name: annotation
    for name, annotation in inspect.get_annotations(RegressionResults).items()
    if not name.startswith("_")
}
# What each word of an annotation stands for.
TYPES = {
    "float": float | int,
    "int": int,
    "bool": bool,
    "Array": np.ndarray,
    "list[list[Array]]": list,
}

# Warnings on the data are beside the point here.
pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


@cache
def fitted(kind):
    return MODELS[kind]().fit("enter")


def has_type(value, annotation):
    if annotation.startswith(("keywords.", "Callable")):
        return callable(value)
    if annotation in ("Model", "StatsmodelsFamily"):
        return any(base.__module__.startswith("statsmodels") for base in type(value).__mro__)
    return any(
        isinstance(value, TYPES[word]) if word in TYPES else word == f"pd.{type(value).__name__}"
        for word in annotation.split(" | ")
    )


def choices_listed(call):
    """The choices that the error for a wrong word lists."""
    with pytest.raises(FDRModelsError, match="must be one of") as caught:
        call("?")
    return set(re.findall(r"'(\w+)'", str(caught.value).partition(";")[0]))


@pytest.mark.parametrize("kind", MODELS)
def test_a_checker_knows_every_name_that_a_result_offers(kind, tmp_path):
    fitted(kind).save(tmp_path / "model.json")
    offered = {*dir(fitted(kind)), *dir(load(tmp_path / "model.json"))}
    public = {name for name in offered if not name.startswith("_")}
    assert public - {*dir(SelectionResults), *DECLARED} == set()


@pytest.mark.parametrize("name", DECLARED)
def test_a_declared_name_works_on_some_result_and_has_its_type(name):
    values = [getattr(fitted(kind), name) for kind in MODELS if hasattr(fitted(kind), name)]
    assert values and all(has_type(value, DECLARED[name]) for value in values)


def test_the_docstring_explains_just_the_declared_names():
    section = inspect.getdoc(SelectionResults).partition("Attributes\n---")[2]
    entries = re.findall(r"^(\w[\w, ]*) : ", section, re.MULTILINE)
    assert ", ".join(entries).split(", ") == list(DECLARED)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("get_influence", "logistic"),
        ("outlier_test", "linear"),
        ("get_margeff", "logistic"),
        ("pseudo_rsquared", "logistic"),
        ("get_robustcov_results", "linear"),
        ("summary2", "linear"),
    ],
)
def test_a_method_of_statsmodels_has_the_keywords_declared(name, kind):
    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    protocol = getattr(keywords, DECLARED[name].removeprefix("keywords."))
    assert defaults(protocol.__call__) == defaults(getattr(fitted(kind), name))


def test_the_literals_are_the_choices_that_work(tmp_path):
    linear, cox = fitted("linear"), fitted("cox")
    listed = {
        keywords.PlotKind: choices_listed(linear.plot),
        keywords.CoefficientScale: choices_listed(
            lambda word: linear.plot("coefficients", Figure().subplots(), scale=word)
        ),
        keywords.ReportSection: choices_listed(
            lambda word: linear.report(tmp_path / "report.md", sections=word)
        ),
        keywords.PredictionScale: choices_listed(lambda word: linear.predict(which=word))
        | choices_listed(lambda word: cox.predict(which=word)),
    }
    for literal, choices in listed.items():
        assert set(get_args(literal)) == choices


def test_plot_names_every_option_of_every_kind():
    options = set()
    for kind in get_args(keywords.PlotKind):
        with pytest.raises(FDRModelsError, match="takes no option 'colour'") as caught:
            fitted("linear").plot(kind, colour="red")
        options |= set(re.findall(r"\w+", str(caught.value).partition("options are:")[2]))
    parameters = inspect.signature(SelectionResults.plot).parameters.values()
    named = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert options == named | keywords.NewRowColumns.__annotations__.keys()


def test_none_is_not_the_same_as_leaving_a_keyword_out():
    result = fdr_ols("y ~ x", DATA).fit()
    assert isinstance(result.cov_params(r_matrix=None), np.ndarray)
    with pytest.raises(FDRModelsError, match="takes no option 'alpha'"):
        result.plot("path", alpha=None)
    result.stability(2, random_state=0)
    latest = result._record.stability
    result.plot("stability", Figure().subplots())
    assert result._record.stability is latest
    result.plot("stability", Figure().subplots(), random_state=None)
    assert result._record.stability is not latest


@pytest.mark.parametrize("name", ["mro", "register"])
def test_a_name_of_the_class_itself_is_no_attribute_of_a_result(name):
    with pytest.raises(AttributeError, match=f"has no attribute '{name}'"):
        getattr(fdr_ols("y ~ x", DATA).fit(), name)
