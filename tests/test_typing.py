"""What an editor, a type checker and help() can tell a user about the public interface."""

import inspect
import os
import re
import runpy
import subprocess
import sys
import typing
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import fdrmodels
from fdrmodels import FDRModelsError
from fdrmodels.datasets import load_diabetes
from fdrmodels.families.glm.family import DISTRIBUTIONS
from fdrmodels.methods.catalogue import METHODS, MethodName, by_group
from fdrmodels.methods.options import OPTIONS
from fdrmodels.models import keywords
from tests.test_public_api import callables

SCRIPTS = Path(__file__).with_name("user_scripts")
WRONG = (SCRIPTS / "wrong_calls.py").read_text(encoding="utf-8")
MISTAKES = {
    number: tuple(line.split("  # "))
    for number, line in enumerate(WRONG.splitlines(), 1)
    if "  # " in line
}
# Each class, with the function that takes a formula, and the type of its further keywords.
CLASSES = {
    fdrmodels.FDROLS: (fdrmodels.fdr_ols, keywords.LinearKeywords),
    fdrmodels.FDRGLM: (fdrmodels.fdr_glm, keywords.GLMKeywords),
    fdrmodels.FDRPHReg: (fdrmodels.fdr_phreg, keywords.CoxKeywords),
    fdrmodels.OrdinalModel: (fdrmodels.fdr_ordinal, keywords.LikelihoodKeywords),
    fdrmodels.MultinomialModel: (fdrmodels.fdr_mnlogit, keywords.LikelihoodKeywords),
}
ROUTINES = {
    name: thing
    for name, thing in callables()
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))
}


def named_parameters(thing):
    parameters = inspect.signature(thing).parameters.items()
    return {n: p for n, p in parameters if n != "self" and p.kind is not p.VAR_KEYWORD}


@pytest.mark.slow
def test_mypy_passes_the_right_calls_and_flags_each_mistake(tmp_path):
    pytest.importorskip("mypy")
    command = [sys.executable, "-m", "mypy", "--strict", "--ignore-missing-imports"]
    command += ["--follow-imports=silent", "--config-file=", *map(str, SCRIPTS.glob("*.py"))]
    source = {"MYPYPATH": str(Path(fdrmodels.__file__).parents[1])}
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | source, capture_output=True, text=True
    )
    errors = re.findall(r"(\w+)\.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.MULTILINE)
    expected = [("wrong_calls", str(number), code) for number, (_, code) in MISTAKES.items()]
    assert errors == expected, done.stdout + done.stderr


def test_the_right_calls_run(tmp_path, monkeypatch):
    pytest.importorskip("typing_extensions")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(SCRIPTS / "right_calls.py"))
    plt.close("all")
    assert {type(model) for model in names["models"]} == set(CLASSES)


def test_each_mistake_is_an_error_when_it_runs_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(WRONG.partition("# A wrong keyword.")[0], names)
    for call, code in MISTAKES.values():
        expected = AttributeError if code == "attr-defined" else FDRModelsError
        if code.startswith("call-") and call.startswith("result."):  # some have no catch-all
            expected = (FDRModelsError, TypeError)
        with pytest.raises(expected):
            exec(call, names)


@pytest.mark.parametrize("model", CLASSES)
def test_a_constructor_shows_just_the_keywords_that_it_takes(model):
    function, further = CLASSES[model]
    with pytest.raises(FDRModelsError) as caught:
        function("sex ~ bmi", load_diabetes(), nonsense=1)
    taken = re.search(r"Its keywords are: (.*?)\.", str(caught.value))[1].split(", ")
    of_function = named_parameters(function)
    assert sorted(of_function) == sorted(["formula", "data", *taken])
    for other in (model, model.from_formula):
        shown = named_parameters(other)
        assert shown.keys() - {"endog", "exog", "formula", "data"} == set(taken)
        assert all(shown[name].default == of_function[name].default for name in taken)
    # A type checker reads the class's keywords from its code, and from this dictionary.
    written = set(model.__init__.__code__.co_varnames) - {"self", "endog", "exog", "options"}
    assert written | further.__annotations__.keys() == set(taken)
    for name, annotation in further.__annotations__.items():
        assert annotation.__forward_arg__ == of_function[name].annotation


def test_fit_shows_every_method_and_option_with_its_choices():
    fit = fdrmodels.FDROLS.fit
    assert list(typing.get_args(MethodName)) == list(METHODS)
    docstring = " ".join(fit.__doc__.split())
    for group, names in by_group().items():
        assert f"- {group}: ``{'``, ``'.join(names)}``." in docstring
    shown = named_parameters(fit)
    assert shown.keys() - {"method"} == OPTIONS.keys()
    for name, option in OPTIONS.items():
        if option.values.choices and name != "cov_type":  # of which a shell offers only some
            assert re.findall(r"'(\w+)'", shown[name].annotation) == list(option.values.choices)
    assert list(typing.get_args(keywords.FamilyName)) == list(DISTRIBUTIONS)


def test_help_describes_every_parameter():
    undescribed = []
    for name, thing in ROUTINES.items():
        if thing is fdrmodels.SelectionResults:  # which users do not make themselves
            continue
        entries = re.findall(r"^(\**\w[\w, *]*?)(?: : .*)?\n    \S", inspect.getdoc(thing), re.M)
        described = {word.lstrip("*") for entry in entries for word in entry.split(", ")}
        undescribed += [f"{name}: {each}" for each in named_parameters(thing).keys() - described]
    assert undescribed == []
    assert "Clusters of rows that are not independent" in fdrmodels.fdr_logit.__doc__


def test_every_public_function_and_method_has_an_example_that_is_run():
    for name, thing in ROUTINES.items():
        assert ">>> " in inspect.getdoc(thing) and "+SKIP" not in inspect.getdoc(thing), name
