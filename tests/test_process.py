"""The package leaves the process as it found it."""

import ast
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest

from fdrmodels import fdr_logit
from tests.helpers import mixed_data

ROOT = Path(__file__).parents[1] / "fdrmodels"


@pytest.mark.slow
def test_threads_leave_the_warning_filters_and_the_style_alone(tmp_path):
    model = fdr_logit("I(y > 5.5) ~ np.log(b) + a + g", mixed_data(0))

    def work(seed):
        result = model.fit(cov_type="HC1")
        result.stability(3, random_state=seed)
        result.report(tmp_path / f"{seed}.html")
        return result.llf

    work(0)  # libraries add filters of their own as they are imported
    with matplotlib.rc_context({"axes.facecolor": "pink"}):
        before = list(warnings.filters)
        with ThreadPoolExecutor(3) as pool:
            assert len(set(pool.map(work, range(3)))) == 1
        assert not [f for f in warnings.filters if f not in before and f[2] is Warning]
        assert matplotlib.rcParams["axes.facecolor"] == "pink"


def test_only_the_command_line_touches_the_filters_and_nothing_calls_eval():
    for path in ROOT.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        called = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        assert not called & {"eval", "exec", "compile"}, path
        filters = {
            f"warnings.{name}" for name in ("catch_warnings", "simplefilter", "filterwarnings")
        }
        assert "cli" in path.relative_to(ROOT).parts or not called & filters, path
