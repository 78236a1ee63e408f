import argparse
import inspect
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import fdrmodels
from fdrmodels._spelling import as_flags, kw
from fdrmodels.cli import fit, flags, main, reading

ROOT = Path(__file__).parents[2]
FORMULA = "y ~ a + b + c + g"


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A frame, saved as d.csv in the working folder. Only a and g matter to its responses."""
    monkeypatch.chdir(tmp_path)
    rng, n = np.random.default_rng(0), 300
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    frame["g"], frame["k"] = rng.choice(list("uvw"), n), rng.integers(1, 4, n)
    eta = frame.a + (frame.g == "v")
    frame["y"] = eta + rng.normal(size=n) / 2
    frame["event"] = rng.binomial(1, 1 / (1 + np.exp(-2 * eta)))
    frame["count"] = rng.poisson(frame.k * np.exp(eta / 2))
    frame["time"] = np.ceil(20 * rng.exponential(np.exp(-eta)))
    frame.to_csv("d.csv", index=False)
    return frame


@pytest.fixture
def cli(capsys):
    def run(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert out == "" and err.startswith("fdrmodels: error: ") and err.count("\n") == 1
        return (strict(out) if "--json" in line and not status else out), err

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def python(*arguments, env=None, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, *arguments], env=environment, text=True, **options)


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=object).astype(float)  # by Python's exact parser


def test_the_demo_loads_no_code_for_imputing_resampling_or_saving():
    code = (
        "import sys; from fdrmodels.cli import main; main(['demo'])\n"
        "unused = ['families.pooled', 'fitting.resampling.bootstrap', 'results.storage']\n"
        "assert not {f'fdrmodels.{name}' for name in unused} & set(sys.modules)"
    )
    done = python("-c", code)
    assert (done.returncode, done.stderr) == (0, "")


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from fdrmodels.cli import main\n"
        "for name in ['', 'demo', 'fit', 'spss', 'predict', 'study']:\n"
        "    assert main([*name.split(), '--help']) == 0\n"
        "assert not {'statsmodels', 'sklearn', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    done = python("-c", code)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("usage: fdrmodels") == 6


def test_version_and_bare_command(cli):
    assert python("-m", "fdrmodels", "--version").stdout == f"fdrmodels {fdrmodels.__version__}\n"
    assert "predict" in cli("")[0]


def test_flags_keep_up_with_the_library():
    keywords = set(inspect.signature(fdrmodels.read_data).parameters)
    assert keywords - {"path"} == set(flags.READING) - {"skiplines"}


def test_the_manual_names_every_flag_of_fit():
    fit.add_arguments(parser := argparse.ArgumentParser())
    named = set(re.findall(r"--[\w-]+", (ROOT / "docs/flags.md").read_text(encoding="utf-8")))
    assert [a.dest for a in parser._actions[3:] if not named & set(a.option_strings)] == []


def test_demo_prints_the_published_model(cli):
    out, err = cli("demo")
    steps = re.findall(r"^ +\d+ +(\S+)", out, re.MULTILINE)
    assert steps[:7] == ["bmi", "s5", "bp", "age:sex", "bmi:bp", "s3", "sex"]
    assert "7 of 64" in out and "0.5340" in out and err == ""


def test_json_holds_the_least_squares_fit(data, cli):
    found, err = cli(f"fit d.csv '{FORMULA}' --json")
    expected = smf.ols("y ~ a + g", data).fit()
    assert (found["selected"], found["nobs"], err) == (["a", "g"], 300, "")
    assert found["params"] == pytest.approx(expected.params.to_dict(), rel=1e-10)
    assert found["bse"] == pytest.approx(expected.bse.to_dict(), rel=1e-10)
    assert found["statistics"]["rsquared"] == pytest.approx(expected.rsquared)
    assert [(row["step"], row["selected"]) for row in found["path"][1:3]] == [(2, True), (3, False)]


def test_json_has_null_for_what_is_not_a_number(data, cli):
    found, _ = cli(f"fit d.csv '{FORMULA}' --method bic --json")
    assert found["path"][0]["qvalue"] is None
    assert cli("fit d.csv 'time ~ b' --family cox --status event --json")[0]["params"] == {}


F = sm.families


@pytest.mark.parametrize(
    ("response", "given", "family", "column"),
    [
        ("event", "logistic", F.Binomial(), None),
        ("event", "binomial --link probit", F.Binomial(F.links.Probit()), None),
        ("count", "poisson --exposure k", F.Poisson(), "exposure"),
        ("count", "poisson --offset k", F.Poisson(), "offset"),
        ("count", "negative_binomial --nb-alpha 0.5", F.NegativeBinomial(alpha=0.5), None),
        ("time", "gamma --link log", F.Gamma(F.links.Log()), None),
        ("y", "gaussian --weights k", F.Gaussian(), "var_weights"),
        ("y", "linear --freq-weights k", F.Gaussian(), "freq_weights"),
    ],
)
def test_families_agree_with_statsmodels(data, cli, response, given, family, column):
    found, _ = cli(f"fit d.csv '{response} ~ a' --keep g --keep b --family {given} --json")
    more = {column: data.k} if column else {}
    expected = smf.glm(f"{response} ~ a + g + b", data, family=family, **more).fit(tol=1e-13)
    assert found["selected"] == ["a"]
    assert found["params"] == pytest.approx(expected.params.to_dict(), abs=1e-6)
    assert found["bse"] == pytest.approx(expected.bse.to_dict(), rel=1e-4)


def test_cox_agrees_with_statsmodels(data, cli):
    line = "fit d.csv 'time ~ a + b' --family cox --json"
    found, _ = cli(f"{line} --status event --strata g --ties efron")
    expected = sm.PHReg(data.time, data[["a"]], data.event, strata=data.g, ties="efron").fit()
    assert found["params"] == pytest.approx({"a": expected.params[0]})
    assert "every time counts as an event" in cli(line)[1]


def test_clustered_errors(data, cli):
    found, _ = cli("fit d.csv 'y ~ a + b' --cluster time --json")
    groups = {"groups": data.time.astype(int)}
    expected = smf.ols("y ~ a", data).fit(cov_type="cluster", cov_kwds=groups)
    assert found["bse"] == pytest.approx(expected.bse.to_dict())


def test_options_reach_the_search(data, cli):
    line = f"fit d.csv '{FORMULA}' --json --no-progress"
    assert len(cli(f"{line} --method forward --p-enter 1 --scale 0.25")[0]["selected"]) == 4
    assert cli(f"{line} --max-steps 1")[0]["selected"] == ["a"]
    halves = [cli(f"{line} --split 0.5 --random-state {seed}")[0] for seed in (0, 0, 1)]
    assert halves[0] == halves[1] != halves[2]
    assert cli("fit d.csv 'y ~ (a + b)**2' --no-squares --json")[0]["n_candidates"] == 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fitt", "'fitt'"),
        ("fit d.csv", "FORMULA"),
        ("fit d.csv y ~ a", "Put quotes round"),
        ("fit e.csv y~a", "no file 'e.csv'"),
        ("fit d.csv y~aa", "no column named 'aa'"),
        ("fit d.csv y~a --q 5", "For 5%, pass 0.05"),
        ("fit d.csv y~a --q 0,05", "expected a number"),
        ("fit d.csv y~a --method magic", "'msfdr'"),
        ("fit d.csv y~a --method bic --q 0.1", "--method bic"),
        ("fit d.csv y~a --p_enter 0.1", "the nearest is --p-enter"),
        ("fit d.csv y~a --status event", "--status does not apply to --family linear"),
        ("fit d.csv g~a", "two levels for a logistic model"),
        ("fit d.csv count~a --family poisson --link logit", "'log'"),
        ("fit d.csv y~a --sheet 1", "--sheet does not apply to text files"),
        ("fit d.csv y~a --save ./d.csv", "would overwrite"),
        ("fit d.csv y~a --save m.md --report m.md", "also given to --report"),
        ("fit d.csv y~a --save no/m.json", "no folder no"),
        ("fit d.csv y~a --json --report m.pdq", ".html"),
        ("fit d.csv y~a --stream --split 0.5", "--split needs the rows in memory"),
        ("predict d.csv d.csv", "model file"),
        ("predict m.json d.csv --alpha 0.1", "Add --intervals"),
        ("spss none.sps", "no file 'none.sps'"),
        ("study none", "'none'"),
    ],
)
def test_bad_input_is_one_message(data, cli, line, words):
    assert words in cli(line, 2)[1]


ROWS = "1,{}\n2,2.1\n3,2.9\n4,4.2\n5,4.8\n"


@pytest.mark.parametrize(
    ("content", "remedy", "formula", "nobs"),
    [
        ('x,y\n1,"1,100"\n2,"2,100"\n3,"2,900"\n4,"4,200"\n', "--thousands ,", "y~x", 4),
        (ROWS.format(1), "--header none", "x2~x1", 5),
        ("x,y\ncm,kg\n" + ROWS.format(1), "--skiplines 1", "y~x", 5),
        ("x,y\n" + ROWS.format(1) + "Total,15\n", "--skipfooter 1", "y~x", 5),
    ],
)
def test_the_remedy_in_a_message_works_as_printed(data, cli, content, remedy, formula, nobs):
    Path("odd.csv").write_text(content)
    assert remedy in cli(f"fit odd.csv {formula}", 2)[1]
    assert cli(f"fit odd.csv {formula} {remedy} --json")[0]["nobs"] == nobs


def test_options_are_spelt_as_flags_only_where_the_command_has_them():
    with as_flags(["--no-keep-default-na", "--na-values", "--thousands"]):
        spelt = [kw("keep_default_na", False), kw("na_values", ["NA"]), kw("thousands", "'")]
        assert kw("q", 0.1) == "q=0.1"
    assert spelt == [
        "--no-keep-default-na",
        "--na-values NA",
        f"--thousands {shlex.quote(chr(39))}",
    ]
    assert kw("thousands", ",") == "thousands=','"


def test_a_sheet_named_by_digits_beats_a_position(data, cli):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("d.xlsx") as book:
        for name, rows in (("2024", 50), ("0", 60), ("last", 70)):
            data.head(rows).to_excel(book, sheet_name=name, index=False)
    sizes = [cli(f"fit d.xlsx y~a --sheet {name} --json")[0]["nobs"] for name in ("2024", 0, 2)]
    assert sizes == [50, 60, 70]


def test_a_warning_is_one_line_and_leaves_the_json_alone(data, cli):
    data[["y", "a"]].assign(name=[f"n{k}" for k in data.index]).to_csv("ids.csv", index=False)
    found, err = cli("fit ids.csv y~. --json")
    assert found["selected"] == ["a"]
    assert re.fullmatch(r"fdrmodels: warning: .*name.*\n", err)


def test_a_stored_weight_is_named_only_when_used(cli):
    path = ROOT / "tests/io/weighted.sav"
    with pytest.warns(fdrmodels.FDRModelsWarning):
        frame = fdrmodels.read_data(path)
    weight = frame.attrs["weight"]
    first, second = frame.select_dtypes("number").columns.drop(weight)[:2]
    line = f"fit {shlex.quote(str(path))} {first}~{second} --json"
    complete = frame.dropna(subset=[first, second])
    found, err = cli(line)
    assert found["nobs"] == complete[weight].sum() and "--no-freq-weights" in err
    found, err = cli(f"{line} --no-freq-weights")
    assert found["nobs"] == len(complete) and "weighted" not in err


def test_a_console_that_cannot_encode_a_name(data):
    data.rename(columns={"a": "年龄"}).to_csv("d.csv", index=False)
    done = python("-m", "fdrmodels", "fit", "d.csv", "y~.", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "") and r"\u5e74\u9f84" in done.stdout


def test_a_closed_pipe_is_quiet_and_costs_no_file(data):
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m fdrmodels fit d.csv y~a --json --save m.json"
    done = python(*line.split(), stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
    assert fdrmodels.load("m.json").selected == ["a"]


def test_ctrl_c(data, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(reading, "read", interrupted)
    assert main(["fit", "d.csv", "y~a"]) == 130
    assert capsys.readouterr() == ("", "fdrmodels: interrupted\n")


def test_report(data, cli):
    out, _ = cli(f"fit d.csv '{FORMULA}' --report m.md")
    assert "Selection path" in out and "Benjamini" in Path("m.md").read_text(encoding="utf-8")


def test_predictions_keep_every_digit_and_every_row(data, cli):
    cli(f"fit d.csv '{FORMULA}' --save m.json")
    new = data[["g", "a"]].head(3).assign(name=["=1+1", "µ", "z"])
    new.loc[1, "a"] = np.nan
    new.to_csv("new.csv", index=False)
    out, err = cli("predict m.json new.csv")
    expected = fdrmodels.load("m.json").predict(new)
    np.testing.assert_array_equal(table(out)["prediction"], expected)
    assert "1 of 3 rows" in err
    assert cli("predict m.json new.csv --id name --output p.csv")[0] == ""
    assert list(pd.read_csv("p.csv")["name"]) == ["'=1+1", "µ", "z"]
    assert "would overwrite" in cli("predict m.json new.csv --output new.csv", 2)[1]


def test_linear_intervals_agree_with_statsmodels(data, cli):
    cli(f"fit d.csv '{FORMULA}' --weights k --save m.json")
    found = table(cli("predict m.json d.csv --intervals --alpha 0.1")[0])
    expected = smf.wls("y ~ a + g", data, weights=data.k).fit().get_prediction().summary_frame(0.1)
    assert list(found) == ["prediction", "lower", "upper", "obs_lower", "obs_upper"]
    np.testing.assert_allclose(found, expected.drop(columns="mean_se"), atol=1e-10)
    data.drop(columns="k").to_csv("new.csv", index=False)
    assert "take weight 1" in cli("predict m.json new.csv --intervals")[1]


def test_other_intervals_agree_with_statsmodels(data, cli):
    cli("fit d.csv count~a --family poisson --exposure k --save m.json")
    model = smf.glm("count ~ a", data, family=F.Poisson(), exposure=data.k).fit()
    expected = model.get_prediction(data, exposure=data.k).summary_frame().drop(columns="mean_se")
    line = "predict m.json d.csv --intervals"
    np.testing.assert_allclose(table(cli(line)[0]), expected, rtol=1e-6)
    np.testing.assert_allclose(np.exp(table(cli(f"{line} --which linear")[0])), expected, rtol=1e-6)

    cli("fit d.csv time~a --family cox --status event --save m.json")
    cox = sm.PHReg(data.time, data[["a"]], data.event).fit()
    limits = np.sort(np.outer(data.a, cox.conf_int()[0]))
    found = table(cli(f"{line} --which hazard_ratio")[0])
    np.testing.assert_allclose(found[["lower", "upper"]], np.exp(limits), rtol=1e-6)


def same_model(one, other):
    for key in ("selected", "nobs", "dropped", "n_candidates", "notes"):
        assert one[key] == other[key]
    assert one["params"] == pytest.approx(other["params"], rel=1e-9)
    assert one["bse"] == pytest.approx(other["bse"], rel=1e-9)
    pd.testing.assert_frame_equal(pd.DataFrame(one["path"]), pd.DataFrame(other["path"]), rtol=1e-8)


@pytest.mark.parametrize("name", ["big.csv", "big.parquet"])
def test_streaming_gives_the_model_of_the_whole_file(data, cli, monkeypatch, name):
    pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("fdrmodels.io.stream._PARTITION", 20_000)
    data = data.assign(y=data.y + (data.k == 2), b=data.b.mask(data.index % 50 == 0))
    data = data.sort_values("g", ignore_index=True)
    data.to_csv(name, index=False) if name.endswith("csv") else data.to_parquet(name)
    line = f"fit {name} 'y ~ (a + b + g)**2 + C(k)' --weights time --json"
    whole, err = cli(line)
    assert "C(k)" in whole["selected"] and err == ""
    streamed, err = cli(f"{line} --stream --save m.json")
    same_model(streamed, whole)
    assert f"Streaming {name}" in err
    assert table(cli(f"predict m.json {name}")[0])["prediction"].notna().all()
    monkeypatch.setattr(reading, "STREAM_FROM", 1000)
    assert "Streaming" in cli(line)[1]
    assert cli(f"{line} --no-stream")[1] == cli(f"{line} --no-progress")[1] == ""
    assert "read whole. --split needs the rows" in cli(f"{line} --split 0.5")[1]


def test_streaming_serves_logistic_models_and_the_robust_test(data, cli):
    pytest.importorskip("dask.dataframe")
    line = "fit d.csv event~a+b --family logistic --test robust --json"
    streamed, whole = cli(f"{line} --stream")[0], cli(line)[0]
    same_model(streamed, whole)
    assert [each["term"] for each in streamed["discoveries"]] == whole["selected"] != []
    assert "robust_pvalue" in streamed["path"][0]


def test_groups_make_the_tests_cluster_robust(data, cli):
    data.assign(school=data.index // 4).to_csv("g.csv", index=False)
    found = cli("fit g.csv y~a+b --groups school --json")[0]
    expected = fdrmodels.fdr_ols("y ~ a + b", data, groups=data.index // 4).fit()
    assert found["bse"] == pytest.approx(expected.bse.to_dict())
    assert "cannot use --groups" in cli("fit g.csv y~a --groups school --method knockoff", 2)[1]


def test_streaming_applies_the_weight_and_labels_stored_in_parquet(data, cli):
    pytest.importorskip("dask.dataframe")
    pytest.importorskip("pandas", "2.1")
    data.attrs = {"weight": "k", "value_labels": {"event": {0: "no", 1: "yes"}}}
    data.to_parquet("d.parquet")
    line = "fit d.parquet 'y ~ b + C(event)' --json"
    streamed, _ = cli(f"{line} --stream")
    assert streamed["nobs"] == data.k.sum() and "C(event)[T.yes]" in streamed["params"]
    same_model(streamed, cli(line)[0])


def test_without_dask(data, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    assert "fdrmodels[dask]" in cli("fit d.csv y~a --stream", 2)[1]
    monkeypatch.setattr(reading, "STREAM_FROM", 1000)
    found, err = cli("fit d.csv y~a --json")
    assert found["nobs"] == 300 and "is being read whole" in err and "fdrmodels[dask]" in err


SYNTAX = "REGRESSION /DEPENDENT y /METHOD=STEPWISE a b c.\n"


def test_spss(data, cli):
    Path("s.sps").write_text(SYNTAX)
    out, _ = cli("spss s.sps --data d.csv")
    assert "Model Summary" in out and "Excluded Variables" in out
    found, _ = cli("spss s.sps --data d.csv --method msfdr --q 0.01 --json")
    assert (found["method"], found["options"]["q"], found["selected"]) == ("msfdr", 0.01, ["a"])
    expected = smf.ols("y ~ a", data).fit().params
    assert list(found["params"].values()) == pytest.approx(list(expected))
    assert "--data" in cli("spss s.sps", 2)[1]


def test_spss_with_several_regressions(data, cli):
    Path("s.sps").write_text(f"{SYNTAX}SELECT IF (k = 1).\n{SYNTAX}")
    found, _ = cli("spss s.sps --data d.csv --json --report r.md")
    assert [model["nobs"] for model in found["models"]] == [300, (data.k == 1).sum()]
    assert found["nobs"] == found["models"][-1]["nobs"]
    assert sorted(path.name for path in Path().glob("r*.md")) == ["r-1.md", "r-2.md", "r.md"]
    assert Path("r.md").read_text("utf-8").count("Linear regression of y (line ") == 2


def test_study(data, cli):
    data[["a", "b", "c"]].to_csv("x.csv", index=False)
    options = "--exog x.csv --params a=1 --methods msfdr --n-replications 3 --n-jobs 1"
    assert "msfdr" in cli(f"study custom {options} --out found")[0]
    assert Path("found/results.csv").is_file()


def test_counts_with_an_estimated_alpha(data, cli):
    data.assign(count=data["count"] * data.k).to_csv("d.csv", index=False)
    found, _ = cli(
        "fit d.csv 'count ~ a + g' --family negative_binomial --nb-alpha estimate --json"
    )
    expected = smf.negativebinomial("count ~ a + g", pd.read_csv("d.csv")).fit(disp=0, gtol=1e-9)
    assert found["statistics"]["alpha"] == pytest.approx(expected.params["alpha"], rel=1e-5)
    assert "Quasi-Poisson" in cli("fit d.csv 'count ~ a' --family quasipoisson --method enter")[0]


def test_survival_curves_from_a_saved_model(data, cli):
    flagged = "'time ~ a + b' --status event --strata g --strata k"
    for words in (flagged, "'Surv(time, event) ~ a + b + strata(g, k)'"):
        line = f"fit d.csv {words} --family cox --method bic --direction both --save m.json"
        assert cli(line)[1] == ""
        printed = pd.read_csv(io.StringIO(cli("predict m.json d.csv --times 2,5")[0]))
        model = fdrmodels.fdr_phreg("time ~ a", data, "event", strata=data.g + data.k.astype(str))
        expected = model.fit().predict_survival(times=[2, 5])
        np.testing.assert_allclose(printed[["survival_2", "survival_5"]], expected)


def test_describe(data, cli):
    pyreadstat = pytest.importorskip("pyreadstat")
    rows = data[["a", "k", "g"]].assign(a=data.a.where(data.index > 2))
    codes = {"k": {1: "low", 2: "mid", 3: "high"}}
    pyreadstat.write_sav(rows, "d.sav", column_labels={"k": "Grade"}, variable_value_labels=codes)
    lines = [" ".join(line.split()) for line in cli("describe d.sav")[0].splitlines()]
    assert (
        "k Grade coded number 0 1 = low, 2 = mid, 3 = high" in lines
        and "g category 0 u, v, w" in lines
    )
    first = cli("describe d.sav --json")[0]["variables"][0]
    assert (first["kind"], first["missing"], first["range"]) == (
        "number",
        3,
        [rows.a.min(), rows.a.max()],
    )


def test_the_reports_options(data, cli):
    cli("fit d.csv 'y ~ a' --report r.md --title Mine --digits 5 --sections results,coefficients")
    text, slope = Path("r.md").read_text("utf-8"), smf.ols("y ~ a", data).fit().params["a"]
    assert text.startswith("# Mine\n\n## Results") and f"| a | {slope:.5f} |" in text
    assert "Add --report" in cli("fit d.csv 'y ~ a' --digits 2", 2)[1]


@pytest.mark.parametrize(
    "options", ["", "--method stepwise", "--method pseudo_fsr --n-resamples 2"]
)
def test_a_summary_names_only_flags_that_exist(data, cli, options):
    out = " ".join(cli(f"fit d.csv 'y ~ (a + b + c + k)**2' {options}")[0].split())
    assert set(re.findall(r"--[a-z][a-z-]*", out)) <= set(
        re.findall(r"--[a-z-]+", cli("fit --help")[0])
    )
    assert not re.search(r"\w='|\(\)| \.[a-z]", out)


def test_spss_prints_what_ran_and_says_what_did_not(data, capsys):
    fit = "REGRESSION /DEPENDENT y /METHOD=STEPWISE {}.\n"
    Path("s.sps").write_text(fit.format("a") + "COMPUTE z = UNIFORM(1).\n" + fit.format("z"))
    assert main(shlex.split("spss s.sps --data d.csv --method msfdr --test robust")) == 2
    out, err = capsys.readouterr()
    assert "Selections Compared" in out and "Robust Coefficients" in out
    assert "warning: Line 3, REGRESSION: not run" in err
