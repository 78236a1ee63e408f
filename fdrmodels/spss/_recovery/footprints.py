"""What a command that was not run could have changed: its footprint.

Everything in the footprint gets a taint, which marks its contents as unknown, so that a regression
which needs it is refused. When in doubt, the footprint is all the data.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, Taint, fold
from fdrmodels.spss._recovery import targets
from fdrmodels.spss._recovery.targets import WRITTEN_BY, Words
from fdrmodels.spss._syntax.names import DISPLAY, LABELS, OUTPUT, PRINTING, REGRESSIONS, WRITING
from fdrmodels.spss._syntax.tokens import RESERVED, Tokens

# These patterns are for a command's text as `Tokens.words` spells it.
SAVES = re.compile(r"/ SAVE?\b")  # a request to add variables
REPLACES = re.compile(r"\( \* \)|\bOUT\w* (?:= )?\*")  # a request to replace the active dataset
# An AGGREGATE with an OUTFILE and no MODE=ADDVARIABLES.
_WRITES_SUMMARY = re.compile(r"(?:/ )?OUT(?!.*\bMODE? (?:= )?ADD)")
# The MATCH FILES that the Identify Duplicate Cases dialog pastes. It keeps every case.
_MARKS_DUPLICATES = re.compile(r"(?:/ )?FILE = \*(?: / (?:BY|FIRST|LAST|DROP) [^/]+)+")
# An ALTER TYPE that may turn numbers into strings.
_MAKES_STRINGS = re.compile(r"\( (?:[^A]\S* (?:\d+ )?= )?A\w* \)")
# A LOOP whose index is an ordinary variable, and not a scratch one.
_HAS_INDEX_VARIABLE = re.compile(r"[^#\s]+ =")

_NO_CHANGE = {
    *LABELS, *DISPLAY, *WRITING, "EXECUTE", "END IF", "END LOOP", "BREAK",
    "END REPEAT", "BEGIN DATA", "CD", "FILE HANDLE", "DATASET CLOSE", "DATASET DECLARE", "FINISH",
    "DATASET NAME", "DATASET COPY", "ERASE",
}  # fmt: skip
_SWITCHES = ("WEIGHT", "FILTER", "USE", "SPLIT FILE")
# These change how variables are defined, and may name those variables inside parentheses too.
_DEFINING = ("MISSING VALUES", "RENAME VARIABLES", "DELETE VARIABLES", "LEAVE", "VECTOR")
# What SPSS calls the variables that these procedures save, where the syntax does not name them.
_SAVED_AS = {
    "FACTOR": r"fac\d+_\d+",
    "MIXED": r"(?:fxpred|sefixp|dffixp|pred|sepred|dfpred|resid)_\d+",
    "QUICK CLUSTER": r"qcl_\d+",
    "CLUSTER": r"clu\d+_\d+",
    "TWOSTEP": r"tsc_\d+",
    "DISCRIMINANT": r"dis\d*_\d+",
}
_ANY_SAVED = r"[a-z]{2,7}\d*_\d+|\w*(?:predicted|residual)\w*"  # for any other procedure
# Patterns for the names that SPSS gives new variables. {} is any variable that the command names.
_MADE_FROM = {
    "DESCRIPTIVES": r"z(?:{})|zsc\d+",
    "RANK": r"[rnps](?:{})\w*|[a-z]{{3}}\d{{3}}",
    "RMV": r"(?:{})\w*_\d+",
    "VECTOR": r"(?:{})\d+",
}
_STEM_LENGTH = 5  # letters of a source's name that are relied on, since SPSS may shorten the rest


def mark(tokens: Tokens, data: Dataset, taint: Taint) -> None:
    """Mark as unknown whatever an SPSS command that was not run could have changed in `data`.

    That may be some variables, existing or new; the weight, filter or split; the cases that a DO IF
    chooses; or, for a command whose effect is not known, the whole dataset. `tokens` are the
    command's words. `taint` holds its line and error message, with which a regression that needs
    anything so marked is refused.
    """
    name = tokens.command.name or ""
    text = tokens.words()
    if name in _NO_CHANGE:
        return
    if name == "LOOP" and _HAS_INDEX_VARIABLE.match(text):
        _mark_written(tokens.all[:1], data, taint)

    if name in _SWITCHES:
        _mark_switch(name, text, data, taint)
    elif name in ("DO IF", "ELSE IF", "ELSE", "LOOP") and data.queue.open:
        data.queue.add_taint(taint, [data.queue.open])
    elif name == "TIME PROGRAM":  # the transformations up to the next procedure belong to it
        data.expect("t_", taint)
        data.queue.taint = taint
    elif name == "SPSSINC CREATE DUMMIES":
        _mark_dummies(tokens, data, taint)
    elif name in (*_DEFINING, "ALTER TYPE", "NUMERIC", "STRING"):
        _mark_definitions(tokens, data, taint)
    elif name == "AGGREGATE" and _WRITES_SUMMARY.match(text):
        if REPLACES.search(text):  # otherwise the summary goes elsewhere, and this data stays
            data.taint = data.taint or taint
    elif name in WRITTEN_BY:
        _mark_written(WRITTEN_BY[name](tokens.all), data, taint, _automatic_name_patterns(tokens))
    elif name == "MATCH FILES" and _MARKS_DUPLICATES.fullmatch(text) and not data.settings:
        for subcommand in targets.split_at_slashes(tokens.all):
            if subcommand[0].key in ("FIRST", "LAST", "DROP"):
                _mark_written(subcommand[1:], data, taint)
    elif name in (*PRINTING, *REGRESSIONS, *OUTPUT):
        _mark_procedure(tokens, data, taint)
    else:
        data.taint = data.taint or taint


def mark_rejected(tokens: Tokens, data: Dataset, taint: Taint) -> None:
    """Mark as unknown the new variables of a COMPUTE, IF, RECODE or COUNT that SPSS rejects.

    `tokens` are the command's words, and `taint` holds the line and error message to show if a
    regression needs such a variable. IBM does not say whether they are then absent or empty, which
    a later SELECT IF would show. Variables that `data` already has are left as they are, and any
    other command is ignored.
    """
    name = tokens.command.name
    if name == "RECODE":
        written = targets.after_into(tokens.all)
    elif name in ("COMPUTE", "IF", "COUNT"):
        written = WRITTEN_BY[name](tokens.all)
    else:
        return
    _expect_any(_new_name_patterns(written, data), data, taint)


def _mark_switch(name: str, text: str, data: Dataset, taint: Taint) -> None:
    """Mark as unknown the weight, filter or split of `data` that a failed SPSS command would set.

    `name` is WEIGHT, FILTER, USE or SPLIT FILE, and `text` is the rest of the command in capitals.
    `taint` holds its line and error message, with which regressions are refused until the setting
    is replaced. A command that turns off a setting which is not on changes nothing.
    """
    turns_off = re.match(r"(?:OFF|ALL)\b", text)
    if name == "WEIGHT":
        if data.weight or not turns_off:
            data.weight = _placeholder(data, taint, "weight")
    elif name == "SPLIT FILE":
        if data.split or not turns_off:
            data.split = (_placeholder(data, taint, "split"),)
    elif data.filter or not turns_off:
        data.filter = _placeholder(data, taint, "filter")


def _placeholder(data: Dataset, taint: Taint, setting: str) -> DataVariable:
    """Return a stand-in for the weight, filter or split variable of an SPSS command that failed.

    It is 1 for each case of `data`, and is marked as unknown with `taint`, that command's line and
    error message. `setting` is "weight", "filter" or "split", and gives it a name such as "the
    weight", for the error of a regression that uses it.
    """
    return DataVariable(f"the {setting}", np.ones(len(data.index)), taint=taint)


def _mark_dummies(tokens: Tokens, data: Dataset, taint: Taint) -> None:
    """Mark as unknown the dummies that a failed SPSSINC CREATE DUMMIES would have added to `data`.

    `tokens` are the command's words. Any that first occurs after a ROOTNAME keyword is taken for a
    prefix of the dummies' names. `taint` holds the line and error message to show if a regression
    needs one.
    """
    text = tokens.words()
    for word in tokens.all:
        if word.kind != "name":
            continue
        text_before = text[: text.find(f" {word.key}") + 1]
        if "ROOT" in text_before:
            data.expect_numbered(word.text, taint)


def _mark_written(
    words: Words, data: Dataset, taint: Taint, automatic_patterns: Sequence[str] = ()
) -> None:
    """Mark as unknown the values of the variables that a failed SPSS command would have set.

    `words` are the part of the command that names them, whether `data` has them or not. Any new
    variable whose name fits one of the regular expressions in `automatic_patterns` is marked too.
    `taint` holds the line and error message to show if a regression needs one.
    """
    data.queue.add_taint(taint, _existing_variables(words, data))
    _expect_any([*_new_name_patterns(words, data), *automatic_patterns], data, taint)


def _mark_definitions(tokens: Tokens, data: Dataset, taint: Taint) -> None:
    """Mark as unknown the variables of `data` that a failed SPSS command would have redefined.

    `tokens` are the words of a MISSING VALUES, RENAME VARIABLES, ALTER TYPE, STRING or the like,
    which sets names, types or missing codes. `taint` holds the line and error message to show if a
    regression needs such a variable. Giving it new values later does not clear the mark.
    """
    name = tokens.command.name
    outside = targets.outside_parentheses(tokens.all)
    if name in _DEFINING:
        variables = _existing_variables(tokens.all, data)
    else:
        variables = _existing_variables(outside, data)
    if name == "ALTER TYPE" and not _MAKES_STRINGS.search(tokens.words()):
        variables = [variable for variable in variables if variable.text]  # numbers stay numbers
    if name not in ("NUMERIC", "STRING"):  # which cannot change a variable that exists
        for variable in variables:
            variable.lasting = variable.lasting or taint

    if name == "RENAME VARIABLES":
        _expect_any(_new_name_patterns(tokens.all, data), data, taint)
    elif name in ("NUMERIC", "STRING", "VECTOR"):
        patterns = [*_new_name_patterns(outside, data), *_automatic_name_patterns(tokens)]
        _expect_any(patterns, data, taint)


def _mark_procedure(tokens: Tokens, data: Dataset, taint: Taint) -> None:
    """Mark as unknown the variables that an SPSS procedure, not run, would have saved in `data`.

    `tokens` are its words, and `taint` holds the line and error message to show if a regression
    needs such a variable. The whole dataset is marked if the effect could be wider: if the command
    replaces the data, is a PROCESS or STATS extension that saves, or is a SET.
    """
    name = tokens.command.name or ""
    text = tokens.words()
    saves = SAVES.search(text)
    if REPLACES.search(text) or (name in ("PROCESS", "STATS") and saves) or name == "SET":
        data.taint = data.taint or taint
    elif saves:
        written = targets.saved_names(tokens.all)
        data.queue.add_taint(taint, _existing_variables(written, data))
        # A name that is given may be only the root of several numbered ones.
        roots = [rf"{pattern}(?:_?\d+)*" for pattern in _new_name_patterns(written, data)]
        _expect_any([_SAVED_AS.get(name, _ANY_SAVED), *roots], data, taint)


def _expect_any(patterns: Sequence[str], data: Dataset, taint: Taint) -> None:
    """Record in `data` that a failed SPSS command may have made variables of unknown values.

    `patterns` are regular expressions for their names in lower case; with none, nothing is
    recorded. `taint` holds the command's line and error message, to show if a regression needs one.
    """
    if patterns:
        data.expect("|".join(patterns), taint)


def _existing_variables(words: Words, data: Dataset) -> list[DataVariable]:
    """Return the variables of `data` that `words`, part of a faulty SPSS command, may refer to.

    They are those named, and all that a TO or ALL could cover. One may come more than once.
    """
    named = [data.get(word.text) if word.kind == "name" else None for word in words]
    variables = [variable for variable in named if variable]
    for index, word in enumerate(words):
        if word.key == "ALL":
            return list(data.variables)
        if word.key == "TO" and 0 < index < len(words) - 1:
            variables += _spanned(data, named[index - 1], named[index + 1])
    return variables


def _spanned(
    data: Dataset, first: DataVariable | None, last: DataVariable | None
) -> list[DataVariable]:
    """Return the variables of `data` that SPSS's ``first TO last`` could cover, bar the later end.

    An end is None if the data lacks it. It may be a variable that was never made, so the range then
    runs on to that side of the file. With both ends None, the result is empty.
    """
    order = data.variables
    if first and last:
        start, stop = sorted([order.index(first), order.index(last)])
        return order[start:stop]
    if first:
        return order[order.index(first) :]
    if last:
        return order[: order.index(last)]
    return []


def _new_name_patterns(words: Words, data: Dataset) -> list[str]:
    """Return a lower-case regular expression for each name among `words` that `data` lacks.

    `words` are part of a failed SPSS command, which may have made variables of those names. If they
    hold a TO, a final number matches any number, so that ``x1 TO x9`` covers x5.
    """
    names = [fold(word.text) for word in words if word.kind == "name" and not data.has(word.text)]
    patterns = [re.escape(name) for name in names if name.upper() not in RESERVED]
    if any(word.key == "TO" for word in words):
        return [re.sub(r"\d+$", r"\\d+", pattern) for pattern in patterns]
    return patterns


def _automatic_name_patterns(tokens: Tokens) -> list[str]:
    """Return regular expressions for the names that SPSS itself gives a command's new variables.

    `tokens` are the command's words. DESCRIPTIVES, for one, calls the z-scores of age Zage. The
    list is empty for most commands.
    """
    name = tokens.command.name or ""
    if name not in _MADE_FROM:
        return []
    if any(word.key in ("TO", "ALL") for word in tokens.all):  # which cover variables not named
        return [_MADE_FROM[name].format(r"\w+")]
    stems = [fold(word.text)[:_STEM_LENGTH] for word in tokens.all if word.kind == "name"]
    any_source = "|".join(re.escape(stem) + r"\w*" for stem in stems)
    return [_MADE_FROM[name].format(any_source)]
