"""All that describes a survey's sample is weighted, and its counts are not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdrmodels import fdr_logit, fdr_ols, fdr_phreg
from fdrmodels.cli import main
from fdrmodels.fitting.post_estimation.diagnostics import chances
from fdrmodels.fitting.post_estimation.effects import Effects
from fdrmodels.inference.classification import roc
from tests.design.sampling.test_strata import DATA, every_model
from tests.helpers import r_figures, survey_data
from tests.reporting.reading import exact, read

# Whole sampling weights describe the population that repeating each row so often would make.
ROWS = DATA.assign(w=1 + 4 * (DATA.a > 0.3) + 3 * (DATA.g == "r") + 2 * (DATA.y > 1))
POPULATION = ROWS.loc[ROWS.index.repeat(ROWS.w)].reset_index(drop=True)
DESIGN = {"sampling_weights": "w", "sampling_strata": "stratum", "groups": "unit"}
SAMPLE_OVER_POPULATION = np.sqrt(480 / 479 * (1 - 1 / len(POPULATION)))  # of two SDs' divisors


def both(make, formula):
    return make(formula, ROWS, **DESIGN).fit("enter"), make(formula, POPULATION).fit("enter")


@pytest.mark.parametrize(
    ("make", "response"), [(fdr_ols, "y"), (fdr_logit, "I(y > 0)"), (fdr_phreg, "time")]
)
def test_centres_and_typical_values_are_the_populations(make, response):
    survey, population = both(make, f"{response} ~ a * b + a * g")
    pd.testing.assert_series_equal(survey.centers, population.centers)
    assert_allclose(survey.params, population.params, rtol=1e-6)
    typical, theirs = (Effects(fit._record, "").typical for fit in (survey, population))
    assert typical == pytest.approx(theirs) and typical["g"] == "r"
    for name, (mean, sd) in population._record.moments.items():
        assert_allclose(survey._record.moments[name], [mean, sd * SAMPLE_OVER_POPULATION])
    assert survey.nobs == 480


@every_model
def test_measures_of_fit_are_the_populations(model):
    survey, population = model(ROWS, **DESIGN).fit("enter"), model(POPULATION).fit("enter")
    measure = "concordance" if hasattr(survey, "concordance") else "rsquared"
    assert getattr(survey, measure) == pytest.approx(getattr(population, measure), rel=1e-6)
    ours, theirs = survey.coefficients(), population.coefficients()
    assert_allclose(ours["vif"], theirs["vif"], rtol=1e-6)


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_marginal_effects_and_the_auc_are_the_populations(at):
    survey, population = both(fdr_logit, "I(y > 0) ~ a + b + g")
    assert_allclose(survey.get_margeff(at).margeff, population.get_margeff(at).margeff, rtol=1e-6)
    areas = [roc(*chances(fit._record, ""))[2] for fit in (survey, population)]
    assert areas[0] == pytest.approx(areas[1])
    assert f"{(ROWS.y > 0).sum()} events" in str(survey.summary())


@pytest.mark.parametrize(("make", "response"), [(fdr_ols, "y"), (fdr_logit, "I(y > 0)")])
def test_a_plotted_residual_is_not_enlarged_by_its_sampling_weight(make, response):
    survey, population = both(make, f"{response} ~ a + b")
    drawn = [fit.plot("residuals").axes[0].lines[0].get_xydata() for fit in (survey, population)]
    assert_allclose(np.repeat(drawn[0], ROWS.w, axis=0), drawn[1], atol=1e-6)


def test_spss_residual_statistics_are_weighted():
    table = both(fdr_ols, "y ~ a")[0].spss_tables()["Residuals Statistics"]
    assert table.loc["Unstandardized Predicted Value", "Mean"] == pytest.approx(POPULATION.y.mean())
    assert table.loc["Unstandardized Residual", "N"] == len(ROWS)


def test_a_gap_is_filled_with_the_weighted_mean():
    gappy = ROWS.assign(a=ROWS.a.mask(ROWS.index % 9 == 0))
    seen = gappy.dropna()
    filled = gappy.fillna({"a": np.average(seen.a, weights=seen.w)})
    by_option = fdr_ols("y ~ a", gappy, missing="mean", **DESIGN).fit("enter")
    assert_allclose(by_option.params, fdr_ols("y ~ a", filled, **DESIGN).fit("enter").params)


def test_nhanes_goes_from_a_file_to_a_report_whose_sample_table_is_svymeans(tmp_path):
    survey_data("nhanes").to_csv(tmp_path / "nhanes.csv", index=False)
    design = [
        "--sampling-weights",
        "WTMEC2YR",
        "--sampling-strata",
        "SDMVSTRA",
        "--groups",
        "SDMVPSU",
    ]
    command = ["fit", str(tmp_path / "nhanes.csv"), "HI_CHOL ~ C(race) + band + RIAGENDR"]
    report = tmp_path / "report.md"
    assert not main([*command, "--family", "logistic", *design, "--report", str(report)])

    text = report.read_text(encoding="utf-8")
    lines = text.partition("The sample")[2].partition("*Note.*")[0].strip().splitlines()
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    labels = [row[0] if row else "" for row in cells]
    for place, figures in enumerate(r_figures("strata")["means"].values(), 1):
        band = cells[labels.index("band, mean (SD)")][place]
        assert band == f"{figures['band']:.2f} ({figures['band_sd']:.2f})"
        for name, shares in {"race": figures["race"], "RIAGENDR": figures["sex"]}.items():
            first = labels.index(f"{name}, *n* (%)") + 1
            rows = [row[place].split() for row in cells[first : first + len(shares)]]
            assert [percent for _, percent in rows] == [f"({100 * share:.0f})" for share in shares]
            assert sum(int(n.replace(",", "")) for n, _ in rows) == figures["n"]
    high = r_figures("strata")["means"]["all"]["high"]
    assert cells[labels.index("HI\\_CHOL, *n* (%)")][1] == f"787 ({100 * high:.0f})"
    assert "Counts are not weighted, and all other figures use the sampling weights." in text
    assert "31 clusters within 15 strata" in text

    rows = read(
        fdr_logit("HI_CHOL ~ C(race)", survey_data("nhanes"), sampling_weights="WTMEC2YR").fit(
            "enter"
        ),
        "sample",
    ).rows("sample")
    shares = [
        exact(next(iter(rows[f"race, n (%) | {level}"].values())))[1] for level in (1, 2, 3, 4)
    ]
    assert_allclose(shares, 100 * np.array(r_figures("strata")["means"]["all"]["race"]))
