"""``fdrmodels predict``: predict the rows of a data file from a saved model, as CSV."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._files import write_atomically
from fdrmodels.cli import flags, output, reading

if TYPE_CHECKING:
    import pandas as pd

    from fdrmodels._types import Array
    from fdrmodels.results.results import SelectionResults


_FLAGS: flags.Flags = {
    "output": flags.value("PATH", "write the CSV to this file, in UTF-8"),
    "evaluate": {
        "action": "store_true",
        "help": "in place of the predictions, give how well they fit the rows' own response",
    },
    "id": flags.repeated("COLUMN", "copy this column to the output; may be repeated"),
    "which": flags.choice(
        "mean linear hazard_ratio",
        "the scale (default: mean; for a Cox model linear, the log hazard ratio)",
    ),
    "times": flags.value(
        "T,T,...",
        "for a Cox model, add the chance of lasting beyond each of these times; or with "
        "--evaluate, compare the risks by them",
        flags.TIMES,
    ),
    "intervals": {"action": "store_true", "help": "add intervals, which ignore the selection"},
    "alpha": flags.number("ALPHA", "one less the level of the intervals (default: 0.05)"),
}
_COLUMNS: flags.Flags = {
    "offset": flags.value("COLUMN", "the offset"),
    "exposure": flags.value("COLUMN", "the exposure"),
    "weights": flags.value(
        "COLUMN", "precision weights, for the intervals of single observations or --evaluate"
    ),
}
_TO_EVALUATE: flags.Flags = {
    "response": flags.value("COLUMN", "the response; for a Cox model, the time"),
    **{role: settings for role, settings in flags.ROLES.items() if role not in (*_COLUMNS, "ties")},
}
_EXAMPLES = """\
example:
  fdrmodels fit train.csv "y ~ ." --save model.json
  fdrmodels predict model.json new.csv --id name --intervals --output new-y.csv
  fdrmodels predict model.json new.csv --evaluate"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the command ``fdrmodels predict`` to `parser`.

    They are the saved model's file, the file of new rows, and the flags for the output and for
    reading.
    """
    parser.usage = "%(prog)s MODEL FILE [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument("model", metavar="MODEL", help='a file from "fdrmodels fit --save"')
    parser.add_argument("file", metavar="FILE", help="new rows, with the selected variables")
    flags.add(parser, "output", _FLAGS)
    flags.add(parser, "columns of the new rows (default: those named at the fit)", _COLUMNS)
    flags.add(parser, "further columns, for --evaluate", _TO_EVALUATE)
    flags.add(parser, "reading the file", flags.READING)


def run(arguments: argparse.Namespace) -> None:
    """Run the command ``fdrmodels predict``: predict a file's rows from a saved model, as CSV.

    `arguments` is its parsed command line, which names both files. Each row gets a line; or with
    --evaluate, each measure of performance does. The numbers are unrounded. The CSV goes to the
    file given to --output, or else to standard output.
    """
    from fdrmodels import load

    output.check_targets(flags.given(arguments, ["output"]), [arguments.model, arguments.file])
    _check_flags_agree(arguments)
    results = load(arguments.model)
    data = reading.read(arguments.file, arguments)
    if "evaluate" in arguments:
        frame = _performance(results, data, arguments)
    else:
        frame = _by_row(results, data, arguments)
    if "output" in arguments:
        write_atomically(arguments.output, frame.to_csv(index=False, lineterminator="\n").encode())
    else:
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")


def _check_flags_agree(arguments: argparse.Namespace) -> None:
    """Raise an FDRModelsError if the parsed command has a flag that would do nothing."""
    if "evaluate" in arguments:
        by_row = flags.first_given(arguments, ["id", "which", "intervals", "alpha"])
        if by_row:
            raise FDRModelsError(f"{by_row} is for predictions, and not --evaluate. Leave one out.")
        return
    to_evaluate = flags.first_given(arguments, _TO_EVALUATE)
    if to_evaluate:
        raise FDRModelsError(f"{to_evaluate} is for judging the model. Add --evaluate.")
    interval_flag = flags.first_given(arguments, ["alpha", "weights"])
    if interval_flag and "intervals" not in arguments:
        raise FDRModelsError(f"{interval_flag} is for intervals. Add --intervals.")


def _performance(
    results: SelectionResults, data: pd.DataFrame, arguments: argparse.Namespace
) -> pd.DataFrame:
    """Return a line for each measure of how well the fitted model `results` predicts `data`.

    `arguments`, the parsed command line, may give the times and name columns.
    """
    table = results.evaluate(data, **flags.given(arguments, ["times"], _COLUMNS, _TO_EVALUATE))
    return table.reset_index()


def _by_row(
    results: SelectionResults, data: pd.DataFrame, arguments: argparse.Namespace
) -> pd.DataFrame:
    """Return a line for each row of `data`: its prediction, with what else `arguments` asks for."""
    from fdrmodels.design.data.table import Table

    table = Table(data)
    frame = _predictions(results, data, arguments)
    if "intervals" in arguments:
        frame = frame.assign(**_interval_columns(results, data, arguments))
    if "times" in arguments:
        frame = frame.assign(**_survival_columns(results, data, arguments))
    for position, given_name in enumerate(getattr(arguments, "id", [])):
        name = table.resolve(given_name)
        heading, cells = _identifier(name, table.series[name])
        frame.insert(position, heading, cells, allow_duplicates=True)
    return frame


def _predictions(
    results: SelectionResults, data: pd.DataFrame, arguments: argparse.Namespace
) -> pd.DataFrame:
    """Return a fitted model's predictions for the rows of `data`, and warn if any row has none.

    `results` is the model. `arguments`, the parsed command line, may choose the scale and name
    columns of offset or exposure. There is one column, "prediction"; or for a response with several
    levels, one for each, named "prediction_<level>".
    """
    predicted = results.predict(data, **flags.given(arguments, ["which", "offset", "exposure"]))
    if predicted.ndim == 1:
        frame = predicted.to_frame("prediction")
    else:
        frame = predicted.add_prefix("prediction_")
    n_gaps = int(frame.isna().any(axis=1).sum())
    if n_gaps:
        cause = "Missing inputs"
        if results._record.estimates.limit:  # some coefficients are infinite
            cause += ", or separation,"
        warn(f"{cause} leave {n_gaps:,} of {len(frame):,} rows without a prediction.")
    return frame


def _interval_columns(
    results: SelectionResults, data: pd.DataFrame, arguments: argparse.Namespace
) -> dict[str, Array]:
    """Return the limits of an interval round the prediction for each row of `data`, by heading.

    `results` is the fitted model. "lower" and "upper" are the confidence limits. A linear model
    also has "obs_lower" and "obs_upper", the limits for a single observation. `arguments`, the
    parsed command line, may give alpha, the scale, and columns of offset, exposure or weights.
    Weights raise FDRModelsError unless the model is linear.
    """
    import numpy as np

    from fdrmodels import _checks

    alpha = _checks.share("--alpha", getattr(arguments, "alpha", 0.05))
    family = results._record.family
    has_observation_limits = "prediction_intervals" in family.offers
    options = flags.given(arguments, _COLUMNS)
    if "weights" in options and not has_observation_limits:
        raise FDRModelsError("--weights applies to linear models only. Leave it out.")
    prediction = results.get_prediction(data, **options)

    # The limits are found for the linear predictor, and then carried to the scale asked for.
    default_scale = next(iter(family.prediction.scales))
    to_scale = family.prediction.scales[getattr(arguments, "which", default_scale)]
    limits = getattr(prediction, "linpred", prediction).conf_int(alpha=alpha)
    with np.errstate(divide="ignore", over="ignore"):
        limits = np.sort(to_scale(limits), axis=1)  # a link may be decreasing
    columns = {"lower": limits[:, 0], "upper": limits[:, 1]}
    if has_observation_limits:
        columns["obs_lower"], columns["obs_upper"] = prediction.conf_int(obs=True, alpha=alpha).T
    return columns


def _survival_columns(
    results: SelectionResults, data: pd.DataFrame, arguments: argparse.Namespace
) -> dict[str, Array]:
    """Return the chance that each row of `data` survives beyond each of some times.

    `results` is a fitted Cox model. `arguments`, the parsed command line, gives the times in
    --times, and may name a column of offsets. The result has an array for each time, under a name
    such as "survival_5".
    """
    offset = getattr(arguments, "offset", None)
    curves = results.predict_survival(data, arguments.times, offset=offset)
    return {f"survival_{time:.12g}": chances.to_numpy() for time, chances in curves.items()}


def _identifier(name: str, column: pd.Series) -> tuple[str, list[object]]:
    """Return the heading and cells with which to copy an ID `column`, called `name`, to a CSV file.

    Text is escaped, so that a spreadsheet does not run it as a formula.
    """
    from fdrmodels.reporting.document import inert

    cells = column.convert_dtypes().astype(object)  # so that a gap does not turn 7 into 7.0
    return inert(name), [inert(cell) if isinstance(cell, str) else cell for cell in cells]
