"""The appendix's notes: a fit's warnings and remarks, with labels for code and no Python."""

from __future__ import annotations

import re
from collections.abc import Iterator

from fdrmodels.fitting import describe
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting.interactive.curves import has_lasso
from fdrmodels.reporting.reports.facts.names import quoted, without_units

# Signs that a clause shows code: a keyword, a call, a flag, an attribute or a piece of a formula.
_CODE = re.compile(r"\w=|\w\(\)|\w\('|(?<!\S)(--|\.)[a-z]|\bfdr_|\*\*|'\.|\b[CI]\(|^To confirm")
_MOST_IN_THE_RESULTS = 3
_PRODUCT = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?:(?::[^\W\d][\w.]*\w|\*\*\d)+)")


def cautions(record: Record) -> list[str]:
    """Return the warnings of the fitted model `record`, and any doubts about its search's test."""
    about = record.about
    warnings = [f"Warning. {for_a_reader(text, record)}" for text in about.warnings]
    return [*warnings, *(for_a_reader(text, record) for text in about.cautions)]


def in_the_results(record: Record) -> Iterator[str]:
    """Yield the opening fact of the first three warnings and cautions of the model `record`.

    One that cannot be stated without code is left to the notes.
    """
    messages = [*record.about.warnings, *record.about.cautions]
    for message in messages[:_MOST_IN_THE_RESULTS]:
        fact = re.split(r"(?<=\.) (?=[A-Z])", for_a_reader(message, record))[0]
        if not _CODE.search(fact):
            yield fact


def remarks(record: Record, obstacle: str) -> Iterator[str]:
    """Yield the remarks on the model `record` that no section makes, and say what was left out.

    `obstacle` is a clause that says why the data's rows could not be used, or else "".
    """
    about = record.about
    already_stated = {*about.handling, *about.accounts}
    for text in [*about.failed_checks, *about.notes]:
        if text not in already_stated and not text.startswith(describe.CENTRING):
            yield for_a_reader(text, record)
    if obstacle:
        yield (
            "The description of the sample, the unadjusted estimates, the checks, and the figures "
            f"that show cases, are left out, because {obstacle}."
        )
    if about.procedure.evidence is Evidence.LASSO_RATES and not has_lasso(record):
        yield "The lasso path is left out, because a saved model does not hold it."


def for_a_reader(message: str, record: Record) -> str:
    """Return a `message` about the model `record`, with labels for its terms and no advice in code.

    The first clause states a fact, and stays. A later one that shows code is only a remedy, and is
    dropped.
    """
    first, *rest = re.split(r"(?<=[.;]) +", _with_labels(message, record))
    first = re.sub(r"(?:\b|--)method[= ]'?(\w+)'?(?= took| here)", r"The method \1", first)
    kept = [clause for clause in rest if not _CODE.search(clause)]
    text = re.sub(r" \(index [^()]*\)", "", " ".join([first, *kept]))
    # A semicolon whose next clause was dropped ends its sentence.
    return re.sub(r";( [A-Z]|$)", r".\1", text)


def _with_labels(message: str, record: Record) -> str:
    """Return a `message` with the terms and coefficients of the model `record` called by label.

    A name that could be an ordinary word, such as "rate", is replaced only where it is listed.
    """
    labeller = without_units(record.about)
    layout = record.fit.problem.layout if isinstance(record, FitRecord) else record.final.layout
    words = set(re.findall(r"\w+", message))
    codes = [variable.factor.label for variable in layout.variables]
    codes += [*record.about.variable_labels, *record.final.coefficients_by_term]
    codes = [code for code in codes if set(re.findall(r"\w+", code)) <= words]  # for speed
    labels = {code: labeller.term(code) for code in [*codes, *_PRODUCT.findall(message)]}
    for name, label in zip(record.final.names, coefficients.labels(record)):
        labels.setdefault(name, label)
    present = [code for code in labels if code != labels[code]]
    if not present:
        return message
    patterns = []
    for code in sorted(present, key=len, reverse=True):
        pattern = re.escape(code)
        if code.isalpha():
            pattern = (
                rf"(?:(?<=: )|(?<=, )|(?<=for )|(?<=of )|(?<=out )){pattern}(?=[,.;:]| \(| and )"
            )
        patterns.append(rf"(?<![\w.]){pattern}(?![\w\[])")
    return re.sub("|".join(patterns), lambda match: quoted(labels[match[0]]), message)
