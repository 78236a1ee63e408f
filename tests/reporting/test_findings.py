"""Every number in the results paragraphs, against a refit by statsmodels."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from fdrmodels import fdr_glm, fdr_logit, fdr_negativebinomial, fdr_ols, fdr_phreg
from fdrmodels.reporting.reports import ReportOptions, blocks
from fdrmodels.reporting.reports.content.sections import content
from tests.helpers import mixed_data

DATA = mixed_data(0, 400, missing=False).assign(noise=np.random.default_rng(1).normal(size=400))
DATA = DATA.assign(
    high=1 * (DATA.y > 5.3),
    k=np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(DATA.y / 3))),
    time=np.exp(-DATA.y / 2),
    dead=1 * (DATA.f > 1),
)
DATA.attrs["variable_labels"] = {"a": "Age", "g": "Region", "y": "Score", "b": "Dose"}
KINDS = {
    "linear": lambda right: fdr_ols(f"y ~ {right}", DATA),
    "logistic": lambda right: fdr_logit(f"high ~ {right}", DATA),
    "counts": lambda right: fdr_negativebinomial(f"k ~ {right}", DATA),
    "quasi": lambda right: fdr_glm(f"k ~ {right}", DATA, "quasipoisson"),
    "probit": lambda right: fdr_glm(
        f"high ~ {right}", DATA, sm.families.Binomial(sm.families.links.Probit())
    ),
    "cox": lambda right: fdr_phreg(f"Surv(time, dead) ~ {right}", DATA),
}
NUMBER = re.compile(r"(?<![\w.])−?(?:\d{1,3}(?:,\d{3})+|\d*)\.?\d+")


def paragraphs(result):
    pieces = content(result._record, ReportOptions(sections=["results"]))
    prose = pieces[
        : next((k for k, p in enumerate(pieces) if k and isinstance(p, blocks.Heading)), None)
    ]
    return [blocks.plain(piece.text) for piece in prose[1:]]


def assert_numbers(text, expected):
    """The text's numbers are these, in order, as far as they are printed."""
    text = text.replace("95% CI", "")
    found = list(NUMBER.finditer(text))
    assert len(found) == len(expected), text
    for shown, value in zip(found, expected):
        printed = float(shown[0].replace("−", "-").replace(",", ""))
        half = 0.5001 * 10.0 ** -len(shown[0].partition(".")[2])
        below = text[: shown.start()].endswith("< ")
        assert value < printed if below else abs(printed - value) <= half, (shown[0], value, text)


def concordance(risk, pairs, factors=1):
    """The share of the pairs whose first has the higher risk, and its 95% limits."""
    agrees = np.sign(risk[:, None] - risk) / 2 + 0.5
    share = agrees[pairs].mean()
    deviations = (agrees - share) * pairs / pairs.sum()
    margin = 1.96 * np.linalg.norm(factors * (deviations.sum(axis=0) + deviations.sum(axis=1)))
    return [share, share - margin, share + margin]


def plain_fit(kind, result):
    """statsmodels' own fit, and the figures that the first paragraph should give of it."""
    if kind == "linear":
        fit = smf.ols(result.formula, DATA).fit()
        test = [fit.df_model, fit.df_resid, fit.fvalue, fit.f_pvalue]
        return fit, [100 * fit.rsquared, *test, fit.rsquared, fit.rsquared_adj]
    if kind == "cox":
        fit = smf.phreg(result.formula, DATA, status=DATA.dead).fit()
        chi2, df = 2 * (fit.llf - fit.model.loglike(0 * fit.params)), len(fit.params)
        risk, time = fit.model.exog @ fit.params, DATA.time.to_numpy()
        pairs = (time[:, None] < time) & (DATA.dead.to_numpy()[:, None] == 1)
        return fit, [
            DATA.dead.sum(),
            400,
            df,
            chi2,
            stats.chi2.sf(chi2, df),
            *concordance(risk, pairs),
        ]
    if kind == "quasi":
        fit = smf.glm(result.formula, DATA, family=sm.families.Poisson()).fit(
            scale="X2", use_t=True
        )
        f = (fit.null_deviance - fit.deviance) / fit.df_model / fit.scale
        test = [fit.df_model, fit.df_resid, f, stats.f.sf(f, fit.df_model, fit.df_resid)]
        return fit, [400, *test, 1 - fit.deviance / fit.null_deviance]
    maker = {"logistic": smf.logit, "probit": smf.probit, "counts": smf.negativebinomial}[kind]
    start = [*result.params, result.alpha] if kind == "counts" else None
    fit = maker(result.formula, DATA).fit(start, method="newton", disp=0)
    figures = [400, fit.df_model, fit.llr, fit.llr_pvalue, fit.prsquared]
    figures[:0] = [] if kind == "counts" else [DATA.high.sum()]
    if kind != "counts":
        events = DATA.high.to_numpy() == 1
        like_it = np.where(events, events.sum(), (~events).sum())
        of_delong = np.sqrt(like_it / (like_it - 1))
        figures += concordance(fit.predict(), events[:, None] & ~events, of_delong)
    family = sm.families.Binomial(
        getattr(sm.families.links, "Probit" if kind == "probit" else "Logit")()
    )
    family = sm.families.NegativeBinomial(alpha=fit.params["alpha"]) if kind == "counts" else family
    return smf.glm(result.formula, DATA, family=family).fit(), figures


@pytest.mark.parametrize("method", ["msfdr", "enter"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_number(kind, method):
    model = KINDS[kind]("a + c + noise + a:b")
    result = model.fit(method)
    fit, figures = plain_fit(kind, result)
    first, second, *_ = paragraphs(result)
    assert_numbers(first, ([4, len(result.selected)] if method == "msfdr" else []) + figures)
    names = ["Intercept"] * (kind != "cox") + result.selected
    unit, expected, ways = dict(zip(names, np.eye(len(names)))), [], []
    critical = stats.t.isf(0.025, fit.df_resid if kind in ("linear", "quasi") else np.inf)

    def state(contrast, with_p):
        b, error = contrast @ fit.params, np.sqrt(contrast @ fit.cov_params() @ contrast)
        values = b + critical * error * np.array([0, -1, 1])
        clear, ratio = abs(b) > critical * error, kind not in ("linear", "probit")
        ways.append("not clearly differ" if not clear else "higher" if b > 0 else "lower")
        expected.extend(np.exp(values) if ratio else values)
        expected.extend([np.asarray(fit.pvalues)[contrast.argmax()]] if with_p else [])

    firm = result.discoveries().query("firm").index if method == "msfdr" else result.selected
    for term in (term for term in result.selected if term in firm and term != "a"):
        if term != "a:b":
            state(unit[term], method == "enter")
            continue
        step = 1 if kind in ("linear", "probit") else 10  # a's SD is about 10
        expected.extend([10] * (step == 10))
        for side in (-1, 1):
            state(step * (unit["a"] + side * DATA.b.std() * unit["a:b"]), False)
            expected.extend([DATA.b.mean() + side * DATA.b.std(), 1])
    assert_numbers(second, expected)
    assert re.findall(r"(higher|lower|not clearly differ) \(", second) == ways
    assert ("flatter the model" in first) == (method == "msfdr")


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_selected(kind):
    (text,) = paragraphs(KINDS[kind]("noise").fit(q=1e-4))
    assert text.startswith("No candidate term was selected") and not NUMBER.search(text)


@pytest.mark.parametrize(
    ("right", "options", "said"),
    [
        ("dead", {}, "Where dead was 1 rather than 0, Score"),
        ("g", {}, "Where Region was q rather than p, Score was"),
        ("a * b", {}, "unit of Dose, at the mean of Age, Score"),
        ("a * b", {"center": False}, "unit of Dose, with Age at 0, Score"),
        ("c * g + c:b", {}, "unit of c, averaged over Region, Score"),
        ("c * g + c:b", {"center": False}, "of c, in the reference category of Region, Score"),
        ("c * g", {}, "(95% CI [0.87, 1.31]) where it was q"),
        ("a + a**2", {}, "unit of Age, at the mean of Age, Score"),
        ("a + np.log(a)", {}, "The coefficient of log(Age) was"),
        ("bs(a, df=4)", {}, "The coefficients of Age (spline) have meaning only together."),
        ("a * b * c", {}, "The coefficient of Age × Dose was"),
        ("C(g, Sum)", {}, "The coefficient of Region: p (vs the mean of the levels) was"),
    ],
)
def test_a_slope_is_said_to_hold_only_where_it_does(right, options, said):
    assert said in paragraphs(fdr_ols(f"y ~ {right}", DATA, **options).fit("enter"))[1]


@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
def test_an_infinite_estimate_is_said_to_be_so():
    data = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 9})
    assert "of x was ∞: it predicted some" in paragraphs(fdr_logit("y ~ x", data).fit("enter"))[1]
