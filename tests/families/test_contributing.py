"""Plays a contributor, who adds Weibull regression in this one file."""

from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import fdrmodels
from fdrmodels.design.response import ResponseForm
from fdrmodels.families import catalogue
from fdrmodels.families.concerns.diagnostics import Diagnostics
from fdrmodels.families.concerns.prediction import Prediction
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.family import Family
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.families.linear.problem import LinearProblem
from fdrmodels.families.residuals import Panel
from fdrmodels.models.base import AnyModel
from fdrmodels.search.likelihoods.base import LikelihoodAt, Rowwise


class WeibullLikelihood(Rowwise):
    """y, the log of a time, is eta plus an extreme-value error over the profiled shape."""

    def start(self):
        return float(self.y.mean())

    def shape(self, eta):
        """The maximum for this predictor, and its information."""
        gap, w = self.y - eta, self.weights

        def score(k):
            return w @ (1 / k + gap - gap * np.exp(np.minimum(k * gap, 300)))

        k = optimize.brentq(score, 1e-4, 1e3, xtol=1e-14)
        return k, w @ (1 / k**2 + gap**2 * np.exp(k * gap))

    def at(self, eta):
        (k, information), w = self.shape(eta), self.weights
        z = k * (self.y - eta)
        shared = w * (np.exp(z) * (1 + z) - 1) / np.sqrt(information)  # with the shape
        deviance = -2 * w @ (np.log(k) + z - np.exp(z) - self.y)
        score, weights = w * k * (np.exp(z) - 1), w * k**2 * np.exp(z)
        return LikelihoodAt(deviance, score, weights, lambda x: (x @ shared)[:, None])

    def row_deviances(self, eta):
        k, _ = self.shape(eta)
        z = k * (self.y - eta)
        return -2 * (np.log(k) + z - np.exp(z) - self.y)


class WeibullEstimator(LikelihoodEstimator):
    def own_statistics(self, state):
        return {"llf": -state.deviance / 2}

    def ancillary(self, state):
        shape, information = self.problem.likelihood.shape(state.predictor())
        shared = state.fit.point.risk_means(state.design())[:, 0]
        variance = (1 + shared @ state.fit.covariance @ shared) / information
        return {"shape": (shape, variance**0.5)}


class WeibullDiagnostics(Diagnostics):
    def panels(self, x, estimates):
        eta = estimates.predictor(x)
        residuals = np.log(self.problem.rows.y) - eta
        return [Panel("Residuals", "Log scale", eta, "Log time ratio", residuals, "means")]


class WeibullProblem(LikelihoodProblem):
    @cached_property
    def likelihood(self):
        rows = self.rows
        return WeibullLikelihood(np.log(rows.y), rows.weights_or_ones, rows.offset)

    @property
    def estimator(self):
        return WeibullEstimator(self)

    @property
    def diagnostics(self):
        return WeibullDiagnostics(self)


class Weibull(Family):
    kind = "weibull"
    name = "Weibull regression"
    prediction = Prediction({"mean": np.exp, "linear": np.asarray})
    wording = Wording(
        "Time ratio",
        "TR",
        quantity="typical life",
        moved="a {direction} typical life",
        axis="Typical {outcome}",
        caption="Typical {outcome}",
        deviance="-2 log likelihood",
    )


@pytest.fixture(scope="module", autouse=True)
def listed_in_the_catalogue():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(catalogue.PROBLEMS, Weibull, WeibullProblem)
        patch.setitem(catalogue.PROBLEMS, MeanLevel, MeanLevelProblem)
        yield


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 5)), columns=list("abcde"))
    return frame.assign(life=np.exp(3 + 0.5 * frame.a - 0.3 * frame.c) * rng.weibull(1.7, 300))


@pytest.fixture(scope="module")
def result(data):
    return AnyModel.from_formula("life ~ .", data, family=Weibull()).fit()


def test_it_selects_and_estimates_as_a_general_optimiser_does(data, result):
    assert result.selected == ["a", "c"]

    def loss(p):
        scale = np.exp(p[0] + p[1] * data.a + p[2] * data.c)
        return -stats.weibull_min.logpdf(data.life, p[3], scale=scale).sum()

    best = optimize.minimize(loss, [3, 0, 0, 1.5], method="Nelder-Mead", tol=1e-10)
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss))))
    np.testing.assert_allclose([*result.params, result.shape], best.x, rtol=1e-6)
    np.testing.assert_allclose([*result.bse, result.shape_bse], errors, rtol=1e-4)
    assert result.llf == pytest.approx(-best.fun)


def test_it_is_summarised_plotted_and_reported_in_its_own_words(result, tmp_path):
    summary = " ".join(str(result.summary()).split())
    for words in ("Weibull regression of life", "Time ratio", f"Shape {result.shape:.3f} (std"):
        assert words in summary
    assert result.plot("effects").axes[0].get_ylabel() == "Typical life"
    assert result.plot("coefficients").axes[0].get_xlabel().startswith("Log time ratio")
    assert result.plot("residuals").axes[0].get_ylabel() == "Log time ratio"
    plt.close("all")
    result.report(tmp_path / "report.md")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    for words in (
        "by Weibull regression",
        "a was associated with a higher typical life",
        "= time ratio",
    ):
        assert words in report
    assert f"The shape was estimated at {result.shape:.2f}" in report
    for foreign in ("azard", "odds", "linear regression"):
        assert foreign not in report + summary


def test_it_is_saved_and_loaded(data, result, tmp_path):
    result.save(tmp_path / "model.json")
    loaded = fdrmodels.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(result.summary())
    assert (loaded.shape, loaded.shape_bse) == (result.shape, result.shape_bse)
    b = result.params
    expected = np.exp(b["Intercept"] + b["a"] * data.a + b["c"] * data.c)
    np.testing.assert_allclose(loaded.predict(data), expected)


def test_what_it_does_not_supply_is_refused_by_name(data, result):
    with pytest.raises(fdrmodels.FDRModelsError, match="Weibull regression cannot simulate"):
        result.calibrate()
    with pytest.raises(fdrmodels.FDRModelsError, match="Weibull regression has no statsmodels"):
        _ = result.refit
    gappy = data.assign(a=data.a.mask(data.index % 9 == 0))
    with pytest.raises(fdrmodels.FDRModelsError, match="Weibull regression cannot impute"):
        AnyModel.from_formula("life ~ .", gappy, family=Weibull(), missing="impute")


@pytest.mark.parametrize(
    ("finished", "lacking"),
    [
        (finished, lacking)
        for finished in (Weibull, WeibullProblem, WeibullEstimator, WeibullDiagnostics)
        for lacking in sorted(finished.__base__.__abstractmethods__)
    ],
)
def test_a_class_that_lacks_a_method_fails_as_it_is_made(finished, lacking):
    base = finished.__base__
    methods = {name: vars(finished)[name] for name in base.__abstractmethods__ - {lacking}}
    with pytest.raises(TypeError, match=lacking):
        type("Unfinished", (base,), methods)()


class Nearness(Prediction):
    def predict(self, estimates, x, offset, which):
        return {level: estimates.predictor(x) - k for k, level in enumerate(("low", "mid", "top"))}


class MeanLevel(LinearFamily):
    """A toy, which regresses a level's number and predicts how near that is to each level."""

    response = ResponseForm.LEVELS
    prediction = Nearness()


class MeanLevelProblem(LinearProblem):
    def prepared(self):
        return self


def test_a_response_may_have_many_levels_and_a_prediction_many_columns(data):
    grade = pd.qcut(data.life, 3, ["low", "mid", "top"])
    frame = data.assign(life=grade)
    found = AnyModel.from_formula("life ~ a", frame, family=MeanLevel()).fit("enter").predict(frame)
    line = np.polyval(np.polyfit(data.a, grade.cat.codes, 1), data.a)
    assert list(found) == ["low", "mid", "top"]
    np.testing.assert_allclose(found, line[:, None] - np.arange(3), atol=1e-12)
