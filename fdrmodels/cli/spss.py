"""``fdrmodels spss``: run the regressions of an SPSS syntax file, and print SPSS's tables."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._files import all_or_none
from fdrmodels.cli import console, flags, output, reading

if TYPE_CHECKING:
    import pandas as pd

    from fdrmodels.reporting.reports import ReportOptions
    from fdrmodels.results.results import SelectionResults

_FLAGS: flags.Flags = {
    "data": flags.value("FILE", "the data, in place of the file that GET FILE names"),
    "method": flags.value("NAME", "a rule, such as msfdr, for each block that selects"),
    "q": flags.number("Q", "the level of that rule (default: 0.05)"),
    "test": flags.value("NAME", "classical, or robust to allow for unequal variance"),
    "groups": flags.value("VAR", "clusters of cases, such as schools, for every test and interval"),
}
_EXAMPLES = """\
examples:
  fdrmodels spss analysis.sps --data survey.sav
  fdrmodels spss analysis.sps --method msfdr --q 0.1 --report model.docx
  fdrmodels spss pupils.sps --groups school

With several regressions, model.docx holds them all, and model-1.docx, model-2.docx and
so on hold one each. A regression that cannot be run, such as PLUM or MIXED, gives a
warning, the others are printed, and the exit status is 2."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the command ``fdrmodels spss``, which runs SPSS syntax, to `parser`.

    They are the syntax file, and the flags for the analysis, the output and reading the data.
    """
    parser.usage = "%(prog)s SYNTAX [options]"
    parser.epilog = f"{flags.methods()}\n\n{_EXAMPLES}"
    parser.add_argument("syntax", metavar="SYNTAX", help="a syntax file (.sps)")
    flags.add(parser, "analysis", _FLAGS)
    flags.add(parser, "output", output.FLAGS, output.REPORT)
    flags.add(parser, "reading the file given to --data", flags.READING)


def run(arguments: argparse.Namespace) -> int:
    """Run the command ``fdrmodels spss``, which fits the regressions in an SPSS syntax file.

    `arguments` is its parsed command line. Any report is written, and each regression's tables, or
    its JSON, are printed. Return the exit status: 0, or 2 if some regression in the file could not
    be run. If none ran at all, raise FDRModelsError.
    """
    from fdrmodels.io.files import locate

    inputs = [arguments.syntax]
    if "data" in arguments:
        inputs.append(arguments.data)
    output.check_targets(flags.given(arguments, ["report"]), inputs)
    report = output.report_options(arguments)
    syntax = locate(arguments.syntax)
    regressions, any_refused = _run_syntax(syntax, _given_data(arguments), arguments)
    if report:
        _write_reports(regressions, Path(arguments.report), report, inputs)
    if "json" in arguments:
        models = [output.described(results) for results in regressions]
        output.print_json({**models[-1], "models": models})
    else:
        _print_tables(regressions)
    return console.FAILED if any_refused else 0


def _given_data(arguments: argparse.Namespace) -> pd.DataFrame | None:
    """Read the data file given to ``fdrmodels spss --data``, or return None without that flag.

    `arguments` is the parsed command line. As in SPSS, text keeps its leading spaces, and by
    default user-missing codes stay as values, for the syntax to deal with. A flag for reading a
    file, such as --sep, raises FDRModelsError if there is no --data.
    """
    from fdrmodels.io.options import Options
    from fdrmodels.io.read import read_file
    from fdrmodels.spss._data.dataset import SOURCE

    if "data" not in arguments:
        idle_flag = flags.first_given(arguments, flags.READING)
        if idle_flag:
            raise FDRModelsError(f"{idle_flag} applies to the file given to --data. Give one.")
        return None
    # The syntax decides which codes are missing, so it needs them as they are stored.
    options = Options.of({"user_missing": True, **reading.options(arguments)})
    data = read_file(arguments.data, options, leading_blanks=True)
    data.attrs[SOURCE] = arguments.data
    return data


def _run_syntax(
    syntax: Path, data: pd.DataFrame | None, arguments: argparse.Namespace
) -> tuple[list[SelectionResults], bool]:
    """Run the SPSS syntax file at the path `syntax` to its end, and print its warnings.

    `data`, if given, takes the place of the file that the syntax names. `arguments`, the parsed
    command line, may set the stopping rule, the test and the clusters. Return the results of the
    regressions that ran, and whether any other could not be run. If none ran, raise FDRModelsError,
    with the reason why the first could not, if there was one.
    """
    from fdrmodels import spss

    options = flags.given(arguments, _FLAGS.keys() - {"data"})
    with warnings.catch_warnings(record=True) as caught:
        regressions = spss.run(syntax, data, errors="continue", **options)
    refusals = [
        warning for warning in caught if getattr(warning.message, "kind", None) is Kind.REFUSED
    ]
    fatal = None  # the refusal that is reported as an error, and so not as a warning
    if refusals and not regressions:
        fatal = refusals[0]
    for warning in caught:
        if warning is not fatal:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if fatal is not None:
        raise FDRModelsError(str(fatal.message))
    if not regressions:
        raise FDRModelsError(
            f"{arguments.syntax} ran no REGRESSION, LOGISTIC REGRESSION, COXREG or NOMREG. "
            "Check the file."
        )
    return regressions, bool(refusals)


def _print_tables(regressions: list[SelectionResults]) -> None:
    """Print SPSS's tables for each of the fitted `regressions`, numbered if there are several."""
    from fdrmodels.reporting import spss_tables

    for number, results in enumerate(regressions, 1):
        if number > 1:
            print()
        if len(regressions) > 1:
            print(f"Regression {number} of {len(regressions)}\n")
        print(spss_tables.text(results._record))


def _write_reports(
    regressions: list[SelectionResults], path: Path, report: ReportOptions, inputs: list[str]
) -> None:
    """Write one report of all the fitted `regressions` to `path`, and if several, one for each.

    `report` holds the title, decimals and sections wanted. The single reports are numbered, as in
    model-1.docx. Either every file is written or none is. Raises FDRModelsError if one would
    overwrite a file in `inputs`, or a file that the regressions' SPSS syntax read.
    """
    from fdrmodels.reporting import reports

    single_paths = []
    if len(regressions) > 1:
        numbers = range(1, len(regressions) + 1)
        single_paths = [path.with_stem(f"{path.stem}-{number}") for number in numbers]
    protected = [*inputs, *regressions[0]._record.inputs]
    for target in [path, *single_paths]:
        output.check_targets({"report": str(target)}, protected)
    records = [results._record for results in regressions]
    with _progress.task("Writing the report"), all_or_none():
        parts = list(zip(records, reports.contents(records, report)))
        reports.write_parts(parts, path, report.title)
        for part, target in zip(parts, single_paths):
            reports.write_parts([part], target, report.title)
    for target in single_paths:
        console.tell(f"wrote {target}")
