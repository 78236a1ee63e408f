"""``fdrmodels fit``: select a model from a data file and a formula."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, rows_of_another_file, warn
from fdrmodels._files import all_or_none
from fdrmodels._spelling import flag_of
from fdrmodels.cli import flags, output, reading
from fdrmodels.design.sampling.scheme import NEED_ALL_ROWS, Scheme

if TYPE_CHECKING:
    from fdrmodels.families.family import Family
    from fdrmodels.methods.catalogue import MethodName
    from fdrmodels.methods.method import Method
    from fdrmodels.models.base import SelectionModel
    from fdrmodels.results.keywords import ReportSection
    from fdrmodels.results.results import SelectionResults


def _number_or_estimate(text: str) -> float | str:
    """Convert the `text` given to --nb-alpha, the negative binomial dispersion, to a float.

    The word "estimate" is returned unchanged.
    """
    if text == "estimate":
        return text
    return float(text)


_FAMILIES = (
    "linear gaussian logistic binomial poisson gamma negative_binomial inverse_gaussian tweedie "
    "quasipoisson quasibinomial cox ordinal multinomial"
)
_LINKS = ("identity", "log", "logit", "probit", "cloglog", "inverse", "sqrt")
_FAMILY: flags.Flags = {
    "family": {
        "metavar": "NAME",
        "choices": _FAMILIES.split(),
        "help": "linear (the default, or gaussian), logistic (or binomial), poisson, gamma, "
        "negative_binomial, inverse_gaussian, tweedie, quasipoisson, quasibinomial, cox, "
        "ordinal or multinomial",
    },
    "link": {
        "metavar": "NAME",
        "choices": _LINKS,
        "help": f"in place of the usual: {', '.join(_LINKS)}",
    },
    "reference": flags.value(
        "LEVEL", "multinomial: the others are compared with it (default: the first)"
    ),
    "firth": flags.switch(
        "logistic: Firth's finite estimates for the selected model (default: no)"
    ),
    "nb_alpha": flags.value(
        "A",
        "negative_binomial: the variance is mu + A mu^2; a number, or estimate (default: 1)",
        flags.typed(_number_or_estimate, "a number or estimate"),
    ),
}
_CLUSTER: flags.Flags = {
    "cluster": flags.value("COLUMN", "cluster the final standard errors only; see --groups")
}
_SAVE: flags.Flags = {"save": flags.value("PATH", 'write the model, for "fdrmodels predict"')}
_PERFORMANCE: flags.Flags = {
    "cv": flags.value(
        "K", "add the fit to expect on new data, by K-fold cross-validation; try 10", flags.WHOLE
    ),
    "repeats": flags.value("N", "of the cross-validation (default: 10; imputed, 1)", flags.WHOLE),
    "validate": flags.switch(
        "without --cv, the same from 200 bootstrap resamples, which err more (default: no)"
    ),
    "test_data": flags.value("FILE", "add the performance on these new rows, read as FILE is"),
    "times": flags.value(
        "T,T,...", "cox: with --test-data, compare risks by these times", flags.TIMES
    ),
}
_LARGE: flags.Flags = {
    "stream": flags.switch(
        "read a Parquet or CSV file in pieces, unless the model is a Cox model, through Dask "
        f"(default: from {reading.STREAM_FROM // 10**6} MB; without Dask it is read whole, with a "
        "warning)"
    ),
    "progress": flags.switch("show a progress bar (default: for long work)"),
}
_METHOD: flags.Flags = {
    "method": flags.value("NAME", "the search and its stopping rule; see below (default: msfdr)")
}
_EXAMPLES = """\
examples:
  fdrmodels fit data.csv "y ~ ." --save model.json
  fdrmodels fit survey.sav "y ~ (x1 + ... + x8)**2" --keep age --report out.docx
  fdrmodels fit heart.xlsx "chd ~ ." --family logistic --q 0.1 --json
  fdrmodels fit trial.dta "time ~ ." --family cox --status died
  fdrmodels fit train.csv "y ~ ." --cv 10 --test-data test.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the command ``fdrmodels fit``, which selects a model, to `parser`.

    They are the data file, the formula, and the flags for the kind of model, the selection method,
    the output, and reading the file.
    """
    parser.usage = "%(prog)s FILE FORMULA [options]"
    parser.epilog = f"{flags.methods()}\n\n{_EXAMPLES}"
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV or other text, a workbook, or an SPSS, Stata, SAS or Parquet file",
    )
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        help='the response and the candidates, in quotes: "y ~ a + b", "y ~ ." for all other '
        'columns, "y ~ (x1 + ... + x9)**2" for products and squares too',
    )
    search_flags = dict(flags.of_fit())
    level_flag = {"q": search_flags.pop("q")}
    flags.add(parser, "rule", _METHOD, level_flag)
    flags.add(parser, "output", output.FLAGS, output.REPORT, _SAVE)
    flags.add(parser, "performance (resampling has the seed 0)", _PERFORMANCE)
    model_group = flags.add(parser, "model", _FAMILY, flags.TERMS, flags.ROLES)
    model_group.add_argument(
        "--no-freq-weights",
        dest="freq_weights",
        action="store_false",
        default=argparse.SUPPRESS,
        help="ignore the weight stored in an SPSS file",
    )
    flags.add(parser, "search (each method takes only its own)", search_flags, _CLUSTER)
    flags.add(parser, "reading the file", flags.READING)
    flags.add(parser, "large files", _LARGE)


def run(arguments: argparse.Namespace) -> None:
    """Run the command ``fdrmodels fit``: select a model from a data file, and print its summary.

    `arguments` is its parsed command line, which may ask for JSON in place of the summary, and for
    a report or the saved model to be written. The options are checked before the data file, which
    may be large, is read. Printing comes last, so that a closed pipe cannot lose the files.
    """
    output.check_targets(flags.given(arguments, ["report", "save"]), _inputs(arguments))
    report = output.report_options(arguments)
    family = _family(arguments)
    search = _search(arguments, family)
    _check_performance_flags(arguments, family)

    obstacle = _obstacle_to_streaming(arguments, family, search.method)
    stream = reading.should_stream(arguments.file, getattr(arguments, "stream", None), obstacle)
    data = reading.read(arguments.file, arguments, stream)
    label = Path(arguments.file).name
    shown = getattr(arguments, "progress", None)
    if stream:  # which is sure to be slow, so its progress is shown at once
        label = f"Streaming {label}"
        shown = shown is not False
    with _progress.task(label, shown=shown):
        model = _model(arguments, family, data, search.imputation_options)
        method = cast("MethodName", search.name)  # fit refuses any other name
        results = model.fit(method, **search.fit_options, **_cluster_options(arguments, data))
        _add_performance(arguments, results)
        content = _to_print(arguments, results)  # which may take more passes over a streamed file
        _warn_of_implied_roles(model, family)

        with all_or_none():
            if "save" in arguments:
                results.save(arguments.save)
            if report:
                sections = cast("list[ReportSection] | None", report.sections)  # checked already
                results.report(
                    arguments.report, report.title, report.digits, sections, report.focus, report.by
                )
    if isinstance(content, str):
        print(content)
    else:
        output.print_json(content)


def _inputs(arguments: argparse.Namespace) -> list[str]:
    """Return the files that a ``fdrmodels fit`` command reads, which no output may replace."""
    return [arguments.file, *flags.given(arguments, ["test_data"]).values()]


def _check_performance_flags(arguments: argparse.Namespace, family: Family) -> None:
    """Raise an FDRModelsError if a command's flags on performance suit neither it nor its `family`.

    That is found before the fit, which may be long. So is a test file that does not exist.
    """
    from fdrmodels.io.files import locate

    if "repeats" in arguments and "cv" not in arguments:
        raise FDRModelsError("--repeats is for cross-validation. Add --cv 10.")
    if "cv" in arguments and not getattr(arguments, "validate", True):
        raise FDRModelsError("--cv asks for a validation, and --no-validate for none. Choose one.")
    if "times" in arguments and ("test_data" not in arguments or "survival" not in family.offers):
        raise FDRModelsError(
            "--times is for a Cox model with --test-data. Add that, or leave it out."
        )
    if "test_data" in arguments:
        locate(arguments.test_data)


def _add_performance(arguments: argparse.Namespace, results: SelectionResults) -> None:
    """Judge the fitted model `results` on a test file, and validate it, if the command asks to."""
    from fdrmodels.design.data.table import Table

    if "test_data" in arguments:
        # Reading the test file makes messages name its lines, and not those of the first file.
        with rows_of_another_file():
            new_rows = reading.read(arguments.test_data, arguments)
            columns: dict[str, Any] = {}
            by_cluster = "cluster" in arguments and Scheme.of(vars(arguments)).rows_are_independent
            if by_cluster and Table(new_rows).find(arguments.cluster):
                columns["groups"] = arguments.cluster
            if getattr(arguments, "freq_weights", None) is False:
                columns["freq_weights"] = False
            results.evaluate(new_rows, getattr(arguments, "times", None), **columns)
    if getattr(arguments, "validate", False) or "cv" in arguments:
        options = flags.given(arguments, ["cv", "repeats", "progress"])
        results.validate(random_state=0, **options)


def _family(arguments: argparse.Namespace) -> Family:
    """Return the kind of model, such as logistic or Cox, that a command line's --family names.

    `arguments` is the parsed command line. The default is linear, and settings such as --link are
    applied. Raises FDRModelsError if a flag was given that this kind of model does not take.
    """
    from fdrmodels.families.catalogue import named, settings_of

    name = getattr(arguments, "family", "linear")
    settings = flags.given(arguments, ["link", "nb_alpha", "ties", "reference", "firth"])
    applicable = {key: value for key, value in settings.items() if key in settings_of(name)}
    family = named(name, **applicable)
    for keyword in flags.given(arguments, flags.ROLES, settings):
        if keyword not in (*family.roles, *settings_of(name)):
            hint = " A survey's are --sampling-strata." if keyword == "strata" else ""
            raise FDRModelsError(
                f"{flag_of(keyword)} does not apply to --family {name}. "
                f"Leave it out, or change the family.{hint}"
            )
    return family


class _Search(NamedTuple):
    """The method of selection that a command line asks for, with its options.

    Attributes
    ----------
    name, method
        The method's name as the user gave it, and its entry in the catalogue of methods.
    fit_options
        The keywords for the model's `fit`.
    imputation_options
        With ``--missing impute``, the keywords that go to the model and not to `fit`: the seed,
        the number of workers and the progress bar.
    """

    name: str
    method: Method
    fit_options: dict[str, Any]
    imputation_options: dict[str, Any]


def _search(arguments: argparse.Namespace, family: Family) -> _Search:
    """Return the selection method that `arguments`, a parsed ``fdrmodels fit`` command, asks for.

    The result has the method's name, the object that describes it, the keywords for fitting the
    model, and those for any multiple imputation (seed, workers and progress bar). Raises
    FDRModelsError if the method is unknown, or does not suit its options or `family`, the kind of
    model, such as linear or Cox.
    """
    from fdrmodels.methods.catalogue import DEFAULT, make_plan

    name = getattr(arguments, "method", DEFAULT)
    fit_options = flags.given(arguments, flags.of_fit())
    progress = flags.given(arguments, ["progress"])
    imputation_options: dict[str, Any] = {}
    if getattr(arguments, "missing", None) == "impute":
        for keyword in ("random_state", "n_jobs"):
            if keyword in fit_options:
                imputation_options[keyword] = fit_options.pop(keyword)
        imputation_options |= progress
    method = make_plan(name, fit_options, family, Scheme.of(vars(arguments))).method
    return _Search(name, method, fit_options | progress, imputation_options)


def _obstacle_to_streaming(
    arguments: argparse.Namespace, family: Family, method: Method
) -> str | None:
    """Return the first option of a command line that stops its data being read in pieces, or None.

    Such an option needs all the rows in memory. It is spelled as the user would type it, such as
    "--missing mean". `arguments` is the parsed command line, and `family` and `method` are the kind
    of model and the selection method that it asks for.
    """
    for switch in ("firth", "validate"):
        if getattr(arguments, switch, False):
            return flag_of(switch)
    if "cv" in arguments:
        return "--cv"
    if not family.capabilities.streams:
        if "nb_alpha" in arguments:
            return "--nb-alpha estimate"
        return f"--family {arguments.family}"
    if not method.streaming:
        return f"--method {method.name}"
    if getattr(arguments, "missing", None) in ("pairwise", "mean", "impute"):
        return f"--missing {arguments.missing}"
    if "cluster(" in arguments.formula:
        return "cluster()"
    return flags.first_given(
        arguments, ["split", "cov_type", "cluster", *NEED_ALL_ROWS, "imputation"]
    )


def _model(
    arguments: argparse.Namespace,
    family: Family,
    data: reading.Frame,
    imputation_options: dict[str, Any],
) -> SelectionModel:
    """Return the unfitted model that `arguments`, a parsed ``fdrmodels fit`` command, describes.

    It has the command's formula, on the frame `data`, and is of the kind `family`, such as linear
    or Cox. A "." in the formula leaves out the column given to --cluster. `imputation_options`
    holds the seed, workers and progress bar for any multiple imputation.
    """
    from fdrmodels.design.data.table import Table
    from fdrmodels.design.formula.syntax import dot_without
    from fdrmodels.models.base import AnyModel

    options = flags.given(arguments, flags.TERMS, family.roles)
    formula = arguments.formula
    if "cluster" in arguments:
        formula = dot_without(formula, Table(data).resolve(arguments.cluster))
    return AnyModel.from_formula(
        formula, data, family=family, eval_env={}, **options, **imputation_options
    )


def _cluster_options(arguments: argparse.Namespace, data: reading.Frame) -> dict[str, Any]:
    """Return the keywords that give a fit cluster-robust errors, if a command line has --cluster.

    `arguments` is the parsed command line, and the flag names the column of `data` that holds the
    clusters. The keywords are ``cov_type`` and ``cov_kwds``, as in statsmodels, and without the
    flag the dict is empty. Raises FDRModelsError if --cov-type was given too.
    """
    from fdrmodels.design.data.table import Table

    if "cluster" not in arguments:
        return {}
    if "cov_type" in arguments:
        raise FDRModelsError("Give --cluster or --cov-type, not both.")
    table = Table(data)
    groups = table.series[table.resolve(arguments.cluster)]
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def _to_print(arguments: argparse.Namespace, results: SelectionResults) -> str | dict[str, object]:
    """Return what a command is to print for the fitted model `results`: its summary, as text.

    If `arguments`, the parsed command line, has --json, it is instead a dict to be printed as JSON.
    """
    from fdrmodels.reporting import summary

    if "json" in arguments:
        return output.described(results)
    already_warned = results._record.live("").warnings
    return summary.text(results._record, already_warned)


def _warn_of_implied_roles(model: SelectionModel, family: Family) -> None:
    """Warn a command-line user of what `model` assumes about the data without being asked to.

    There is a warning for each optional column of its `family` (kind of model) whose absence
    matters, such as a Cox model's --status, and for any case weight that was taken from an SPSS
    file.
    """
    origin = model._problem.origin
    for role in family.capabilities.if_absent.keys() - origin.roles.keys():
        warn(f"With no --{role}, {family.capabilities.if_absent[role]}.")
    if origin.stored_weight:
        warn(
            f"Cases are weighted by {origin.roles['freq_weights']}, the weight stored in the "
            "file. --no-freq-weights turns that off."
        )
