import re
import shutil
import subprocess
import sys
from html import unescape
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf

import fdrmodels
from fdrmodels import FDROLS, FDRModelsError, fdr_logit, fdr_ols
from fdrmodels.methods.catalogue import METHODS
from fdrmodels.reporting.reports.content.options import SECTIONS
from tests.helpers import SELECTING
from tests.reporting.cases import AWKWARD, CASES, binary, by_method, case, frame
from tests.reporting.reading import read

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="pdflatex and pdftotext are not both on PATH",
)


def written(results, path):
    if needed := {".docx": "docx", ".xlsx": "openpyxl"}.get(path.suffix):
        pytest.importorskip(needed)
    results.report(path)
    return path


def methods_of(results):
    return read(results, "methods").methods


def opening_of(results):
    return read(results).paragraphs("Methods")[0]


class Html(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.cells, self.text, self.in_cell = [], [], "", False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "td":
            self.in_cell = True
            self.cells.append("")

    def handle_endtag(self, tag):
        self.in_cell &= tag != "td"

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.cells[-1] += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


def workbook(path):
    return pytest.importorskip("openpyxl").load_workbook(path)


def typeset(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, errors="replace")
    assert run.returncode == 0 and "Overfull" not in run.stdout, run.stdout[-1500:]
    command = ["pdftotext", "-layout", "-enc", "UTF-8", path.with_suffix(".pdf"), "-"]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode()


def test_html_is_self_contained_with_names_as_text(tmp_path):
    page = Html(written(case("awkward"), tmp_path / "report.HTML"))
    assert set(AWKWARD) <= set(page.cells) and "regression of <y> $" in page.text
    assert not page.all("script") and not page.all("link") and not page.all("y")
    assert [image["src"][:22] for image in page.all("img")] == ["data:image/png;base64,"] * 5
    assert plt.get_fignums() == []


def test_html_of_the_lasso_holds_the_interactive_path(tmp_path):
    (inner,) = Html(written(case("cox lasso"), tmp_path / "report.html")).all("iframe")
    assert inner["srcdoc"] == case("cox lasso").interactive().html


@pytest.mark.parametrize(
    ("name", "reasons"),
    [
        ("loaded lasso", ["figures that show cases, are left out", "lasso path is left out"]),
        ("dask", ["left out, because the data was read in pieces"]),
        ("pairwise", ["left out, because missing values were deleted pairwise"]),
    ],
)
def test_a_report_says_what_it_left_out(tmp_path, name, reasons):
    page = Html(written(case(name), tmp_path / "report.html"))
    assert all(reason in page.text for reason in reasons) and len(page.all("img")) == 2


def test_a_loaded_model_gives_the_same_methods_and_tables(tmp_path):
    texts = []
    for name in ("diabetes", "loaded"):
        case(name).report(tmp_path / "r.md", sections=["methods", "coefficients", "selection"])
        texts.append((tmp_path / "r.md").read_text("utf-8"))
    assert texts[0].count("**Table") == texts[1].count("**Table") + 1  # that of the candidates
    for block in texts[0].split("\n\n"):
        if block.startswith(("| Term", "| Step", "We modelled")):
            assert block.replace(" (Table 1)", "") in texts[1]
    assert "| age × sex |" in texts[0] and "age, 48.518" in texts[0]


def test_word_has_real_tables_with_names_as_text(tmp_path):
    path = written(case("awkward"), tmp_path / "report.docx")
    file = pytest.importorskip("docx").Document(path)
    cells = [[cell.text for cell in row.cells] for row in file.tables[3].rows]
    assert set(AWKWARD) <= {row[0] for row in cells} and len(file.inline_shapes) == 5
    shown = [float(row[1].replace("−", "-")) for row in cells[2:]]
    np.testing.assert_allclose(shown, case("awkward").params, atol=0.005)
    assert opening_of(case("awkward")) in [p.text for p in file.paragraphs]
    (appendix,) = (p for p in file.paragraphs if p.paragraph_format.page_break_before)
    assert appendix.text == "Appendix"


def test_a_workbook_gives_each_number_of_table_2_its_own_cell(tmp_path):
    results = case("cox")
    sheet = workbook(written(results, tmp_path / "report.xlsx"))["Table 2"]
    header, _, first, *_ = sheet.iter_rows(min_row=3, values_only=True)
    assert header[4:8] == ("Adjusted HR (95% CI)", "Lower", "Upper", "p")
    name = results.selected[0]
    theirs = [*np.exp([results.params[name], *results.conf_int().loc[name]]), results.pvalues[name]]
    np.testing.assert_allclose(first[4:8], theirs, rtol=1e-13)


@pytest.mark.parametrize(
    ("extension", "marks"),
    [
        ("html", ['<h2 class="appendix">Appendix', "<b>Table A1.</b>", "<b>Figure A1.</b>"]),
        ("tex", [r"\clearpage\section*{Appendix}", r"\renewcommand{\thetable}{A1}"]),
        ("md", ["\n## Appendix\n", "**Table A1.**", "figures/figure-A1.png"]),
    ],
)
def test_the_appendix_has_its_own_page_and_numbers(tmp_path, extension, marks):
    text = written(case("poisson"), tmp_path / f"report.{extension}").read_text("utf-8")
    assert all(mark in text for mark in marks) and "candidate terms (Table A1)" in text


def test_a_workbooks_table_is_rounded_only_to_the_eye(tmp_path):
    results = case("awkward")
    rows = list(
        workbook(written(results, tmp_path / "report.xlsx"))["Table A2"].iter_rows(min_row=4)
    )
    rows = rows[: len(results.params)]
    assert [row[1].value for row in rows] == list(results.params)
    assert [row[6].value for row in rows] == list(results.pvalues)
    assert rows[1][1].number_format.startswith("#,##0.00")
    assert rows[1][6].number_format == '[<0.001]"< .001";.000'


@pytest.mark.parametrize("extension", ["md", "tex"])
def test_pictures_lie_beside_a_text_format(tmp_path, extension):
    text = written(case("cox"), tmp_path / f"my report%.{extension}").read_text("utf-8")
    links = re.findall(r"[\w-]+/figure-A?\d\.png", text)
    assert len(links) == 5 and all((tmp_path / link).read_bytes()[1:4] == b"PNG" for link in links)


def test_title_digits_and_sections(tmp_path):
    case("diabetes").report(tmp_path / "r.md", "A <b>title</b>", 4, ["coefficients"])
    text = (tmp_path / "r.md").read_text("utf-8")
    assert (
        text.startswith("# A &lt;b&gt;title")
        and text.count("**Table") == 1
        and "Methods" not in text
    )
    assert f"| bmi | {case('diabetes').params['bmi']:.4f} |" in text
    assert [path.name for path in tmp_path.iterdir()] == ["r.md"]
    for wrong in (
        {"title": 3},
        {"digits": -1},
        {"digits": 2.5},
        {"sections": ["plots"]},
        {"sections": []},
    ):
        with pytest.raises(FDRModelsError, match=next(iter(wrong))):
            case("diabetes").report(tmp_path / "r.md", **wrong)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("awkward", "200 steps")])
def test_a_report_has_no_programmers_notes(tmp_path, name):
    # Validation repeats the search 200 times, and its words depend only on the kind of model.
    left_out = ["figures"] + ["validation"] * (name not in ("diabetes", "logistic", "cox"))
    case(name).report(tmp_path / "r.html", sections=[s for s in SECTIONS if s not in left_out])
    text = " ".join(Html(tmp_path / "r.html").text.split("Methods", 1)[1].split())
    assert not re.search(r"\w=|\(\)| \.[a-z]|--[a-z]|\bnan\b|0 of 0|\*\*|\[T\.", text)


def test_a_hierarchical_regression_keeps_its_blocks(tmp_path):
    data, rights = frame(), ["x1", "x1 + x2 + x4", "x1 + x2 + x4 + x3"]
    syntax = "REGRESSION /DEPENDENT y /METHOD=ENTER x1 /METHOD=ENTER x2 x4 /METHOD=ENTER x3.\n"
    fits = [smf.ols(f"y ~ {right}", data).fit() for right in rights]
    found = fdrmodels.spss.run(syntax * 2, data)
    fdrmodels.spss.report(
        found, tmp_path / "r.md", digits=3, sections=["results", "coefficients", "steps", "spss"]
    )
    text = (tmp_path / "r.md").read_text("utf-8")
    f, _, _ = fits[1].compare_f_test(fits[0])
    gain = f"{fits[1].rsquared - fits[0].rsquared:.3f}"[1:]
    assert text.count(f"Block 2 raised *R*² by {gain}, *F*(2, 116) = {f:.2f}") == 2
    assert text.count(f"| {gain} | {f:.2f} | 2 | 116 |") == 2
    for fit in fits:
        assert f"| x1 | {fit.params['x1']:.3f} | {fit.bse['x1']:.3f} |" in text
    assert text.count("Excluded Variables") == 2 and "**Table 14.**" in text


def test_a_report_numbers_its_models_as_the_spss_tables_do(tmp_path):
    syntax = "REGRESSION /DEPENDENT y /METHOD=ENTER age /METHOD=STEPWISE bmi s5 bp."
    (result,) = fdrmodels.spss.run(syntax, fdrmodels.datasets.load_diabetes())
    result.report(tmp_path / "r.md", sections=["coefficients"])
    assert list(result.spss_tables()["Model Summary"].index) == [1, 2, 3, 4]
    assert re.findall(r"Model (\d)", (tmp_path / "r.md").read_text("utf-8")) == ["1", "4"]


def test_excel_has_exact_numbers_and_no_formula(tmp_path):
    results = case("awkward")
    book = workbook(written(results, tmp_path / "report.xlsx"))
    terms, coefs, errors, *_ = zip(*book["Coefficients"].iter_rows(min_row=2, values_only=True))
    assert set(AWKWARD) <= set(terms)
    assert coefs == tuple(results.params) and errors == tuple(results.bse)
    assert [cell.value for cell in book["Path"]["F"]] == ["pvalue", *results.path["pvalue"]]
    kinds = {c.data_type for sheet in book for row in sheet for c in row if c.value is not None}
    assert kinds == {"s", "n", "b"} and "CoefficientsTable" in book["Coefficients"].tables


def test_excel_has_the_ratios_and_the_lasso(tmp_path):
    results = case("cox lasso")
    book = workbook(written(results, tmp_path / "report.xlsx"))
    ratios = [cell.value for cell in book["Coefficients"]["H"]]
    assert ratios == ["hazard ratio", *np.exp(results.params)]
    assert [cell.value for cell in book["Lasso"]["B"]] == ["fsr", *results.lasso_path["fsr"]]


def test_markdown_escapes_names(tmp_path):
    text = written(case("awkward"), tmp_path / "report.md").read_text("utf-8")
    rows = text.split("**Table 1.**")[1].split("\n\n")[1].splitlines()[2:]
    names = [row[2:].split(" | ")[0].removesuffix(", mean (SD)") for row in rows]
    assert not any(re.search(r"[<>$*_|`\[]", re.sub(r"\\.", "", name)) for name in names)
    assert set(AWKWARD) <= {unescape(re.sub(r"\\(.)", r"\1", name)) for name in names}


def test_latex_escapes_names(tmp_path):
    text = written(case("awkward"), tmp_path / "report.tex").read_text("utf-8")
    for cell in (r"\textless{}script\textgreater{}", "=1+1", r"a\_b\%"):
        assert f"\n{cell} & " in text


@needs_latex
def test_latex_prints_the_names(tmp_path):
    data = frame(m=6, signals=6, names=[*AWKWARD[:3], "年😀", "β", "a\x07b"])
    FDROLS(data.pop("y"), data).fit().report(tmp_path / "report.tex", sections="coefficients")
    text = typeset(tmp_path / "report.tex")
    for name in (*AWKWARD[:3], "[U+5E74][U+1F600]", "β", r"a\x07b"):
        assert name in text


@needs_latex
@pytest.mark.parametrize("name", ["awkward", "long"])
def test_a_summary_compiles_with_greek_and_long_names(tmp_path, name):
    head = r"\documentclass{article}\usepackage{booktabs,geometry}\begin{document}"
    path = tmp_path / "summary.tex"
    path.write_text(head + case(name).summary().as_latex() + r"\end{document}", "utf-8")
    assert "Coefficients" in typeset(path).replace("ﬃ", "ffi")


def test_a_counted_qvalue_of_zero_is_not_shown_as_an_underflow():
    assert case("lasso").path["qvalue"].iloc[0] == 0
    assert "1e-300" not in str(case("lasso").summary())


def test_characters_that_a_workbook_cannot_hold_are_spelt_out(tmp_path):
    data = frame(m=2, signals=2, names=["a\x07b", "two\nlines"])
    book = workbook(written(FDROLS(data.pop("y"), data).fit(), tmp_path / "report.xlsx"))
    assert {r"a\x07b", "two lines"} <= {cell.value for cell in book["Coefficients"]["A"]}


@pytest.mark.parametrize("method", SELECTING)
@pytest.mark.filterwarnings("ignore:.*took every candidate")
def test_the_paragraph_gives_the_sizes_the_level_and_the_source(method):
    results, reference = by_method(method), METHODS[method].reference
    text, q = methods_of(results), results._record.fit.plan["q"]
    assert "10 candidate terms" in text and "in 442 cases" in text
    assert f"q = {q}" in text if q else "q = " not in text
    for word in re.findall(r"[A-Z][\w']+|\d{4}", reference.citation):
        assert word in text and word in reference.entry
    assert re.search(r"\d+–\d+\.$|arXiv|Technical report|Budapest|Wiley", reference.entry)


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("backward", "Backward elimination used BIC", "Forward"),
        ("removal", "p-to-enter = 0.05 and p-to-remove = 0.1", "false discovery"),
        ("split", "60 of the cases were used to select", "ignore the selection"),
        ("picked", "picked from the same path afterwards, at step 3", "7 were"),
        ("perfect", "because the model fits perfectly", "all the candidates"),
        ("logistic", "Removals were judged by likelihood ratio tests", "error variance"),
        ("cox", "Cox regression in 200 cases", "Removals"),
        ("lasso", "Every model included age", "Forward"),
        ("entered", "x1 and x2, with no selection", "candidate"),
        ("blocks", "Block 2 entered x5, with no test", "Forward selection used"),
        ("penalised", "the coefficients are the lasso's", "refitted"),
    ],
)
def test_the_paragraph_is_true_of_the_fit(name, said, unsaid):
    text = methods_of(case(name))
    assert said in text and unsaid not in text


def test_the_paragraph_follows_the_options():
    data = frame()
    data.loc[:2, "x5"] = np.nan
    text = methods_of(fdr_ols("y ~ .", data).fit("forward", f_enter=4, scale=2, max_steps=2))
    for said in ("in 117 cases", "Another 3 cases", "F-to-enter = 4", "known, at 2.", "to 2 steps"):
        assert said in text
    text = methods_of(fdr_logit("y ~ .", binary()).fit("backward", removal="wald"))
    assert "Wald tests" in text and "score" not in text


def test_a_failure_gives_its_reason_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    for path, message in [
        (tmp_path / "report.pdf", r"\.html, \.docx"),
        (tmp_path / "absent" / "report.md", "folder exists"),
        (tmp_path / "report.docx", r"fdrmodels\[report\]"),
        (3, "text or a Path"),
    ]:
        with pytest.raises(FDRModelsError, match=message):
            case("diabetes").report(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_case_can_be_reported(tmp_path, name):
    results, methods = case(name), opening_of(case(name))
    assert methods in Html(written(results, tmp_path / "report.html")).text
    assert workbook(written(results, tmp_path / "report.xlsx"))["Summary"]["B3"].value == methods
    file = pytest.importorskip("docx").Document(written(results, tmp_path / "report.docx"))
    assert methods in [p.text for p in file.paragraphs]


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_case_fits_the_latex_page(tmp_path, name):
    assert "Methods" in typeset(written(case(name), tmp_path / "report.tex"))
