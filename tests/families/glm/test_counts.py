"""Overdispersed counts and shares."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_negativebinomial
from tests.helpers import normal_data, within_error


def counts(seed, n=300, m=5, beta=0.5, alpha=1.0):
    data, rng = normal_data(seed, n, m), np.random.default_rng([seed, 1])
    mean = 4 * np.exp(beta * data.x1)
    return data.assign(y=rng.poisson(mean * rng.gamma(1 / alpha, alpha, n)))


def test_each_step_has_its_own_alpha():
    data = counts(0)
    path = fdr_negativebinomial("y ~ .", data).fit().path
    for step in (1, 3):
        model = smf.negativebinomial(f"y ~ {' + '.join(path.term[:step])}", data)
        plain = model.fit(
            disp=0, method="newton", tol=1e-12, start_params=[1.4, 0.5, *[0] * (step - 1), 1]
        )
        assert_allclose(path.deviance[step], -2 * plain.llf, rtol=1e-9)
        assert_allclose(path.rsquared[step], plain.prsquared, rtol=1e-5)


def test_with_no_overdispersion_the_model_is_poissons():
    data = normal_data(0, 200, 2)
    data["y"] = np.random.default_rng(0).binomial(8, 1 / (1 + np.exp(-data.x1 / 2)))
    found, plain = (
        fdr_negativebinomial("y ~ .", data).fit(),
        fdr_glm("y ~ .", data, "poisson").fit(),
    )
    assert found.alpha == 0
    for name in ("params", "bse", "llf", "deviance", "null_deviance"):
        assert_allclose(getattr(found, name), getattr(plain, name), rtol=1e-7)
    assert found.calibrate(5, random_state=0).estimate["power"] == 1


def test_the_warning_names_the_families_that_mend_it():
    with pytest.warns(FDRModelsWarning, match="fdr_negativebinomial or family='quasipoisson'"):
        fdr_glm("y ~ .", counts(0), "poisson").fit()
    with pytest.warns(FDRModelsWarning, match="family='quasibinomial'"):
        fdr_logit("cbind(y, 200 - y) ~ .", counts(0)).fit()
    with pytest.raises(FDRModelsError, match="goes with family='negative_binomial'"):
        fdr_glm("y ~ .", counts(0), "poisson", nb_alpha=2)


MODELS = {
    "estimated alpha": lambda d, **more: fdr_negativebinomial("y ~ .", d, **more),
    "quasi-Poisson": lambda d, **more: fdr_glm("y ~ .", d, "quasipoisson", **more),
    "quasi-binomial": lambda d, **more: fdr_glm(
        "cbind(y, 200 - y) ~ .", d, "quasibinomial", **more
    ),
    "fractions": lambda d, **more: fdr_glm("I(y / (y + 4.5)) ~ .", d, "quasibinomial", **more),
}


@pytest.mark.parametrize("kind", MODELS)
def test_every_suitable_method_and_resampling(kind):
    model = MODELS[kind](counts(1))
    for method in ("msfdr", "bic", "stepwise", "backward", "by", "fast_fsr"):
        for test in ("classical", "robust"):
            assert "x1" in model.fit(method, test=test).selected
    assert "x1" in model.fit("bic", direction="both").selected
    assert "x1" in model.fit("wu_fsr", n_resamples=3, random_state=0).selected
    result = MODELS[kind](counts(1), groups=np.arange(300) // 5).fit()
    assert result.stability(3, random_state=0).frequency["x1"] == 1
    for errors in ("residuals", "normal"):
        assert result.calibrate(3, errors=errors, random_state=0).estimate["power"] > 0.5
    table = model.compare(["msfdr", "enter"], repeats=1, random_state=0)
    assert table["size"].tolist() == [1, 5] and np.isfinite(table.cv_error).all()


@pytest.mark.parametrize("kind", ["quasi-Poisson", "quasi-binomial", "fractions"])
def test_drawn_responses_keep_the_dispersion(kind):
    result = MODELS[kind](counts(2, n=4000, m=1, alpha=0.5)).fit()
    fit, rng = result._record.fit, np.random.default_rng(0)
    x = fit.matrix(fit.problem.rows)
    again = fit.problem.on(fit.problem.simulator.simulate(x, fit.estimates, rng))
    assert again.solve([0], 1e-10).estimates.stats["scale"] == pytest.approx(result.scale, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["estimated alpha", "quasi-Poisson"])
def test_overdispersed_noise_is_seldom_selected(kind):
    found = [MODELS[kind](counts(seed, m=20, beta=0)).fit().selected for seed in range(600)]
    assert within_error(list(map(bool, found)), 0.05)
