"""What commands share in their output: JSON, a report's options, and checks of files to write."""

from __future__ import annotations

import argparse
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fdrmodels._errors import FDRModelsError
from fdrmodels._files import identity, protect_inputs
from fdrmodels._spelling import flag_of
from fdrmodels.cli import flags

if TYPE_CHECKING:
    import pandas as pd

    from fdrmodels.reporting.reports import ReportOptions
    from fdrmodels.results.results import SelectionResults


def _names(text: str) -> list[str]:
    """Split the `text` given to a command-line flag at its commas, and return the trimmed parts."""
    return [part.strip() for part in text.split(",")]


FLAGS: flags.Flags = {
    "json": {"action": "store_true", "help": "print one JSON object in place of the tables"},
    "report": flags.value("PATH", "write a report: .html, .docx, .xlsx, .tex or .md"),
}
REPORT: flags.Flags = {
    "title": flags.value("TEXT", "the report's title"),
    "digits": flags.value(
        "N", "decimals of its estimates (default: to suit each standard error)", flags.WHOLE
    ),
    "sections": flags.value(
        "NAME,...",
        "some of methods, sample, results, coefficients, unadjusted, steps, selection, "
        "validation, checks, figures, spss, appendix",
        _names,
    ),
    "focus": flags.value("TERM", "the term that the study is about, which leads the results"),
    "by": flags.value("COLUMN", "the variable that divides its Table 1"),
}
_INFINITIES = {math.inf: "Infinity", -math.inf: "-Infinity"}  # JSON has no such numbers


def report_options(arguments: argparse.Namespace) -> ReportOptions | None:
    """Return the title, sections and other options of the report that a command line asks for.

    `arguments` is the parsed command line, and the result is None if it has no --report. Call this
    before the fit, so that a mistake fails early. It raises FDRModelsError if a report's option is
    wrong or is given without --report, or if the format needs a missing package.
    """
    if "report" not in arguments:
        idle_flag = flags.first_given(arguments, REPORT)
        if idle_flag:
            raise FDRModelsError(f"{idle_flag} is for a report. Add --report PATH.")
        return None
    from fdrmodels.reporting import reports

    reports.check_installed(arguments.report)
    return reports.ReportOptions.of(**flags.given(arguments, REPORT))


def described(results: SelectionResults) -> dict[str, object]:
    """Return, as a dict, what the command line's --json prints for the fitted model `results`.

    It holds the selection method and its options, the selected terms with their estimates and the
    evidence for each, the statistics of fit, the steps of the search, and the warnings. The values
    may still be NumPy scalars or NaN, which JSON cannot hold.
    """
    record = results._record
    about = record.about
    table = results.coefficients()
    nobs = float(results.nobs)
    content: dict[str, object] = {
        "response": about.response,
        "model": record.family.title,
        "event": about.event,
        "method": about.method,
        "options": dict(about.options),
        "n_candidates": about.m,
        "nobs": int(nobs) if nobs.is_integer() else nobs,
        "dropped": about.dropped,
        "keep": list(about.keep),
        "selected": results.selected,
        "formula": results.formula,
        **_estimates(table),
    }
    if record.estimates.pooling:  # over imputations
        content["fmi"] = table["fmi"].to_dict()
    content["statistics"] = {**record.estimates.figures, **record.measures}
    content["path"] = results.path.rename_axis("step").reset_index().to_dict("records")
    content["discoveries"] = results.discoveries().reset_index().to_dict("records")
    if record.validation is not None:
        content["validation"] = record.validation.table.to_dict("index")
        content["validation_folds"] = record.validation.folds or None
    if record.evaluation is not None:
        content["evaluation"] = record.evaluation.table.to_dict("index")
        content["evaluation_nobs"] = record.evaluation.nobs
        content["evaluation_unscored"] = dict(record.evaluation.causes)
    content["warnings"] = list(about.warnings)
    content["notes"] = [*about.cautions, *about.notes]
    return content


def _estimates(table: pd.DataFrame) -> dict[str, object]:
    """Return a model's `table` of coefficients as a dict for JSON output, by statsmodels' names.

    The keys are "params", "bse", "pvalues" and "conf_int". Each holds a dict by coefficient. An
    infinite coefficient becomes the text "Infinity" or "-Infinity".
    """
    return {
        "params": {name: _INFINITIES.get(value, value) for name, value in table["coef"].items()},
        "bse": table["std_err"].to_dict(),
        "pvalues": table["pvalue"].to_dict(),
        "conf_int": dict(zip(table.index, table[["lower", "upper"]].to_numpy().tolist())),
    }


def print_json(content: Mapping[str, object]) -> None:
    """Print `content` as strict JSON, in ASCII so that any console and any reader can take it.

    NaN and infinities become null.
    """
    print(json.dumps(_plain(content), indent=2, allow_nan=False))


def _plain(value: object) -> object:
    """Return a value in a form that strict JSON can hold.

    At any depth of dicts and lists, NumPy's scalars become Python's, and NaN and infinities None.
    """
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def check_targets(targets: Mapping[str, str], inputs: Sequence[str]) -> None:
    """Raise FDRModelsError if a command could not, or should not, write to its output paths.

    `targets` maps a flag's name, such as "report" for --report, to the path given to it. A path is
    refused if it is a folder, lies in a folder that does not exist, would overwrite one of the
    files in `inputs`, or is given twice.
    """
    flag_by_file: dict[object, str] = {}
    for keyword, target in targets.items():
        flag = flag_of(keyword)
        path = Path(os.path.expanduser(target))
        if os.path.isdir(path):
            raise FDRModelsError(f"{flag} needs a file's name, and {str(path)!r} is a folder.")
        if not os.path.isdir(path.parent):
            raise FDRModelsError(
                f"Cannot write {target}: there is no folder {path.parent}. Make it."
            )
        overwritten = [path]
        if keyword == "report":  # which may come with pictures
            from fdrmodels.reporting.reports.target import files_replaced

            overwritten = files_replaced(path)
        protect_inputs(inputs, overwritten, flag)
        file = identity(path)
        if file in flag_by_file:
            raise FDRModelsError(
                f"{flag} would overwrite {target}, which is also given to {flag_by_file[file]}. "
                "Use another name."
            )
        flag_by_file[file] = flag
