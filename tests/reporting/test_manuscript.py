"""The main part of a report: every number of its prose, its length, and its options."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fdrmodels import FDRModelsError, fdr_logit, fdr_ols, fdr_phreg, spss
from fdrmodels.cli import main
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.content.options import SECTIONS
from fdrmodels.reporting.reports.content.scale import Scale
from fdrmodels.reporting.reports.facts.contrasts import Estimate
from fdrmodels.reporting.reports.facts.names import Name
from tests.helpers import r_data
from tests.reporting.analyses import ANALYSES, analysis
from tests.reporting.cases import case, frame, reloaded, survival
from tests.reporting.reading import exact, printed, read

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def sentences(text):
    return re.split(r"(?<=\.) (?=[A-Z“])", text)


def numbers_in(rows):
    numbers = []
    for label, row in rows:
        numbers += [value for value, _, _ in printed(label)]
        numbers += [value for cell in row.values() for value in exact(cell)]
    return numbers


def mean_risks(result, data, column):
    complete = data.dropna(subset=column)
    filled = data.fillna(data.median(numeric_only=True))
    return [100 * result.predict(filled.assign(**{column: value})).mean()
            for value in complete[column].quantile([0.25, 0.75])]  # fmt: skip


def turning_points(result, data, column):
    values = np.unique(data[column][data[column].between(*data[column].quantile([0.025, 0.975]))])
    heights = result.predict(data.iloc[[0] * len(values)].assign(**{column: values})).to_numpy()
    return list(values[[heights.argmin(), heights.argmax()]])


def block_figures(data):
    rights = ["1", "age + educ + income", "news + town", "own"]
    fits = [smf.ols("party ~ " + "+".join(rights[: k + 1]), data).fit() for k in range(4)]
    for block, (smaller, larger) in enumerate(zip(fits, fits[1:]), 1):
        gain = larger.rsquared - smaller.rsquared
        yield block, [block, gain, *larger.compare_f_test(smaller), larger.df_resid]


def sources(sentence, before, report, result, data):
    """The numbers that this sentence may hold: from the rows that it is about, or recomputed."""
    columns = {Name.of(label).text: name for name, label in data.attrs["variable_labels"].items()}
    if re.match(r"In the [\d,]+ cases|Of the [\d,]+ cases", sentence):
        table = report.main.tables["sample"]
        sizes = [value for heading in table.header for value, _, _ in printed(heading)]
        outcome = next(iter(report.rows("sample")))
        own = [item for item in report.rows("sample").items() if item[0].startswith(outcome)]
        return [*sizes, *(100 * size / sizes[0] for size in sizes), *numbers_in(own)]
    if re.search(r"associat(ed|ion) with|interacted|^For \d", sentence):
        about = before if sentence.startswith("For ") else sentence  # a curve takes two sentences
        named = [name for name in columns if name in about]
        rows = [item for item in report.rows().items() if item[0].startswith(tuple(named))]
        numbers = numbers_in(rows) + [20] * ("at least 20 cases" in sentence)
        for name in named:
            if "adjusted risk" in sentence:
                numbers += mean_risks(result, data, columns[name])
            if f"until {name} reached" in sentence:
                numbers += turning_points(result, data, columns[name])
        return numbers
    recomputed = {
        "We modelled": lambda: [result.nobs, *design_counts(data)],
        "candidate terms": lambda: [len(result.candidates), 5, 2009],
        "We call the term": lambda: [90],
        "An odds ratio above": lambda: [1],
        "were entered in": lambda: [1, 2, 3],
        "rows were analysed": lambda: [result.nobs, len(data)],
        "were left out": lambda: [len(data) - result.nobs],
        "Values were missing": lambda: incomplete(data),
        "We imputed": lambda: [20],
        "-fold cross-validation": lambda: [10],
        "was then tested": lambda: [686, r_data("survival::gbsg").status.sum()],
        "of follow-up": lambda: [data.event.sum(), data.years.sum()],
        "median follow-up": lambda: [sm.SurvfuncRight(data.years, 1 - data.event).quantile(0.5)],
        "candidates": lambda: [len(result.candidates), len(result.selected)],
        "other .*selected term": lambda: [n_unnamed(report, result, columns)],
        "came closest": lambda: list(result.path.iloc[0][["pvalue", "p_to_enter"]]),
        r"Block (\d)": lambda: dict(block_figures(data))[int(sentence[6])],
        "fitted better": lambda: [result.df_model, result.df_resid, result.fvalue, result.f_pvalue],
        "In the new cases|observed risk": lambda: numbers_in(report.rows("evaluation").items()),
        "ROC curve": lambda: [result.auc, result.auc_lower, result.auc_upper, *corrected(report)],
        "The concordance": lambda: [
            getattr(result, f"concordance{end}") for end in ("", "_lower", "_upper")
        ],
        "McFadden": lambda: [1 - result.llf / result.llnull],
        "^R²": lambda: [result.rsquared, result.rsquared_adj],
        "estimated survival": lambda: at_the_time_named(sentence, result, data),
        "assumption|residuals": lambda: [0.05, *result.diagnostics().pvalue.dropna()],
        "Collinearity": lambda: [10] * bool(result.diagnostics().statistic["VIF"] > 10),
        "Cook's": lambda: [0.5] * bool(result.diagnostics().statistic["Influential cases"] > 0.5),
    }
    return next((make() for key, make in recomputed.items() if re.search(key, sentence)), [])


def design_counts(data):
    if "SDMVPSU" in data:
        return [data.groupby(["SDMVSTRA", "SDMVPSU"]).ngroups, data.SDMVSTRA.nunique()]
    return [data.SCH_ID.nunique()] if "SCH_ID" in data else []


def incomplete(data):
    lacks_one = data[list(data.attrs["variable_labels"])].isna().any(axis=1)
    return [lacks_one.sum(), 100 * lacks_one.mean()]


def corrected(report):
    rows = report.rows("validation") if "validation" in report.tables else {}
    return [value for row in rows.values() for value in exact(row["Corrected"])]


def at_the_time_named(sentence, result, data):
    """Survival at the mean linear predictor, which is linear in log(-log S)."""
    time = float(re.search(r"at ([\d.]+)", sentence)[1])
    chances = result.predict_survival(data, [time]).to_numpy()
    return [time, 100 * np.exp(-np.exp(np.log(-np.log(chances)).mean()))]


def n_unnamed(report, result, columns):
    """The selected terms that are in no sentence led by one of their variables."""
    spoken = set()
    for sentence in sentences(report.results):
        sentence = re.sub(r"^Averaged over .*?, |“|”", "", sentence)
        named = {column for name, column in columns.items() if name in sentence}
        for lead in (column for name, column in columns.items() if sentence.startswith(name)):
            partners = named if "interacted" in sentence else {lead}
            spoken |= {frozenset([lead, partner]) for partner in partners}
    terms = [frozenset(re.sub(r"\*\*\d", "", term).split(":")) for term in result.selected]
    return sum(term not in spoken for term in terms)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_number_of_the_prose_is_in_its_table_or_is_recomputed(name):
    result, data, options = analysis(name)
    report = read(result, **options)
    names = [Name.of(label).text for label in data.attrs["variable_labels"].values()]
    not_numbers = [*map(re.escape, sorted(names, key=len, reverse=True)), "“.*?”", "95% CI"]
    not_numbers += [r"(Table|Figure) A?\d+", r"fdrmodels [\d.]+"]
    n_checked = 0
    for before, sentence in pairwise(["", *sentences(f"{report.methods} {report.results}")]):
        numbers = list(printed(re.sub("|".join(not_numbers), "", sentence)))
        allowed = np.array(
            sources(sentence, before, report, result, data) if numbers else [], float
        )
        if "observed risk" in sentence:
            allowed = np.append(allowed, 100 * allowed)
        for value, half, is_bound in numbers:
            half += 0.3 * ("adjusted risk" in sentence and half > 0.1)  # gaps are filled by medians
            agrees = allowed < value if is_bound else abs(allowed - value) <= half
            assert agrees.any(), (value, sentence)
        n_checked += len(numbers)
    assert n_checked >= 9

    # The main part is short, cites only what exists, and has neither code nor advice.
    text = " ".join(map(blocks.text_of, report.main.pieces))
    assert len(f"{report.methods} {report.results}".split()) < 700
    assert sum(len(table.rows) for table in report.main.tables.values()) < 76
    assert not re.search(r"\w=|\w\(\)|\*\*|\[T\.|np\.|\w_\w|\ufdd1|\bnan\b|Stratify|Merge", text)
    numbered = [piece for piece in report.pieces if hasattr(piece, "number")]
    labels = {
        f"{'Table' if hasattr(each, 'cells') else 'Figure'} {each.number}" for each in numbered
    }
    assert set(re.findall(r"(?:Table|Figure) A?\d+", text)) <= labels


def test_nhefs_reads_as_a_manuscript():
    result, _, options = analysis("nhefs")
    report = read(result, **options)
    first, second, third = report.paragraphs("Results")
    assert first == (
        "Of the 1,629 cases, 318 (20%) had the outcome, Died (Table 1). Quit smoking showed no "
        "clear association with the outcome after adjustment (Yes versus No: OR 0.93, 95% CI 0.67 "
        "to 1.29; unadjusted 1.43, 1.09 to 1.86)."
    )
    assert second.startswith("Two of the 13 candidates were selected (Table 2).")
    assert "Systolic BP was associated with higher odds (OR 1.16 per 10 mmHg" in second
    assert "Education" not in report.results and "after cross-validation" in third
    assert list(report.rows("sample")["Systolic BP, mmHg, mean (SD)"].values()) == [
        *["128.7 (19.1)", "126.3 (17.4)", "139.2 (22.1)"],
        "77",
    ]
    subheadings = [row[0] for row in report.tables["associations"].rows if len(row) == 1]
    assert subheadings == ["In every model", "Selected"]


def test_a_wide_model_names_six_variables_and_loses_no_row():
    result, _, _ = analysis("ames")
    report = read(result)
    assert len(re.findall("was associated with", report.results)) == 6
    assert "Table A3 has it in full" in report.tables["associations"].footer
    assert sum(label.startswith("Neighbourhood | ") for label in report.rows()) == 28


def test_the_printed_summary_of_a_wide_model_is_short_and_breaks_no_name():
    data = r_data("modeldata::ames")
    result = fdr_ols(analysis("ames").result._record.about.request, data).fit(test="robust")
    text = str(result.summary())
    assert len(result.candidates) >= 300 and len(text.splitlines()) - len(result.params) <= 103
    words = set(text.split())
    assert set(data.Neighborhood) - words == {"Bloomington_Heights"}  # which is in brackets
    assert set(result.selected) <= words
    assert [row[0].data for row in result.summary().tables[2][1:]] == list(result.params.index)
    assert len(result.summary().tables[1]) > len(result.selected)


def test_the_printed_summary_has_labels_and_levels_in_place():
    data = r_data("MASS::birthwt")
    data.attrs = {
        "variable_labels": {"race": "Race", "lwt": "Weight", "low": "Low birth weight"},
        "value_labels": {"race": {1: "White", 2: "Black", 3: "Other"}},
    }
    result = fdr_logit("low ~ lwt + C(race) + bs(age, df=3)", data).fit("enter")
    text = str(result.summary())
    assert "of Low birth weight [low]" in text and "Variable labels" not in text
    black = f"{result.params['C(race)[T.Black]']:.4f}"
    assert re.search(rf"\nRace \[C\(race\)\] \(vs White\)\n  Black +{black} ", text)
    assert len(re.search(r"\n  part 1 (.*)", text)[1].split()) == 4  # and so has no ratio
    assert "C(race)[T.Black]" in result.summary().as_csv()


def test_a_stock_caution_takes_one_line():
    notes = str(case("diabetes").summary()).partition("\nNotes\n")[2].splitlines()
    for words in ("ignore the selection", "centred variables", "Next:"):
        (line,) = (line for line in notes if words in line)
        assert line.startswith("[") and line.endswith(".") and len(line) <= 80


def test_long_labels_leave_room_for_fewer_variables_and_the_rest_are_counted():
    data = frame(400, 12, signals=12)
    question = "In the last twelve months, how often did you feel that item {} applied to you?" * 3
    data.attrs["variable_labels"] = {name: question.format(*[name] * 3) for name in data}
    text = read(fdr_ols("y ~ .", data).fit()).results
    assert text.count("was associated with") == 5 and "has the other seven selected terms" in text


def test_a_search_after_an_entered_block_is_not_called_an_entry():
    syntax = "REGRESSION /DEPENDENT y /METHOD=ENTER x4 /METHOD=FORWARD x1 x2 x5."
    text = read(spss.run(syntax, frame())[0]).methods
    assert "Every model included x4. We chose among three further candidate terms" in text
    assert "p-to-enter = 0.05" in text and "were entered" not in text
    text = read(case("blocks")).methods
    assert "Block 1 had 3 candidates, and selected x1 and x2. Stepwise selection" in text


# Table 1.


def test_table_1_is_pandas_and_counts_a_missing_response():
    data = r_data("datasets::airquality").rename(columns={"Solar.R": "Sun"})
    data = data.assign(Haze=data.Wind**4, Hot=data.Temp > 80)
    report = read(fdr_ols("Ozone ~ Sun + Haze + Hot", data).fit("enter"), by="Month")
    rows, used = report.rows("sample"), data.dropna()
    assert rows["Ozone, mean (SD)"]["Missing"] == "37" and rows["Sun, mean (SD)"]["Missing"] == "7"
    for name, part in [("All", used), *used.groupby("Month")]:
        column = f"{name} (n = {len(part)})"
        assert_allclose(exact(rows["Sun, mean (SD)"][column]), [part.Sun.mean(), part.Sun.std()])
        quartiles = np.quantile(part.Haze, [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
        assert_allclose(exact(rows["Haze, median (IQR)"][column]), quartiles)
        assert_allclose(exact(rows["Hot, n (%)"][column]), [part.Hot.sum(), 100 * part.Hot.mean()])
    lost = data.drop(used.index)
    compared = report.rows("dropped")["Sun, mean (SD)"][f"Left out (n = {len(lost)})"]
    assert_allclose(exact(compared), [lost.Sun.mean(), lost.Sun.std()])


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_the_rows_left_out_are_those_of_the_subset_with_their_own_values(missing):
    data = frame(200).set_axis([7] * 200)
    data.iloc[::9, -1] = np.nan
    data.iloc[::7, 0] = np.nan
    options = {"n_imputations": 2} if missing == "impute" else {}
    chosen = (data.x2 > -1).to_numpy()
    model = fdr_ols("y ~ x1 + x3", data, subset=chosen, missing=missing, **options)
    part = data[chosen]
    is_lost = part.y.isna() | (part.x1.isna() & (missing == "drop"))
    cells = read(model.fit("enter"), "sample").rows("dropped")["x1, mean (SD)"].values()
    for cell, values in zip(cells, (part.x1[~is_lost.to_numpy()], part.x1[is_lost.to_numpy()])):
        assert_allclose(exact(cell), [values.mean(), values.std()])


@pytest.mark.parametrize(
    "options", [{}, {"groups": "site"}, {"missing": "impute", "n_imputations": 2}]
)
def test_a_column_outside_the_formula_divides_the_right_rows(options):
    data = survival().assign(site=np.arange(200) % 25).sample(frac=1, random_state=0)
    data = data.assign(
        side=np.sign(data.x2), y=data.y.mask(data.x3 > 1), x4=data.x4.mask(data.x5 > 1)
    )
    result = fdr_phreg("Surv(y, dead) ~ x2 + x4", data, **options).fit("enter")
    used = data.dropna(subset=["y"] if "missing" in options else ["y", "x4"])
    _, below, above, _ = read(result, "sample", by="side").rows("sample")["x2, mean (SD)"].values()
    assert_allclose([exact(below)[0], exact(above)[0]], used.groupby("side").x2.mean())


def test_follow_up_is_survfits():
    data = r_data("survival::pbc").assign(status=lambda rows: 1 * (rows.status == 2))
    data.attrs["variable_labels"] = {"time": "Survival (days)"}
    text = read(fdr_phreg("Surv(time, status) ~ age", data).fit("enter"), "results").results
    median = sm.SurvfuncRight(data.time, data.status == 0).quantile(0.5)
    assert f"{data.status.sum()} events in {data.time.sum():,} person-days" in text
    assert f"The median follow-up was {median:,.0f} days" in text


def test_late_entry_has_person_time_and_no_median():
    data = r_data("survival::heart")
    text = read(fdr_phreg("Surv(start, stop, event) ~ age", data).fit("enter"), "results").results
    assert f"of {(data.stop - data.start).sum():,.0f} units" in text and "median" not in text


# Labels.


@pytest.mark.parametrize(
    ("label", "name", "per_ten", "per_one"),
    [
        ("Systolic BP (mmHg)", "Systolic BP", "per 10 mmHg", "per mmHg"),
        ("Age [in years]", "Age", "per 10 years", "per year"),
        ("Glucose (mg/dL)", "Glucose", "per 10 mg/dL", "per mg/dL"),
        ("Turnout (%)", "Turnout", "per 10 percentage points", "per percentage point"),
        ("Pain (0 to 10)", "Pain (0 to 10)", "per 10 units", "per unit"),
        ("Pressure (seated)", "Pressure (seated)", "per 10 units", "per unit"),
        ("Smokes (yes/no)", "Smokes (yes/no)", "per 10 units", "per unit"),
        ("How far is it? (km)", "“How far is it?”", "per 10 km", "per km"),
    ],
)
def test_a_label_is_a_name_and_perhaps_a_unit(label, name, per_ten, per_one):
    split = Name.of(label)
    assert (split.in_prose, split.per(10), split.per(1)) == (name, per_ten, per_one)


# The options.


@pytest.mark.parametrize("focus", ["x5", "Fifth", "Fifth (cm)"])
def test_the_focus_leads_and_other_kept_terms_are_only_named(focus):
    data = frame()
    data.attrs["variable_labels"] = {"x5": "Fifth (cm)"}
    report = read(fdr_ols("y ~ x1 + x2 + x6", data, keep="x4 + x5").fit(), focus=focus)
    first, second, *_ = report.paragraphs("Results")
    alone = smf.ols("y ~ x5", data).fit().params["x5"]
    assert "Fifth showed no clear association with the outcome after adjustment" in first
    assert_allclose(exact(report.rows()["Fifth, per cm"]["Unadjusted B (95% CI)"])[0], alone)
    assert next(iter(report.rows())).startswith("Fifth") and "x1 was" in second
    assert "x4" in report.methods and "x4" not in report.results


def test_a_focus_that_was_not_selected_or_is_a_product():
    result = case("diabetes")
    assert "s6 was not selected, so the model has no" in read(result, "results", focus="s6").results
    first = read(result, "results", focus="bp:bmi").paragraphs("Results")[0]
    assert "bp interacted with bmi" in first and "when bmi was" in first
    assert "bp × s6 was not selected" in read(result, "results", focus="bp:s6").results


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus": "bmj"}, "none called 'bmj'. Did you mean 'bmi'"),
        ({"focus": 3}, "focus must be text"),
        ({"focus": "bmi", "sections": "methods"}, "Add that to the sections"),
        ({"by": "sexx"}, "no column 'sexx'.*Did you mean 'sex'"),
        ({"by": "bmi"}, "2 to 5 groups, and bmi has 163"),
    ],
)
def test_a_bad_focus_or_divider_is_refused(options, message, tmp_path):
    with pytest.raises(FDRModelsError, match=message):
        case("diabetes").report(tmp_path / "r.md", **options)
    assert not list(tmp_path.iterdir())


def test_a_saved_model_has_a_focus_but_no_table_to_divide():
    loaded = reloaded(case("diabetes"))
    assert read(loaded, focus="s5").results.startswith("s5 was associated")
    with pytest.raises(FDRModelsError, match="no Table 1 to divide"):
        read(loaded, by="sex")


def test_focus_and_by_from_a_shell_and_for_several_regressions(tmp_path):
    data = frame().assign(arm=["left", "right"] * 60)
    data.to_csv(tmp_path / "d.csv", index=False)
    flags = ["--report", str(tmp_path / "r.md"), "--sections=sample,results", "--by=arm"]
    assert not main(["fit", str(tmp_path / "d.csv"), "y ~ x1 + x2", *flags, "--focus=x2"])
    text = (tmp_path / "r.md").read_text("utf-8")
    assert "| left (*n* = 60) | right (*n* = 60) |" in text and ". x2 was associated" in text

    syntax = (
        "REGRESSION /DEPENDENT y /METHOD=ENTER x1 x2 arm.\nREGRESSION /DEPENDENT y /METHOD=ENTER "
        "x3."
    )
    results = spss.run(syntax, data.assign(arm=[1, 2] * 60))
    spss.report(results, tmp_path / "r.md", sections=["sample", "results"], focus="x2", by="arm")
    text = (tmp_path / "r.md").read_text("utf-8")
    assert text.count("; unadjusted") == 1 and text.count("The sample, by arm") == 1
    assert "Table 4 gives the estimates" in text
    with pytest.raises(FDRModelsError, match="none called 'x7'"):
        spss.report(results, tmp_path / "r.md", focus="x7")
    with pytest.raises(FDRModelsError, match="only the variables of its regression"):
        spss.report(results, tmp_path / "r.md", by="x7")


@pytest.mark.parametrize("section", SECTIONS)
def test_each_section_can_stand_alone(section):
    report = read(case("blocks"), section)
    assert report.pieces and report.main.pieces == report.pieces
    cited = re.findall(r"Table (A?\d+)", " ".join(map(blocks.text_of, report.pieces)))
    assert set(cited) <= {str(number + 1) for number in range(len(report.tables))}


def test_no_verdict_contradicts_the_coefficients_and_a_spline_has_no_ratio():
    data = r_data("survival::rotterdam")
    data.attrs["variable_labels"] = {"nodes": "Positive nodes", "age": "Age"}
    formula = "Surv(dtime, death) ~ cr(age, df=3, constraints='center') + meno + np.log1p(nodes)"
    result = fdr_phreg(formula, data).fit("enter")
    report = read(result)
    rows = report.rows(next(title for title in report.tables if title.startswith("Coefficients")))
    largest = exact(report.rows("checks")["VIF"]["Value"])[0]
    assert max(value for row in rows.values() for value in exact(row["VIF"])) <= largest + 1e-9
    assert result.coefficients().vif.max() > largest
    assert "generalised VIF" in result.diagnostics().verdict["VIF"]
    assert [row["HR"] for label, row in rows.items() if "spline" in label] == [""] * 3
    assert not re.search(r"log1p|cr\(", " ".join(map(blocks.text_of, report.pieces)))


@pytest.mark.parametrize(
    ("ratios", "shown"),
    [
        ([1.166, 1.081, 1.259], "1.17 (1.08 to 1.26)"),
        ([0.9191, 0.8422, 1.0021], "0.919 (0.842 to 1.002)"),  # whose limit is not "1.00"
        ([382.2, 0.0312, 3.88e10], "382 (0.031 to 3.88E+10)"),
        ([2.5e-9, 1.5e-12, 0.0691], "2.50E−09 (1.50E−12 to 0.069)"),
    ],
)
def test_a_finite_ratio_never_looks_like_zero_or_no_effect(ratios, shown):
    coef, lower, upper = np.log(ratios)
    assert Scale.of(case("cox")._record, None).cell(Estimate(coef, 1, lower, upper)) == shown


def test_an_infinite_estimate_is_said_to_be_so():
    data = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 9})
    report = read(fdr_logit("y ~ x", data).fit("enter"), "results")
    assert "x predicted some outcomes perfectly" in report.results
    assert report.rows()["x, per unit"]["OR (95% CI)"] == "∞"
