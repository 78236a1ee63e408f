"""Plays a contributor, who changes one file of a copy of the package."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fdrmodels
from fdrmodels.families.catalogue import named
from fdrmodels.methods.catalogue import make_plan

RULE = """
from dataclasses import dataclass

from fdrmodels.rules.base import Level


@dataclass(frozen=True, kw_only=True)
class Holm(Level):
    spare: int = 0

    def p_to_enter(self, steps):
        return self.q / (steps.m + self.spare + 1 - steps.k)


SPARE = options.declare("spare", 0, options.COUNT, "holm: tests that were made elsewhere", "N")
HOLM = Reference("Holm (1979)", "Holm, S. (1979). A simple sequentially rejective procedure.")
METHODS.append(on_a_path("holm", "Holm's rule", Holm, options.Q, SPARE, reference=HOLM))
"""
USE = """
import contextlib, io, json, pathlib
from fdrmodels import FDRModelsError, fdr_ols, load
from fdrmodels.cli import main
from fdrmodels.datasets import load_diabetes

def printed(*words):
    with contextlib.redirect_stdout(out := io.StringIO()):
        main(words)
    return out.getvalue()

def refusal(call):
    try:
        call()
    except FDRModelsError as error:
        return str(error)

load_diabetes().to_csv("d.csv", index=False)
model = fdr_ols("y ~ .", load_diabetes())
result = model.fit("holm", q=0.1)
result.save("m.json")
load("m.json").report("r.md")
print(json.dumps({
    "thresholds": result.p_to_enter.tolist(),
    "summary": str(result.summary()),
    "report": pathlib.Path("r.md").read_text(encoding="utf-8"),
    "help": printed("fit", "--help"),
    "selective": refusal(result.selective_inference),
    "spared": model.fit("holm", q=0.1, spare=5).p_to_enter[1],
    "flagged": json.loads(printed(*"fit d.csv y~. --method holm --spare 5 --json".split())),
    "bad value": refusal(lambda: model.fit("holm", spare=0.5)),
    "other method": refusal(lambda: model.fit("bh", spare=5)),
}))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contributor")
    shutil.copytree(Path(fdrmodels.__file__).parent, folder / "fdrmodels")
    with open(folder / "fdrmodels" / "methods" / "penalised.py", "a", encoding="utf-8") as file:
        file.write(RULE)
    done = subprocess.run([sys.executable, "-c", USE], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_rule_is_added_in_one_place(seen):
    np.testing.assert_allclose(seen["thresholds"], 0.1 / np.arange(10, 0, -1))
    assert "Holm's rule (holm), q = 0.1" in seen["summary"]
    assert "used Holm's rule with *q* = 0.1 (Holm, 1979)" in seen["report"].replace("\\", "")
    assert "A simple sequentially rejective" in seen["report"]
    assert "bm holm" in seen["help"]
    assert "cannot cover method='holm'" in seen["selective"]


def test_an_option_needs_one_declaration(seen):
    assert seen["spared"] == pytest.approx(0.1 / 15)
    assert seen["flagged"]["path"][0]["p_to_enter"] == pytest.approx(0.05 / 15)
    assert "holm: tests that were made elsewhere" in seen["help"]
    assert "spare must be a whole number" in seen["bad value"]
    assert "takes no option 'spare'" in seen["other method"]


def test_a_mistyped_option_raises_and_an_error_names_the_option():
    with pytest.raises(KeyError):
        make_plan("msfdr", {}, named("linear"))["tolerence"]
    with pytest.raises(fdrmodels.FDRModelsError) as caught:
        make_plan("msfdr", {"max_p": 5}, named("linear"))
    assert caught.value.option == "max_p"
