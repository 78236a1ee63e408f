"""A model file runs no code, and asks for no more memory than its size warrants."""

import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import patsy.builtins
import pytest

from fdrmodels import FDRModelsError, fdr_ols, load
from fdrmodels.design.model_file.operations import Forbidden, check_arguments
from fdrmodels.results.storage import checksum
from tests.formats import costly
from tests.helpers import mixed_data

HERE = Path(__file__).parent
NAMES = {name: name for name in ("I", "str", "bool", "round", "np.log", "np.where", "np.power")}


def crafted(folder, name="stepwise", place=0, **changes):
    content = json.loads((HERE / "1" / f"{name}.json").read_text())
    content["model"]["design"]["variables"][place].update(changes)
    (folder / "model.json").write_text(json.dumps(content | {"sha256": checksum(content["model"])}))
    return folder / "model.json"


@pytest.mark.parametrize(
    "code",
    [
        "I(_c0) + 0 * bool(I.__globals__['__builtins__']['open']('MARK', 'w'))",
        "open('MARK', 'w')",
        "__import__('pathlib').Path('MARK').touch()",
        "_c0.to_csv('MARK')",
        "np.save('MARK', _c0)",
        "I(I).str",
        "(lambda: _c0)()",
        "[x for x in _c0]",
        "_c0 + 9**9**9",
        "_c0 + (1 << 10**10)",
        "_c0 + ((9**999)**999)**999",
        "str(1) * 100000000000",
        "k * 10000000000",
        "'%9999999999d' % 1",
        "_c0.astype(str) * 10**10",
        "_c0.astype('S1000000000')",
        "_c0 + round(1, -10**9)",
        "np.log(_c0, _c0)",
        "np.where(_c0, 1, 2).mean(dtype='S1000000000')",
        "np.where(_c0, 1, 2)[:, None, None] * _c0",
        "_c0[[0, 0, 0]] + _c0[[0, 0]]",
        "patsy.bs(_c0, df=10**9)",
    ],
)
def test_a_crafted_term_is_refused_on_loading(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    functions = NAMES | {"open": "open", "I.__globals__": "abs", "patsy.bs": "bs"}
    with pytest.raises(FDRModelsError, match="may not"):
        load(crafted(tmp_path, code=code, functions=functions, constants={"k": [0]}))
    assert os.listdir(tmp_path) == ["model.json"] and not vars(patsy.builtins.I)


@pytest.mark.parametrize(
    "state", [{"_degree": 10**9}, {"_all_knots": list(range(10**5))}, {"transform": 1}]
)
def test_a_crafted_spline_is_refused_on_loading(state, tmp_path):
    stored = {"_degree": 1, "_all_knots": [0, 0, 1, 1]} | state
    with pytest.raises(FDRModelsError, match="may not"):
        load(crafted(tmp_path, "linear", 4, state={"_patsy_stobj0__bs__": stored}))


@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("nested str", 26),
        ("empty axis", 5_000),
        ("empty product", 5_000),
        ("table of text", 200),
        ("ragged text", 5_000),
        ("picked text", 5_000),
        ("numbers as text", 1_000),
        ("clips", 200),
        ("deep list of columns", 100),
        ("repeated labels", 5_000),
        ("tensor", 300),
        ("many large variables", 50),
        ("long label", 10_000),
    ],
)
def test_a_small_costly_file_is_refused_in_little_memory(name, n, tmp_path):
    assert costly.write(costly.COSTLY[name](n), tmp_path / "model.json") < 100_000
    tracemalloc.start()
    try:
        with pytest.raises(FDRModelsError, match="may not|larger than its content|too long"):
            load(tmp_path / "model.json").predict(costly.ROWS)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_term_that_could_not_be_loaded_is_refused_on_saving(tmp_path):
    data = mixed_data(0, missing=False)

    def ranked(x):
        return x.rank()

    with pytest.raises(FDRModelsError, match="may not hold.*put it in a function"):
        fdr_ols("y ~ a.rank()", data).fit().save(tmp_path / "model.json")
    result = fdr_ols("y ~ ranked(a)", data).fit()
    result.save(tmp_path / "model.json")
    with pytest.warns(UserWarning, match="whole column"):
        predicted = load(tmp_path / "model.json", {"ranked": ranked}).predict(data)
    np.testing.assert_allclose(predicted, result.fittedvalues)


@pytest.mark.parametrize(
    "name",
    [
        "I(`b`+0*bool(open('MARK','w')))",
        "b`:I(b+0*bool(open('MARK','w'))):`b",
        "I(b**2+0*bool(open('MARK','w')))",
        "b'+open('MARK','w').name+'",
    ],
)
def test_a_columns_name_is_never_code(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = mixed_data(0, missing=False)[["b", "c", "w"]].rename(columns={"c": name})
    data["y"] = 5 * data[name] * (1 + data[name] + np.log(data.b)) + data.pop("w")
    first = fdr_ols("y ~ (np.log(b) + . - b)**2", data).fit()
    assert len(first.selected) >= 3
    for keep in (first.selected, [name]):
        again = fdr_ols("y ~ (np.log(b) + . - b)**2", data, keep=keep).fit()
        np.testing.assert_allclose(again.fittedvalues, first.fittedvalues)
    assert not os.listdir(tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_seeded_changes_work_or_say_why():
    command = [sys.executable, "-m", "tests.formats.fuzz", "0", "600"]
    # Threads and Arrow's allocator reserve addresses that they never use.
    lean = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    options = {"cwd": HERE.parents[1], "env": os.environ | lean}
    found = json.loads(subprocess.run(command, capture_output=True, check=True, **options).stdout)
    assert found["events"] == [] and min(found["worked"], found["refused"]) > 30
    assert found["MB"] < 200


def test_the_limit_on_digits_holds_for_a_number_whose_size_overflows():
    with pytest.raises(Forbidden, match="too many digits"):
        check_arguments("round", [np.int64(-(2**63))])
