"""Firm and tentative findings, their look-alikes, and the notes on what the robust test refuses."""

import json
import re
import warnings
from itertools import combinations, product
from pathlib import Path

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fdrmodels import fdr_logit, fdr_ols, fdr_phreg, load
from fdrmodels.datasets import load_diabetes
from fdrmodels.fitting.post_estimation import discoveries
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.fitting.resampling.batched_support import Findings
from fdrmodels.search import model_weights
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.quadratic import Quadratic
from tests.fitting.post_estimation.test_discoveries import KINDS
from tests.helpers import mixed_data, normal_data

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
FORMATS = Path(__file__).parents[2] / "formats"


def said(result):
    return " ".join(str(result.summary()).split())


def same_findings(one, other, tolerance=1e-6):
    one, other = one.discoveries(), other.discoveries().loc[one.selected]
    np.testing.assert_allclose(one.support, other.support, atol=tolerance)
    assert list(map(set, one.alternatives)) == list(map(set, other.alternatives))


@pytest.mark.parametrize("seed", range(4))
def test_chances_are_those_of_listing_every_model(seed):
    """Each model's weight is SciPy's normal density of y, with its effects integrated out."""
    rng, widths, n = np.random.default_rng(seed), [1, 2, 1, 1, 3, 1, 1], 40
    x = rng.normal(size=(n, 10)) + 1.2 * rng.normal(size=(n, 1))
    starts = np.cumsum([0, *widths])
    bases = [np.linalg.qr(x[:, a:b])[0] for a, b in zip(starts, starts[1:])]
    y = 5 * bases[0][:, 0] + 4 * bases[1][:, 1] + rng.normal(size=n)
    quadratic = Quadratic(x.T @ x, x.T @ y, starts, 1.0).given(0)
    slab, log_odds = model_weights._prior(quadratic, np.array([1, 2]), 1.0, 50)
    models = [model for size in range(8) for model in combinations(range(7), size)]
    logs = []
    for model in models:
        covariance = np.eye(n) + sum(slab / widths[t] * bases[t] @ bases[t].T for t in model)
        logs.append(stats.multivariate_normal(cov=covariance).logpdf(y) + log_odds * len(model))
    weights, posterior = special.softmax(logs), model_weights.Posterior(quadratic, np.ones(2), 50)
    for term in (0, 1):
        exact = weights[[term in model for model in models]].sum()
        assert posterior.chances(term).of_any([term]) == pytest.approx(exact, abs=1e-9)


def chances_by_refitting(posterior, term):
    """Every model as a row of 0s and 1s, and its probability, from one linear solve for each."""
    m = posterior.empty
    models = np.array(list(product([0.0, 1.0], repeat=m)))
    a = posterior.gram[:m, :m] * models[:, :, None] * models[:, None] + np.eye(m)
    b = posterior.inner[:m] * models
    rss = posterior.quadratic.total - (b * np.linalg.solve(a, b[..., None])[..., 0]).sum(axis=1)
    logs = posterior.log_odds * models.sum(axis=1) - np.linalg.slogdet(a)[1] / 2
    logs -= posterior.quadratic.df * np.log(rss) / 2 / posterior.inflation[term]
    return models, special.softmax(logs)


@pytest.mark.parametrize(("most_listed", "tolerance"), [(16, 1e-9), (0, 0.03)])
@pytest.mark.parametrize("signals", [3, 8])
@pytest.mark.parametrize("rho", [0, 0.9])
def test_share_and_support_are_their_definitions(rho, signals, most_listed, tolerance, monkeypatch):
    """Both when the models are listed, and by the approximation that more candidates get."""
    made = []

    def remembered(*arguments):
        made.append(model_weights.Posterior(*arguments))
        return made[-1]

    monkeypatch.setattr(discoveries, "Posterior", remembered)
    monkeypatch.setattr(model_weights, "_MOST_LISTED", most_listed)
    for seed in range(4):
        beta = np.random.default_rng(seed).permutation([0.25] * signals + [0] * (11 - signals))
        result = fdr_ols("y ~ .", normal_data(seed, 300, 11, beta, rho)).fit()
        found = result.discoveries()
        order = [*result.selected, *(t for t in result.candidates if t not in result.selected)]
        for place, (term, row) in enumerate(found.iterrows()):
            models, weights = chances_by_refitting(made[-1], place)
            members = list(map(order.index, [term, *row.alternatives]))
            assert row.share == pytest.approx(weights @ models[:, place], abs=tolerance)
            exact = weights @ models[:, members].any(axis=1)
            assert row.support == pytest.approx(exact, abs=tolerance)


def test_many_weak_candidates_take_nothing_from_an_unrelated_term():
    """Among orthogonal candidates a term's odds are its prior odds times its own Bayes factor."""
    z = np.append([3.5, 3.0], np.random.default_rng(0).normal(size=60))
    quadratic = Quadratic(np.eye(62), z, np.arange(63), 1.0)
    slab, log_odds = model_weights._prior(quadratic, np.ones(2), 1.0, 8)
    log_factors = stats.norm(0, (1 + slab) ** 0.5).logpdf(z[:2]) - stats.norm.logpdf(z[:2])
    posterior = model_weights.Posterior(quadratic, np.ones(2), 8)
    shares = [posterior.chances(term).of_any([term]) for term in (0, 1)]
    np.testing.assert_allclose(shares, special.expit(log_odds + log_factors), atol=0.01)


def test_a_look_alike_that_the_data_can_tell_apart_is_no_alternative():
    shares = []
    for seed in range(60):
        data = normal_data(seed, 300, 6, beta=(0, 0, 0.25), rho=0.6)
        for row in fdr_ols("y ~ .", data).fit().discoveries().itertuples():
            shares.append(row.share)
            assert not (row.share >= 0.95 and row.alternatives)
            assert row.support - row.share >= bool(row.alternatives) * row.share / 50
    assert any(0.95 < share < 0.99 for share in shares) and min(shares) < 0.8


def test_among_many_candidates_a_better_pair_is_still_found():
    """Neither x1 nor x2 is any use in place of their noisy sum, but together they fit better."""
    data = normal_data(0, 200, 40)
    data = data.assign(both=data.x1 + data.x2 + 0.4 * data.x3, y=data.y + data.x1 + data.x2)
    found = fdr_ols("y ~ . - x3", data).fit(max_steps=1).discoveries()
    assert found.share["both"] < 0.1 and set(found.alternatives["both"]) & {"x1", "x2"}


def test_a_term_that_stands_in_for_two_is_not_identified():
    data = normal_data(0, 200, 10)
    data = data.assign(both=data.x1 + data.x2 + 0.05 * data.x3, y=data.y + data.x1 + data.x2)
    found = fdr_ols("y ~ . - x3", data).fit().discoveries()
    assert found.firm["both"] and found.share["both"] < 0.99
    assert set(found.alternatives["both"]) <= {"x1", "x2"} and found.alternatives["both"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0.25, 0.6])
def test_orthogonal_candidates_are_no_alternatives(kind, size):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(200), rng.normal(size=(200, 21))]))[0] * 200**0.5
    data = pd.DataFrame(basis[:, 2:]).add_prefix("x")
    found = KINDS[kind](data.assign(y=size * data.x0 + basis[:, 1])).fit("forward").discoveries()
    assert "x0" in found.index and not found.alternatives.map(len).any()
    np.testing.assert_allclose(found.support, found.share)


def test_the_demo(quadratic):
    """Each alternative is held to its correlation with the term, plain or partial."""
    result, data = quadratic.fit(), load_diabetes()
    found, centred = result.discoveries(), data - data.mean()
    assert set(found.index[found.firm]) == {"bmi", "s5", "bp", "s3", "sex"}
    assert found.alternatives.map(len).max() <= 5 and "s4" in found.alternatives["s3"]
    for term, others in found.alternatives.items():
        names = [term, *others, *(name for name in found.index if name != term)]
        x = np.array([centred.eval(name.replace(":", "*")) for name in names]).T
        own, rest = np.split(x - x.mean(axis=0), [1 + len(others)], axis=1)
        given = own - rest @ np.linalg.lstsq(rest, own, rcond=None)[0]
        both = [np.atleast_2d(np.corrcoef(v.T))[0] for v in (own, given)]
        assert (np.abs(both).max(axis=0) >= 0.5).all()
    for words in ("bmi firm >0.99", "age:sex tentative ~0.", "Support is the rough chance"):
        assert words in said(result)


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_order_of_rows_and_terms_is_immaterial(kind):
    data = normal_data(3, 150, 30, beta=(0.6, 0, 0, 0.5, 0, 0, 0, -0.5), rho=0.85)
    other = data.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    one = KINDS[kind](data).fit()
    assert one.discoveries().alternatives.map(len).any()
    same_findings(one, KINDS[kind](other).fit())


def test_a_factors_reference_level_and_a_variables_units_are_immaterial():
    data = mixed_data(0, 60, missing=False)
    data["k"] = data.g.where(data.index % 20 > 0, data.g.iloc[1])
    other = data.assign(a=1e6 * data.a, g=pd.Categorical(data.g, sorted(set(data.g))[::-1]))
    one, two = (fdr_ols("y ~ a + b + c + g + k + h", rows).fit("forward") for rows in (data, other))
    assert one.discoveries().alternatives.map(len).any()
    same_findings(one, two)


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_case_weights_are_repeated_rows(kind):
    data = normal_data(1, 90, 8, beta=(0.5, 0, 0.3), rho=0.9)
    counts = 1 + data.index.to_numpy() % 3
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    same_findings(KINDS[kind](data, freq_weights=counts).fit(), KINDS[kind](repeated).fit(), 1e-5)


@pytest.mark.parametrize("make", [fdr_ols, fdr_logit])
def test_dask_gives_the_same_findings(make):
    data = normal_data(1, 300, 8, beta=(0.6, 0, 0.4), rho=0.9)
    data = data.assign(y=data.y > 0) if make is fdr_logit else data
    same_findings(make("y ~ .", data).fit(), make("y ~ .", dd.from_pandas(data, 3)).fit(), 1e-4)


def test_a_kept_term_is_no_alternative_and_takes_the_evidence():
    data = normal_data(0, 300, 6, beta=(1, 1))
    data["x6"] = data.x1 + 0.02 * data.x6
    found = fdr_ols("y ~ .", data, keep="x6").fit().discoveries()
    assert list(found.index) == ["x2"] and found.identified["x2"]


def test_under_hierarchy_a_part_with_no_effect_is_tentative():
    data = normal_data(0, 300, 4, beta=(1,))
    data["y"] += data.x1 * data.x2
    found = (
        fdr_ols("y ~ x1 * x2 + x3", data, hierarchy=True).fit("aic", stop="global").discoveries()
    )
    assert found.firm["x1:x2"] and found.firm["x1"] and not found.firm["x2"]


@pytest.mark.parametrize("make", [fdr_ols, fdr_logit])
def test_a_look_alike_is_found_among_implicit_products(make):
    data = normal_data(0, 150, 110)
    data["x110"] = data.x1 + 0.05 * data.x110
    data["y"] += 3 * data.x1 * data.x2
    model = make("y ~ (.)**2", data.assign(y=data.y > 0) if make is fdr_logit else data)
    found = model.fit().discoveries().iloc[0]
    assert len(model.candidates) > 5_000 and found.firm
    assert {found.name, *found.alternatives} == {"x1:x2", "x2:x110"}


def test_clusters_weaken_what_only_the_rows_support():
    cluster = np.repeat(np.arange(20), 30)
    data = normal_data(4, 20, 3).iloc[cluster].reset_index(drop=True) + normal_data(1, 600, 3) / 3
    data["y"] += (0.3 - np.polyfit(data.x1, data.y, 1)[0]) * data.x1
    naive, clustered = (fdr_ols("y ~ x1", data, groups=g).fit("enter") for g in (None, cluster))
    assert naive.discoveries().firm["x1"] and not clustered.discoveries().firm["x1"]


def test_a_lenient_search_of_noise_gives_hardly_a_firm_finding():
    found = [fdr_ols("y ~ .", normal_data(seed, 100, 30)).fit("aic") for seed in range(40)]
    assert np.mean([len(each.selected) for each in found]) > 3
    assert sum(each.discoveries().firm.any() for each in found) <= 4


def test_a_separated_term_is_firm_and_keeps_its_look_alike():
    data = normal_data(0, 80, 5)
    data = data.assign(y=data.x1 > 0, x5=2 * data.x1 + 1)
    found = fdr_logit("y ~ .", data).fit().discoveries()
    assert found.firm["x1"] and found.alternatives["x1"] == ["x5"]


def test_calibration_weighs_as_a_fit_does(quadratic):
    result = quadratic.fit()
    fit = result._record.fit
    quick = BatchedForward.of(fit, fit.problem)
    terms = fit.selection.terms
    findings = quick.findings(quick.centred(fit.problem.rows.y[None])[0], terms)
    found = findings.supports(terms)
    assert found == [findings.supports([term])[0] for term in terms]
    np.testing.assert_allclose([each.support for each in found], result.discoveries().support)
    names = [[result.candidates[term] for term in each.alternatives] for each in found]
    assert names == list(result.discoveries().alternatives)


def test_a_first_look_leaves_a_calibration_as_the_full_weighing_has_it(quadratic, monkeypatch):
    result = quadratic.fit()
    answers, first_look = [], Findings.is_plainly_false_and_tentative

    def recorded(*arguments):
        answers.append(first_look(*arguments))
        return answers[-1]

    monkeypatch.setattr(Findings, "is_plainly_false_and_tentative", recorded)
    quick = result.calibrate(100, random_state=0)
    assert sum(answers) >= 10 and quick.loc["firm_fdr", "estimate"] > 0
    monkeypatch.setattr(Findings, "is_plainly_false_and_tentative", lambda *_: False)
    pd.testing.assert_frame_equal(quick, result.calibrate(100, random_state=0))


def test_calibration_leaves_a_term_that_rests_on_one_row_to_the_ordinary_fit():
    judged = left = 0
    for seed in range(60):
        data = normal_data(seed, 60, 6, beta=(1, 0.5))
        data.loc[0, ["x3", "y"]] = 2 + seed % 4, 2 + seed % 9
        result = fdr_ols("y ~ .", data).fit(q=0.2)
        fit = result._record.fit
        quick = BatchedForward.of(fit, fit.problem)
        findings = quick.findings(quick.centred(fit.problem.rows.y[None])[0], fit.selection.terms)
        if findings is None:
            left += 1
            continue
        judged += 1
        found = [each.support for each in findings.supports(fit.selection.terms)]
        np.testing.assert_allclose(found, result.discoveries().support)
    assert judged and left


@pytest.mark.parametrize("widths", [[1] * 9, [1, 3, 2, 1, 3, 8]])
def test_the_neighbours_of_a_model_are_as_if_refitted(widths):
    rng = np.random.default_rng(0)
    starts = np.cumsum([0, *widths])
    x = np.pad(rng.normal(size=(40, starts[-1])), [(0, 0), (0, 1)])
    gram, inner = x.T @ x, x.T @ rng.normal(size=40)
    models = rng.random((5, len(starts))) < 0.7
    models[:, -1] = True
    owner, held = models.nonzero()
    explained, log_volume = Marginals(gram, inner, starts).of_neighbours(models, owner, held)
    for slot, filler in product(range(len(held)), range(len(starts))):
        inside = models[owner[slot]].copy()
        inside[held[slot]] = False
        if inside[filler] and filler < len(widths):
            continue
        inside[filler] = True
        columns = np.flatnonzero(np.repeat(inside[:-1], widths))
        a = gram[np.ix_(columns, columns)] + np.eye(len(columns))
        b = inner[columns]
        assert explained[slot, filler] == pytest.approx(b @ np.linalg.solve(a, b), abs=1e-9)
        assert log_volume[slot, filler] == pytest.approx(np.linalg.slogdet(a)[1], abs=1e-9)


def test_reports_and_plots_use_the_two_words(quadratic, tmp_path):
    result = quadratic.fit()
    result.report(tmp_path / "report.md", sections=["results", "selection"])
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    grades = re.findall(r"^\| (.*?)(?:,.*?)? \|.*\| (Firm|Tentative) \|$", report, re.MULTILINE)
    assert [name for name, grade in grades if grade == "Firm"] == ["bmi", "s5", "bp", "s3", "sex"]
    assert "but this finding is tentative" in report and "a correlated candidate, s4." in report
    (ax,) = result.plot("coefficients").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Firm", "Tentative"]
    marked = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
    assert [result.selected[row] for row in marked["Tentative"]] == ["age:sex", "bmi:bp"]
    plt.close("all")


@pytest.mark.parametrize("path", sorted(FORMATS.glob("2/*.json")), ids=lambda path: path.stem)
def test_an_older_file_keeps_its_rivals_but_calls_none_an_alternative(path, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        load(path).save(tmp_path / "again.json")
        result = load(tmp_path / "again.json")
    stored, found = json.loads(path.read_text())["model"]["discoveries"], result.discoveries()
    assert not found.alternatives.map(len).any() and not found.firm.any()
    assert list(found.get("unscreened", [])) == [each["alternatives"] for each in stored]
    assert list(found.share) == [each["share"] for each in stored]
    assert "tentative" not in said(result)


@pytest.mark.parametrize("make", [fdr_logit, fdr_phreg])
def test_the_robust_test_keeps_a_plain_signal_in_few_rows(make):
    found = []
    for seed in range(40):
        data, rng = normal_data(seed, 45, 5), np.random.default_rng([seed, 1])
        y = 5 * data.x1 + rng.logistic(size=45) > 0
        y = y if make is fdr_logit else rng.exponential(np.exp(5 * data.x1))
        found.append("x1" in make("y ~ .", data.assign(y=y)).fit(test="robust").selected)
    assert np.mean(found) >= 0.95


def test_a_refusal_against_overwhelming_evidence_names_its_row():
    data = normal_data(0, 60, 3).rename(index={7: "seven"})
    data.loc["seven", ["x2", "y"]] = 30, 25
    result = fdr_ols("y ~ .", data).fit(test="robust")
    assert not result.selected
    assert "The robust test keeps out x2" in said(result) and "comes from seven." in said(result)
    assert "keeps out" not in said(fdr_ols("y ~ .", data.drop("seven")).fit(test="robust"))
    data["lone"] = data.index == "seven"
    assert "rests wholly on seven" in said(fdr_ols("y ~ lone", data).fit(test="robust"))


def test_a_refusal_names_its_cluster():
    data = normal_data(0, 600, 2).assign(school=np.repeat(np.arange(100, 130), 20))
    data.loc[data.school == 107, ["x1", "y"]] += 6
    assert "comes from cluster 107." in said(fdr_ols("y ~ x1 + x2", data, groups="school").fit())
