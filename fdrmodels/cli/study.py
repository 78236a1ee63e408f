"""``fdrmodels study``: run a simulation study, and write its figures, tables and plots."""

from __future__ import annotations

import argparse
import inspect
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fdrmodels._errors import FDRModelsError
from fdrmodels._files import all_or_none, protect_inputs, write_atomically
from fdrmodels._spelling import flag_of
from fdrmodels.cli import flags

if TYPE_CHECKING:
    import pandas as pd

_STUDIES = {
    "minimax": "forward selection against the random oracle (Benjamini and Gavrilov 2009)",
    "consistency": "thresholds on the full model (Bunea, Wegkamp and Auguste 2006)",
    "ordered": "rules for ordered hypotheses (G'Sell et al. 2016)",
    "fsr": "the lasso with pseudo-variables (arXiv:1804.01201)",
    "custom": "any methods, on a design and coefficients of your own",
}
# The files in the output folder that a study may write over.
_OUTPUT_PATTERNS = ("results.csv", "tables.txt", "*.png", "checkpoints/*/*.json")


def _list_flag(example: str, help: str, convert: Callable[[str], object]) -> flags.FlagSettings:
    """Return argparse's ``add_argument`` keywords for a flag that takes a comma-separated list.

    `convert` makes each item from its text, and `help` describes the flag. `example` is a list such
    as "20,40", which is shown in --help and in the error for a list that cannot be converted.
    """

    def split(text: str) -> list[object]:
        """Split a command-line flag's `text` at its commas, into items of the flag's type."""
        return [convert(part.strip()) for part in text.split(",")]

    return flags.value(example, help, flags.typed(split, f"a list like {example}"))


def _coefficient(text: str) -> tuple[str, float]:
    """Convert text such as "bmi=6" to a column's name and its coefficient."""
    name, value = text.rsplit("=", 1)
    return name.strip(), float(value)


# The flags in each group of --help. One that is not given is None in the parsed arguments.
_FLAGS: dict[str, flags.Flags] = {
    "any study": {
        "n_replications": flags.value("N", "replications for each configuration", int),
        "random_state": flags.value("SEED", "the seed (default: 0)", int),
        "n_jobs": flags.value("N", "worker processes (default: one a core)", int),
        "scheduler": flags.value("ADDRESS", "use the Dask scheduler at this address"),
        "progress": flags.switch("show a progress bar"),
    },
    "minimax": {
        "m": _list_flag("20,40", "numbers of candidates (default: 20,40,80,160,500)", int),
        "loss": _list_flag("expected,realised", "the losses (default: both)", str),
        "stop": _list_flag("first,global,last", "minima to stop at (default: first,global)", str),
        "c": {"type": float, "help": "coefficients are multiples of C/sqrt(n) (default: 20)"},
        "scale": {"help": "error variance: full or known; for custom, its value (default: 1)"},
    },
    "consistency": {
        "use_t": {"action": "store_true", "help": "p-values from t, not from the normal"}
    },
    "ordered": {
        "experiment": _list_flag(
            "simple,lar,orthogonal,appendix", "the experiments (default: all but appendix)", str
        ),
        "gamma": _list_flag("3,2,1.5", "the easy, medium and hard signal", float),
    },
    "fsr": {
        "full": {"action": "store_true", "help": "the paper's size, which takes days on one core"},
        "family": _list_flag(
            "linear,logistic,cox",
            "the models (default: these three); also logistic_rare and logistic_very_rare",
            str,
        ),
        "q": {"type": float, "help": "the target rate (default: 0.2)"},
        "unpermuted": {
            "action": "store_true",
            "help": "also run pseudo_fsr without its permuted copy of the screened terms",
        },
    },
    "custom": {
        "exog": flags.value("FILE", "a data file in which every column is a candidate"),
        "params": _list_flag("bmi=6,s5=50", "the coefficients that are not 0", _coefficient),
        "methods": _list_flag("msfdr,bic", "the methods to compare", str),
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``fdrmodels study``, which runs a simulation study, to `parser`.

    They are the study's name, the output folder --out, and each study's own flags.
    """
    lines = [f"  {name:<13}{purpose}" for name, purpose in _STUDIES.items()]
    parser.epilog = "studies:\n" + "\n".join(lines)
    parser.add_argument("name", choices=list(_STUDIES), metavar="NAME", help="the study; see below")
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="where results.csv, tables.txt, plots and checkpoints go (default: NAME-study); "
        "the same command resumes an interrupted run",
    )
    for title, table in _FLAGS.items():
        group = parser.add_argument_group(f"options of {title}")
        for keyword, settings in table.items():
            group.add_argument(flag_of(keyword), default=None, **settings)


def run(arguments: argparse.Namespace) -> None:
    """Run the command ``fdrmodels study``: make a simulation study, and print its tables.

    `arguments` is its parsed command line, which names the study and the folder to which the
    results, tables and plots are written. Finished work is saved there as it goes, so the same
    command resumes an interrupted run.
    """
    from fdrmodels import studies

    run_study = getattr(studies, arguments.name)
    folder = Path(arguments.out or f"{arguments.name}-study").expanduser()
    if arguments.exog:
        overwritten: list[Path] = []
        for pattern in _OUTPUT_PATTERNS:
            overwritten.extend(folder.glob(pattern))
        protect_inputs([arguments.exog], overwritten, "--out")
    study = run_study(**_options(arguments, run_study), checkpoint=folder / "checkpoints")
    tables = _tables_as_text(study)
    _write_outputs(study, tables, folder)
    print(f"{tables}The figures, tables and plots are in {folder}")


def _tables_as_text(study: pd.DataFrame) -> str:
    """Return the tables that sum up `study`, a simulation study's results, as one text.

    Each is under its title, with its figures to three decimals.
    """
    from fdrmodels import studies

    text = ""
    for title, table in studies.tables(study).items():
        body = table.to_string(float_format="{:.3f}".format, na_rep="")
        text += f"{title}\n{body}\n\n"
    return text


def _write_outputs(study: pd.DataFrame, tables: str, folder: Path) -> None:
    """Write a simulation study's files to `folder`: either all of them, or on failure none.

    They are the results `study` as results.csv, the text `tables` as tables.txt, and a PNG file for
    each plot of the results.
    """
    from fdrmodels import studies

    with all_or_none():
        write_atomically(folder / "results.csv", study.to_csv(index=False).encode())
        write_atomically(folder / "tables.txt", tables.encode())
        for name, figure in studies.plots(study).items():
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=120)
            write_atomically(folder / f"{name}.png", picture.getvalue())


def _options(arguments: argparse.Namespace, run_study: Callable[..., object]) -> dict[str, object]:
    """Return the keywords with which to call `run_study`, the function of a simulation study.

    They come from the flags given in `arguments`, the parsed command line. By default a study uses
    every core. Raises FDRModelsError for a flag that belongs to another study.
    """
    keywords: list[str] = []
    for table in _FLAGS.values():
        keywords.extend(table)
    values = vars(arguments)
    options = {keyword: values[keyword] for keyword in keywords if values[keyword] is not None}
    parameters = inspect.signature(run_study).parameters
    accepted = [keyword for keyword in keywords if keyword in parameters]
    for keyword in options:
        if keyword not in accepted:
            raise FDRModelsError(
                f"The study {arguments.name} takes no {flag_of(keyword)}. Its options are: "
                f"{', '.join(map(flag_of, accepted))}."
            )
    if "scheduler" not in options:
        options.setdefault("n_jobs", -1)
    if arguments.name == "custom":
        options |= _custom_design(options)
    return options


def _custom_design(options: dict[str, Any]) -> dict[str, object]:
    """Return the design, true coefficients and error variance for a user's own simulation study.

    `options` holds the values of the command line's flags by name. In the result, "exog" is the
    design read from its file, "params" the coefficients by column name, and "scale" the error
    variance, by default 1. Raises FDRModelsError if the design or the coefficients were not given,
    or any of the three is wrong.
    """
    from fdrmodels.io import read_data

    if "exog" not in options or "params" not in options:
        raise FDRModelsError(
            "The study custom needs a design and its coefficients, such as: "
            "--exog design.csv --params bmi=6,s5=50"
        )
    params = dict(options["params"])
    if len(params) < len(options["params"]):
        raise FDRModelsError("--params names a column twice. Give each one coefficient.")
    try:
        scale = float(options.get("scale", 1))
    except ValueError:
        raise FDRModelsError(
            f"--scale is here the error variance, a number, not {options['scale']!r}."
        ) from None
    return {"exog": read_data(options["exog"]), "params": params, "scale": scale}
