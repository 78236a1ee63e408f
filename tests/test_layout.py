"""The rules of docs/architecture.md."""

import ast
import graphlib
import importlib
import operator
import re
from collections import Counter
from pathlib import Path

import pytest

from fdrmodels.methods.catalogue import METHODS

ROOT = Path(__file__).parents[1] / "fdrmodels"
KERNELS = ["search", "rules", "inference"]
LAYERS = [*KERNELS, "design", "families", "methods", "fitting", "reporting", "results", "models"]
PUBLIC = {ROOT: {"datasets", "ordered", "sklearn"}, ROOT / "spss": set(), ROOT / "studies": set()}
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def nodes(kind, inside=(), outside=()):
    """Each node of a kind, with its module's name, in or out of some folders."""
    for name, tree in TREES.items():
        folder = [*name.split("."), ""][1]
        if (not inside or folder in inside) and folder not in outside:
            yield from ((name, node) for node in ast.walk(tree) if isinstance(node, kind))


def imports(inside=()):
    """Pairs of a module and one that it imports: anywhere, under TYPE_CHECKING too."""
    for name, node in nodes(ast.Import, inside):
        yield from ((name, alias.name) for alias in node.names)
    for name, node in nodes(ast.ImportFrom, inside):
        assert node.level == 0, f"{name} has a relative import"
        for whole in (f"{node.module}.{alias.name}" for alias in node.names):
            yield name, whole if whole in TREES else node.module


def test_there_is_no_import_cycle():
    graph = {name: set() for name in TREES}
    for name, other in imports():
        graph[name] |= {other} & set(TREES)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_only_those_before_it(folder):
    own = {[*other.split("."), ""][1] for _, other in imports([folder]) if other in TREES}
    allowed = [folder] if folder == "design" else LAYERS[: LAYERS.index(folder) + 1]
    assert {name for name in own if not name.startswith("_")} <= set(allowed)


def test_kernels_work_on_arrays_and_only_design_uses_patsy():
    assert not {other.split(".")[0] for _, other in imports(KERNELS)} & {"pandas", "statsmodels"}
    assert {name.split(".")[1] for name, other in imports() if other[:5] == "patsy"} == {"design"}


GUESS = re.compile(
    r"family\.(kind|binary|logistic|quasi|distribution|least_squares|absorbs_intercept)\b"
    r"|isinstance\(.*(Family|Problem)\b|family[\w.'\]]*(?<!statistic) == '"
    r"|'\w+' (not )?in (\w+\.)*family\.roles|'(alpha|deviance)' (not )?in (\w+\.)*stats"
    r"|cov_type [=!]= 'penalised'"
)


@pytest.mark.parametrize(
    "guess",
    [
        "record.family.binary",
        "family.least_squares",
        "'status' in fit.family.roles",
        "isinstance(family, CoxFamily)",
        "family.name == 'linear regression'",
        "'alpha' in stats",
    ],
)
def test_a_guess_at_the_kind_of_model_is_recognised(guess):
    assert GUESS.search(guess)


def test_only_families_ask_the_kind_of_model():
    for name, node in nodes(ast.Compare | ast.Call | ast.Attribute, outside=["families"]):
        assert not GUESS.search(ast.unparse(node)), name


def test_nothing_asks_the_class_of_a_search_state():
    states = {"State"}
    for _ in range(3):
        classes = (node for _, node in nodes(ast.ClassDef))
        states |= {node.name for node in classes if states & set(map(ast.unparse, node.bases))}
    assert {"LeastSquares", "ScoreState", "RobustState"} < states
    for name, node in nodes(ast.Call):
        if ast.unparse(node.func) in ("isinstance", "getattr", "hasattr", "type") and node.args:
            assert not states & set(re.findall(r"\w+", ast.unparse(node))), name
            assert ast.unparse(node.args[0]) != "state", name


def test_only_families_go_round_a_problem_to_its_rows():
    for name, node in nodes(ast.Attribute, outside=["families", "design"]):
        assert not re.search(r"\.design\.(in_memory|complete|take)$", ast.unparse(node)), name


def test_the_architecture_page_names_every_folder_and_no_missing_file():
    page = (ROOT.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    for path in ROOT.glob("*/**/__init__.py"):
        assert f"{path.parent.name}/" in page, path
    files = [path.as_posix() for top in ("fdrmodels", "tests", "docs") for path in python_in(top)]
    for named in re.findall(r"`([\w/]+\.py)`", page):
        assert any(file.endswith(f"/{named}") for file in files), named


def python_in(folder):
    return (ROOT.parent / folder).rglob("*.py")


def test_only_methods_compare_a_methods_name():
    names = set(METHODS) - {"forward", "backward", "enter", "by"}  # which are plain words too
    for name, node in nodes(ast.Compare, outside=["methods"]):
        assert not names & {getattr(part, "value", None) for part in ast.walk(node)}, name
        assert not re.search(r"\bmethod(\.name)? [=!]= '[a-z]", ast.unparse(node)), name


def test_nothing_reads_a_message():
    reads = r" in (str\()?(error|message|why|reason|note|about\.(variance|ending))\b\)?$"
    for name, node in nodes(ast.Compare):
        assert not re.search(reads, ast.unparse(node)), name
    assert not [name for name, n in nodes(ast.Attribute) if n.attr == "filterwarnings"]


def test_our_own_types_are_never_any():
    ours = {"fit", "record", "problem", "state", "plan", "rule", "selection", "design", "history"}
    for name, node in nodes(ast.arg | ast.AnnAssign):
        called = node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)
        annotation = node.annotation and ast.unparse(node.annotation)
        assert not (called in ours and annotation == "Any"), name


def test_no_text_or_list_is_multiplied_by_a_condition():
    for name, node in nodes(ast.BinOp):
        listed = isinstance(node.left, ast.List | ast.Tuple | ast.JoinedStr)
        if isinstance(node.op, ast.Mult) and (listed or ast.unparse(node.left)[0] in "'\""):
            assert not re.match(r"bool\(|not |.* (==|!=|in|is) ", ast.unparse(node.right)), name


def test_a_class_name_means_one_thing():
    uses = Counter(node.name for _, node in nodes(ast.ClassDef) if node.name[0] != "_")
    assert [name for name, count in uses.items() if count > 1] == []


def test_a_module_has_an_underscore_only_in_a_public_package():
    for path in ROOT.rglob("[!_]*.py"):
        assert path.stem in PUBLIC.get(path.parent, {path.stem}), path
    assert {path.parent for path in ROOT.rglob("_[!_]*.py")} == set(PUBLIC)


def test_the_tests_mirror_the_package():
    ours, theirs = (
        {p.parent.relative_to(f).as_posix() for p in f.glob("*/**/__init__.py")}
        for f in (ROOT, ROOT.parent / "tests")
    )
    assert theirs - {"formats", "sweep", "truth", "spss/pspp"} <= ours
    assert {folder for folder in ours if "/" not in folder} - {"_numerics"} <= theirs


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in ROOT.rglob("*.py")).values()) <= 15


def test_the_map_of_the_main_path_names_functions_where_they_are():
    page = (ROOT.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \d+ \| `([\w.]+)` \| `([\w/]+)\.py` \|", page, re.MULTILINE)
    assert len(rows) == 10
    for function, file in rows:
        module = importlib.import_module(f"fdrmodels.{file.replace('/', '.')}")
        named = operator.attrgetter(function)(module)
        assert getattr(named, "func", named).__module__ == module.__name__, function


def test_a_base_class_is_abstract_and_no_stub():
    for name, node in nodes(ast.Raise):
        assert "NotImplementedError" not in ast.unparse(node), name


def test_only_the_cox_family_knows_of_a_baseline():
    for name, node in nodes(ast.Name | ast.Attribute | ast.FunctionDef, inside=["families"]):
        word = getattr(node, "id", "") or getattr(node, "attr", "") or node.name
        of_cox = ".cox." in name or ".for_statsmodels." in name
        assert of_cox or "baseline" not in word.lower(), name


# A look at a feature of the sampling, where other code asks its scheme what follows from them.
SAMPLING_ROLE = r"('(groups|sampling_weights|sampling_strata|fpc)'|(GROUPS|SAMPLING_\w+|FPC)\.name)"
SAMPLING_FEATURE = re.compile(
    r"[sS]cheme[\w.()]*\.(weighted|clustered|stratified|finite|like_weighted|is_survey|has_strata_)"
    r"|^self\.(clustered|stratified)$|\.(surveyed|cluster_df)$"
    r"|(sampling|units)\.(clusters is|n_clusters [<>=]|n_strata [<>=])"
    r"|^clusters = .*units\.clusters"
    rf"|{SAMPLING_ROLE} (not )?in (?!keywords)"
)
DECIDE_BY_SAMPLING = {
    *(f"design.sampling.{name}" for name in ("scheme", "sampling", "whole_sample")),
    *(f"design.sampling.{name}" for name in ("draws", "weaknesses")),
    "design.data.survey_columns",
    "design.data.weights",
    "design.imputation.filling",
    "families.levels.robust",
    "search.robust.sandwich",
}


@pytest.mark.parametrize(
    "look",
    [
        "problem.scheme.clustered",
        "Scheme.of(record.roles).is_survey",
        "design.sampling.clusters is None",
        "'groups' in record.roles",
        "SAMPLING_WEIGHTS.name not in roles",
    ],
)
def test_a_look_at_the_kind_of_sampling_is_recognised(look):
    assert SAMPLING_FEATURE.search(look)


def test_at_most_ten_files_decide_by_the_kind_of_sampling():
    code = nodes(ast.Compare | ast.Attribute | ast.Assign)
    deciding = {name for name, node in code if SAMPLING_FEATURE.search(ast.unparse(node))}
    assert {name.removeprefix("fdrmodels.") for name in deciding} == DECIDE_BY_SAMPLING
    assert len(DECIDE_BY_SAMPLING) <= 10
