import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fdrmodels import read_data
from tests.helpers import r_data

EXAMPLES = Path(__file__).parents[1] / "examples"
DRUGS = ["3TC", "ABC", "AZT", "D4T", "DDI", "TDF"]


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, and return what it printed and the files that it wrote."""
    (folder := tmp_path / "run").mkdir()
    monkeypatch.chdir(folder)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out, sorted(path.name for path in folder.iterdir())

    return run


def rows(out, label):
    """The whole numbers outside brackets, on each line that starts with a label."""
    lines = re.findall(rf"^{re.escape(label)} (.*)", out, re.MULTILINE)
    return [[int(word) for word in line.split() if word.isdigit()] for line in lines]


def saved(frame, path):
    frame.to_csv(path, index=False)
    return path


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_make_election(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_election.py"))["write"](tmp_path / "new.sav")
    new, shipped = read_data(tmp_path / "new.sav"), read_data(EXAMPLES / "election.sav")
    pd.testing.assert_frame_equal(new, shipped)
    assert new.attrs == shipped.attrs and shipped.shape == (944, 10)


def test_diabetes(example):
    out, files = example("diabetes.py", "--repeats", 2)
    assert "7 of 64" in out and "0.5340" in out and "0.00078, 0.004" in out and files == []
    errors = re.findall(r"^(?:msfdr|LARS|LARS, refitted) +(\d{4})", out, re.MULTILINE)
    assert len(errors) == 3
    assert all(2_800 < int(error) < 3_400 for error in errors)  # the full model's variance is 2,833
    assert example("diabetes.py", "--repeats", 1, "--plot", "p.png")[1] == ["p.png"]


def test_hiv(example, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.binomial(1, 0.3, (300, 12)), columns=[f"P{k + 1}" for k in range(12)])
    data = data.assign(P13=0, P14=data.P1)
    for drug in DRUGS:
        data[f"fold_{drug}"] = np.exp(6 * data.P1 + 3 * data.P2 + rng.normal(size=300))
    data.loc[:9, "fold_TDF"] = np.nan
    known = saved(pd.DataFrame({"position": [1, 2], "mutations": "L"}), tmp_path / "known.csv")
    out, files = example("hiv.py", saved(data, tmp_path / "hiv.csv"), known, "--plot", "p.png")
    assert rows(out, "isolates") == [[300] * 5 + [290]] and rows(out, "positions") == [[12] * 6]
    assert rows(out, "forwardstop")[1] == [2] * 6 and files == ["p.png"]


@pytest.mark.slow
def test_hiv_repeats_the_paper_for_abacavir(example, shared):
    out, files = example("hiv.py", shared / "data/hiv_nrti.csv")
    labels = ["isolates", "positions", "forwardstop", "alpha_threshold"]
    assert [rows(out, label)[0][DRUGS.index("ABC")] for label in labels] == [1005, 202, 16, 8]
    assert "Rhee" in out and files == []


def test_prostate(example, tmp_path):
    rng, names = (
        np.random.default_rng(0),
        ["lcavol", "lweight", "age", "lbph", "svi", "lcp", "gleason", "pgg45"],
    )
    data = pd.DataFrame(rng.normal(size=(97, 8)), columns=names)
    data["lpsa"] = 4 * data.svi + 2 * data.age + rng.normal(size=97)
    options = ["--seeds", "2", "--resamples", "5", "--plot", "p.png", "--page", "p.html"]
    out, files = example("prostate.py", saved(data, tmp_path / "prostate.csv"), *options)
    assert "Order of entry: svi, age" in out and files == ["p.html", "p.png"]
    assert 2 <= rows(out, "1")[0][0] <= rows(out, "1")[0][2]


@pytest.mark.slow
def test_prostate_repeats_the_paper(example, shared):
    out, files = example("prostate.py", shared / "data/prostate_corrected.csv")
    order = re.search("Order of entry: (.*)", out)[1].split(", ")
    assert set(order[:3]) == {"lcavol", "lweight", "svi"} and order[3:5] == ["pgg45", "lbph"]
    sizes = [rows(out, str(seed))[0] for seed in range(10)]
    assert list(np.median(sizes, axis=0)) == [3, 4, 5] and files == []


def test_leukemia(example, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(72, 100)), columns=[f"g{k + 1}" for k in range(100)])
    data["aml"] = data["train"] = (4 * data.g7 + rng.logistic(size=72) > 0).astype(int)
    options = ["--resamples", "5", "--plot", "p.png", "--page", "p.html"]
    out, files = example("leukemia.py", saved(data, tmp_path / "leukemia.csv.gz"), *options)
    assert "72 patients, 100 genes" in out and re.search(r"^0.3 +\d+ +11  g7\b", out, re.MULTILINE)
    assert files == ["p.html", "p.png"]


@pytest.mark.slow
def test_leukemia_on_golubs_data(example, shared):
    out, files = example("leukemia.py", shared / "data/leukemia_golub.csv.gz")
    sizes = [rows(out, rate)[0][0] for rate in ("0.1", "0.2", "0.3")]
    assert "72 patients, 7,129 genes" in out and files == []
    assert 0 < sizes[0] <= sizes[1] <= sizes[2] < 72


@pytest.mark.parametrize("name", ["hiv.py", "prostate.py", "leukemia.py"])
def test_the_wrong_file_is_a_message(example, tmp_path, capsys, name):
    other = saved(pd.DataFrame({"g1": [1, 5, 2], "b": [3, 4, 9]}), tmp_path / "other.csv")
    for path, words in ((tmp_path / "none.csv", "There is no file"), (other, "no column")):
        with pytest.raises(SystemExit, match="2"):
            example(name, path)
        assert words in capsys.readouterr().err


def test_nhefs(example, tmp_path):
    data = r_data("causaldata::nhefs").dropna(subset=["sbp", "dbp", "income"]).iloc[::3]
    out, files = example("nhefs.py", saved(data, tmp_path / "nhefs.csv"), "report.html")
    assert files == ["report.html"] and out == "Wrote report.html\n"
    page = Path("report.html").read_text("utf-8")
    assert f"Of the {len(data)} cases, {data.death.sum()} " in page and "Age, per 10 years" in page
