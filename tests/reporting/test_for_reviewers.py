"""What a reviewer looks for: the sample, unadjusted estimates, simple slopes, limits and checks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from fdrmodels import fdr_glm, fdr_logit, fdr_ols, fdr_phreg, load
from fdrmodels.cli import main
from fdrmodels.fitting.post_estimation import coefficients
from tests.helpers import normal_data, r_data, r_figures

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


@pytest.fixture
def report(tmp_path):
    def text(result, *sections):
        result.report(tmp_path / "r.md", sections=list(sections))
        return (tmp_path / "r.md").read_text(encoding="utf-8").replace("\\", "")

    return text


def said(result):
    return " ".join(str(result.summary()).split())


def test_the_sample_is_divided_by_a_binary_response(report):
    data = r_data("MASS::Pima.tr2")
    result = fdr_logit("type ~ glu + bmi + C(npreg > 2)", data).fit("enter")
    text, rows = report(result, "sample"), data.dropna(subset="bmi")
    for part in (rows, rows[rows.type == "No"], rows[rows.type == "Yes"]):
        assert f"| {part.glu.mean():.1f} ({part.glu.std():.1f}) |" in text
        assert f"| {part.bmi.mean():.1f} ({part.bmi.std():.1f}) |" in text
    assert f"= {(rows.type == 'Yes').sum()})" in text and f"| {data.bmi.isna().sum()} |" in text


def test_counts_unadjusted_ratios_and_a_factors_test(report):
    data = r_data("MASS::birthwt")
    result = fdr_logit("low ~ lwt + C(race)", data, keep="smoke").fit("enter")
    text = report(result, "sample", "unadjusted")
    alone = np.exp(smf.logit("low ~ C(race)", data).fit(disp=0).params.iloc[1])
    assert f"| &emsp;2 | {alone:.2f} (" in text and f"| &emsp;2 | 26 ({2600 / 189:.0f}) |" in text
    theirs = smf.logit("low ~ lwt + C(race) + smoke", data).fit(disp=0).wald_test_terms(scalar=True)
    ours = coefficients.joint_tests(result._record)["race"]
    assert ours.pvalue == pytest.approx(theirs.table.loc["C(race)", "pvalue"], rel=1e-6)


@pytest.mark.parametrize("center", [True, False])
def test_a_saved_model_has_simple_slopes_one_sd_from_the_mean(center, report, tmp_path):
    data = r_data("wooldridge::wage1")
    fdr_ols("np.log(wage) ~ educ * tenure", data, center=center).fit("enter").save(
        tmp_path / "m.json"
    )
    high = data.tenure.mean() + data.tenure.std()
    theirs = (
        smf.ols("np.log(wage) ~ educ * tenure", data)
        .fit()
        .t_test(f"educ + {high:.15f} * educ:tenure")
    )
    slope, lower, upper = 100 * np.expm1([*theirs.effect, *theirs.conf_int()[0]])
    row = f"| {slope:.1f} ({lower:.1f} to {upper:.1f}) |"
    (line,) = (
        line for line in report(load(tmp_path / "m.json"), "results").splitlines() if row in line
    )
    assert f"per unit, at {high:.1f} |" in line


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_survival_limits_are_survfits(ties):
    data = r_data("survival::veteran").assign(w=1 + np.arange(1, 138) % 3)
    right, options = "karno + celltype", {}
    if ties == "efron":
        right, options = "karno + age + strata(trt)", {"weights": "w"}
    result = fdr_phreg(f"Surv(time, status) ~ {right}", data, ties=ties, **options).fit("enter")
    found = result.predict_survival(data.iloc[[0, 99]], [0.5, 10, 100, 300], alpha=0.05)
    for end, expected in r_figures("validated")[ties].items():
        np.testing.assert_allclose(found[end], expected, rtol=1e-6)


def test_survival_plot_has_every_variable_bands_and_numbers_at_risk():
    data = r_data("survival::veteran")
    result = fdr_phreg("Surv(time, status) ~ karno + age + diagtime + prior + trt", data).fit(
        "enter"
    )
    axes = result.plot("survival").axes
    assert len(axes) == 5 and len(axes[0].collections) == 3
    time = axes[0].get_xticks()[1]
    assert axes[0].get_xticklabels()[1].get_text().endswith(f"({(data.time >= time).sum()})")


def test_a_failed_check_reaches_the_summary_and_the_results(report, tmp_path):
    result = fdr_phreg("Surv(time, status) ~ karno + age", r_data("survival::veteran")).fit()
    result.save(tmp_path / "m.json")
    for each in (result, load(tmp_path / "m.json")):
        assert "The assumption is rejected for karno. A model stratified" in said(each)
        results = report(each, "results").partition("**Table")[0]
        assert "averages over the follow-up" in results and "Stratify" not in results


def test_events_clusters_and_ratios_in_one_table(report):
    data = r_data("MASS::birthwt")
    result = fdr_logit("low ~ lwt + smoke", data, groups=np.arange(189) % 43).fit("enter")
    assert "189, 59 events, in 43 clusters" in said(result)
    assert "189 cases from 43 clusters" in report(result, "methods")
    assert "Odds ratios" not in said(result) and "P>|t| Odds ratio" in said(result)
    assert [table.title for table in result.summary().tables][-1] == "Odds ratios"


def test_what_a_reviewer_would_challenge():
    data = normal_data(0, 300, 2, beta=(1,))
    result = fdr_ols("y ~ (x1 + x2)**2", data.assign(y=data.y + data.x1 * data.x2)).fit()
    assert "has x1:x2 without x2" in said(result) and "hierarchy=True" in said(result)
    lenient = fdr_ols("y ~ .", normal_data(0, 300, 6, beta=(1,) * 5)).fit(q=0.6)
    assert lenient.path.pvalue[lenient.path.selected].max() > 0.05 and "max_p" in said(lenient)


def test_directions_codes_and_planned_terms(report):
    prices = fdr_glm("price ~ lotsize", r_data("AER::HousePrices"), "gamma").fit()
    assert "lotsize was associated with higher values of the outcome (*B* = −" in report(
        prices, "results"
    )
    data = pd.DataFrame({"sex": np.repeat([1, 2], 20), "y": np.tile([0.0, 1], 20), "z": range(40)})
    data.attrs["value_labels"] = {"sex": {1: "Male", 2: "Female"}}
    result = fdr_ols("y ~ z", data, keep="sex").fit()
    text = report(result, "results", "coefficients")
    assert "sex (1 = Male, 2 = Female)" in text and "the terms that were in every model" in text
    assert "optimistic" not in text and "nothing was selected" in said(result)


def test_the_command_line_gives_a_warning_once(tmp_path, capsys):
    data = normal_data(0, 60, 2).assign(y=lambda d: d.x1 > 0)
    data.to_csv(tmp_path / "d.csv", index=False)
    assert not main(["fit", str(tmp_path / "d.csv"), "y ~ .", "--family", "logistic"])
    out, err = capsys.readouterr()
    assert "Separation" in err and "Separation" not in out and "printed separately" in out


@pytest.mark.parametrize("terms", ["site + arm + x", "arm + x + site"])
def test_the_sample_table_has_a_factor_of_one_level(terms, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=40), "site": "north", "arm": list("abcd") * 10})
    result = fdr_ols(f"y ~ {terms}", data.assign(y=rng.normal(size=40))).fit(q=1e-4)
    result.report(tmp_path / "r.md", sections=["sample"])
    assert "| &emsp;north | 40 (100) |" in (tmp_path / "r.md").read_text(encoding="utf-8")
