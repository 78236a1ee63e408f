"""One set of inputs, warnings and advice, which every family must meet.

A new family fails `test_no_family_is_left_out` until it has an entry in `FAMILIES`.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdrmodels import FDRModelsError, FDRModelsWarning, load
from fdrmodels.design.response import ResponseForm
from fdrmodels.families import catalogue
from fdrmodels.families.family import Family
from fdrmodels.models.base import AnyModel
from fdrmodels.sklearn import FDRSelector

N, RNG = 240, np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=N), "b": RNG.normal(size=N), "f": RNG.integers(1, 4, N)})
X["g"], X["site"] = RNG.choice(list("pqr"), N), RNG.integers(0, 30, N)
LATENT, MEAN = 1.5 * X.a + RNG.logistic(size=N), np.exp(0.6 * X.a)
SURVEY_WEIGHTS = RNG.lognormal(7, 0.6, N)


class Case(NamedTuple):
    """A family, a response that rises with `a`, and whether its rows are single outcomes."""

    family: Family
    y: np.ndarray
    discrete: bool = True

    @property
    def data(self):
        return X.assign(y=self.y)

    def model(self, formula="y ~ a + b", data=None, **options):
        data = self.data if data is None else data
        return AnyModel.from_formula(formula, data, family=self.family, **options)


named = catalogue.named
FAMILIES = {
    "linear": Case(named("linear"), LATENT, discrete=False),
    "logistic": Case(named("logistic"), 1 * (LATENT > 0)),
    "firth": Case(named("logistic", firth=True), 1 * (LATENT > 0)),
    "poisson": Case(named("poisson"), RNG.poisson(MEAN)),
    "negative binomial": Case(
        named("negative_binomial", nb_alpha="estimate"), RNG.negative_binomial(2, 2 / (2 + MEAN))
    ),
    "gamma": Case(named("gamma", "log"), RNG.gamma(4, MEAN), discrete=False),
    "cox": Case(named("cox"), RNG.exponential(1 / MEAN), discrete=False),
    "ordinal": Case(named("ordinal"), np.digitize(LATENT, [-1, 1])),
    "multinomial": Case(named("multinomial"), np.digitize(LATENT, [-1, 1])),
}


def among(keep):
    cases = {name: case for name, case in FAMILIES.items() if keep(case)}
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


EVERY = among(lambda case: True)
CATEGORICAL = among(lambda case: case.family.response in (ResponseForm.EVENT, ResponseForm.LEVELS))
WITH_LEVELS = among(lambda case: case.family.response is ResponseForm.LEVELS)


def assert_same_fit(one, other):
    assert one.selected == other.selected
    assert_allclose([one.params, one.bse], [other.params, other.bse], rtol=1e-6)


def warnings_of(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return action(), " ".join(str(each.message) for each in caught)


def test_no_family_is_left_out():
    def concrete(kind):
        own = {kind} if kind.__module__.startswith("fdrmodels") else set()
        return (set() if kind.__abstractmethods__ else own).union(
            *map(concrete, kind.__subclasses__())
        )

    assert concrete(Family) == {type(case.family) for case in FAMILIES.values()}


@EVERY
def test_the_signal_is_found_whatever_the_rows_order_and_the_units(case):
    plain = case.model().fit()
    moved = case.data.assign(a=case.data.a * 1e6 + 1e9).sample(frac=1, random_state=0)
    assert plain.selected == case.model(data=moved).fit().selected
    assert plain.selected[0] == "a" and plain.converged


@EVERY
def test_incomplete_rows_are_dropped_and_counted(case):
    gaps = case.data.assign(y=case.data.y.mask(X.index < 3), b=X.b.mask(X.index > N - 3))
    result = case.model(data=gaps).fit()
    assert_same_fit(result, case.model(data=gaps.dropna()).fit())
    assert "5 rows dropped" in str(result.summary())
    with pytest.raises(FDRModelsError, match="missing"):
        case.model(data=gaps, missing="raise")


@EVERY
@pytest.mark.parametrize("test", ["classical", "robust"])
def test_frequency_weights_are_repeated_rows(case, test):
    counted, _ = warnings_of(lambda: case.model(freq_weights="f").fit(test=test))
    repeated = case.data.loc[X.index.repeat(X.f)]
    assert_same_fit(counted, warnings_of(lambda: case.model(data=repeated).fit(test=test))[0])
    assert counted.nobs == X.f.sum()


@WITH_LEVELS
@pytest.mark.parametrize("weights", ["f", X.f.to_numpy()], ids=["name", "array"])
def test_whole_weights_count_cases_as_in_polr(case, weights):
    counted = case.model("y ~ a * b", weights=weights).fit("enter", test="robust")
    repeated = case.data.loc[X.index.repeat(X.f)]
    expected = case.model("y ~ a * b", repeated).fit("enter", test="robust")
    assert_same_fit(counted, expected)
    assert (counted.nobs, counted.bic) == pytest.approx((expected.nobs, expected.bic))
    gaps = case.data.assign(b=X.b.mask(X.index < 20))
    imputed = case.model(data=gaps, weights=weights, missing="impute", n_imputations=2).fit()
    assert imputed.nobs == X.f.sum() and "a" in imputed.selected


@among(lambda case: case.discrete or "status" in case.family.roles)
@pytest.mark.parametrize("weights", [SURVEY_WEIGHTS, SURVEY_WEIGHTS.round()], ids=["real", "whole"])
def test_survey_weights_given_as_weights_are_warned_of_or_tested_robustly(case, weights):
    result, said = warnings_of(lambda: case.model(weights=weights).fit())
    assert "sampling_weights" in said or "robust_pvalue" in result.path
    if not case.family.capabilities.own_errors:  # Firth's method refuses sampling weights
        followed = case.model(sampling_weights=weights).fit()
        assert followed.selected[0] == "a" and followed.cov_type == "survey"


BAD_INPUTS = {
    "Column 'y' is infinite in row 3": {"data": {"y": np.where(X.index == 3, np.inf, 1.0)}},
    "Column 'b' is infinite in row 3": {"data": {"b": X.b.mask(X.index == 3, np.inf)}},
    "^weights must not be negative": {"weights": X.f - 2},
    "Did you mean 'site'": {"groups": "sites"},
    "The formula has no response": {"formula": "a + b"},
    "take the contrast out of C": {"formula": "C(a > 0, Sum) ~ b"},
    "takes no keyword 'wieghts'": {"wieghts": "f"},
    "Only 1 of the rows": {"subset": X.index < 1},
}


@EVERY
@pytest.mark.parametrize("message", BAD_INPUTS)
def test_bad_input_is_named(case, message):
    given = dict(BAD_INPUTS[message])
    with pytest.raises(FDRModelsError, match=message):
        case.model(data=case.data.assign(**given.pop("data", {})), **given).fit()


SUSPECT_INPUTS = {
    "differ only in case, spaces or punctuation": {"g": X.g.mask(X.index < 40, X.g.str.upper())},
    "has 'N/A', which is fitted as a category": {"g": X.g.mask(X.index < 40, "N/A")},
    "Only 108 of the 240 rows were analysed": {"b": X.b.mask(X.index < 0.55 * N)},
}


@EVERY
@pytest.mark.parametrize("message", SUSPECT_INPUTS)
def test_suspect_input_is_warned_of(case, message):
    data = case.data.assign(**SUSPECT_INPUTS[message])
    assert message in warnings_of(lambda: case.model("y ~ a + b + g", data).fit())[1]


@among(lambda case: not case.family.capabilities.own_errors)
def test_few_clusters_are_warned_of(case):
    with pytest.warns(FDRModelsWarning, match="With only 6 clusters"):
        case.model(groups=X.site % 6).fit()


@among(lambda case: "status" not in case.family.roles)
def test_a_constant_response(case):
    with pytest.raises(FDRModelsError, match="The response y is constant"):
        case.model(data=X.assign(y=1)).fit()


@EVERY
def test_an_offset_is_taken_or_gets_advice_that_suits_the_model(case):
    if "offset" in case.family.roles:
        written = case.model("y ~ a + offset(b / 9)").fit()
        assert_same_fit(written, case.model("y ~ a", offset=X.b / 9).fit())
        return
    linear = case.family.least_squares
    with pytest.raises(FDRModelsError, match=r"I\(y - z\)" if linear else "put it in keep="):
        case.model("y ~ a + offset(b)")
    followed = case.model("I(y - b) ~ a") if linear else case.model("y ~ a", keep="b")
    assert followed.fit().selected == ["a"]


@among(lambda case: "mean" not in case.family.capabilities.missing)
@pytest.mark.parametrize("missing", ["mean", "pairwise"])
def test_a_treatment_of_gaps_that_only_linear_models_have(case, missing):
    with pytest.raises(FDRModelsError, match="is for linear models. Use missing='impute'"):
        case.model(missing=missing)


@CATEGORICAL
def test_a_reference_on_the_response_is_obeyed_or_refused(case):
    data = X.assign(y=pd.Categorical(np.where(LATENT > 0, "yes", "no"), ordered=True))
    plain = case.model("y ~ a", data).fit()
    assert_same_fit(case.model("C(y, Treatment('no')) ~ a", data).fit(), plain)
    if case.family.kind == "ordinal":
        with pytest.raises(FDRModelsError, match="has no reference level"):
            case.model("C(y, Treatment('yes')) ~ a", data)
    else:
        turned = case.model("C(y, Treatment('yes')) ~ a", data).fit()
        assert_allclose(turned.params, -plain.params, rtol=1e-6)


def test_two_references_must_agree():
    data = X.assign(y=X.g)
    agreeing = Case(named("multinomial", reference="q"), X.g)
    assert list(agreeing.model("C(y, Treatment('q')) ~ a", data).fit().params) == ["p", "r"]
    with pytest.raises(FDRModelsError, match="name different reference levels"):
        agreeing.model("C(y, Treatment('r')) ~ a", data)


@CATEGORICAL
@pytest.mark.parametrize(("other", "message"), [("Yes", "only in case"), ("N/A", "no answer")])
def test_a_suspect_level_of_the_response_is_warned_of(case, other, message):
    y = pd.Categorical(np.where(LATENT > 0, "yes", other), ordered=True)
    with pytest.warns(FDRModelsWarning, match=message):
        case.model("y ~ a", X.assign(y=y)).fit()


@among(
    lambda case: (
        case.family.response is not ResponseForm.NUMBER and not case.family.capabilities.own_errors
    )
)
def test_separation_names_the_term(case):
    data = case.data.assign(top=1 * (case.y >= np.quantile(case.y, 0.9)))
    result, said = warnings_of(lambda: case.model("y ~ b + top", data).fit("enter"))
    assert "Separation: top predicts" in said and np.isinf(result.params.loc["top"]).any()


@EVERY
def test_new_rows_and_a_loaded_model(case, tmp_path):
    result = case.model("y ~ a + g").fit("enter")
    result.save(tmp_path / "model.json")
    for each in (result, load(tmp_path / "model.json")):
        predicted = each.predict(X.assign(a=X.a.mask(X.index == 0)))
        assert np.isnan(predicted.iloc[0]).all()
        assert_allclose(predicted[1:], result.fittedvalues[1:])
        with pytest.raises(FDRModelsError, match="no column named 'g'"):
            each.predict(X[["a"]])
        with pytest.raises(FDRModelsError, match="'z'"):
            each.predict(X.assign(g="z"))
        with pytest.raises(AttributeError, match="no attribute 'parms'. Did you mean 'params'"):
            _ = each.parms
    with pytest.raises(FDRModelsError, match="get_influence needs the data"):
        _ = each.get_influence


@pytest.mark.parametrize("name", ["logistic", "ordinal", "multinomial"])
def test_the_selector_takes_an_ordered_categorical_as_the_formula_does(name):
    words = ["low", "middle", "high"][: len(np.unique(FAMILIES[name].y))]
    y = pd.Series(pd.Categorical.from_codes(FAMILIES[name].y, words, ordered=True))
    selector = FDRSelector(family=name).fit(X[["a", "b"]], y)
    assert_same_fit(selector.results_, FAMILIES[name].model(data=X.assign(y=y)).fit())
