"""RECODE and COUNT, which match values against lists and ranges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, within
from fdrmodels.spss._syntax import formats
from fdrmodels.spss._syntax.lists import need_numbers, new_name, new_names
from fdrmodels.spss._syntax.source import UnevenLists
from fdrmodels.spss._syntax.tokens import Range, Tokens, Value
from fdrmodels.spss._transforms.queue import Step
from fdrmodels.spss._transforms.strings import cut_to_width


@dataclass(frozen=True)
class _ValueRule:
    """One ``(old values = new value)`` of RECODE, or one list of values of COUNT.

    Attributes
    ----------
    ranges
        The values that the rule matches, as (low, high) pairs.
    keywords
        Any of ELSE (which matches everything), MISSING (user- and system-missing), SYSMIS, and
        CONVERT (text that spells a number, or is blank).
    result
        The new value, or None to copy the old one.
    """

    ranges: list[Range]
    keywords: set[str]
    result: Value | None = None

    def matches(self, source: DataVariable) -> Array:
        """Return a mask of the cases whose value of the variable `source` this rule covers.

        The rule is one list of values in SPSS's RECODE or COUNT, such as ``1 THRU 3, MISSING``.
        """
        values = source.filled() if source.text else source.values
        matched = within(values, self.ranges)
        if "MISSING" in self.keywords:
            matched |= pd.isna(source.valid())
        if "SYSMIS" in self.keywords:
            matched |= pd.isna(source.values)
        if "CONVERT" in self.keywords:
            matched |= ~np.isnan(self.results(source)) | (source.filled() == "")
        if "ELSE" in self.keywords:
            matched[:] = True
        return matched

    def results(self, source: DataVariable) -> Array:
        """Return the new value that this rule of SPSS's RECODE would give each case, if it matched.

        `source` is the variable being recoded. COPY and CONVERT give one value for each case. A
        constant comes as an array of shape ().
        """
        if "CONVERT" in self.keywords:
            return np.array([formats.parse_number(text) for text in source.filled()], float)
        if self.result is None:
            return source.as_stored()
        if isinstance(self.result, str):
            return np.array(self.result, object)
        return np.array(self.result, float)

    def gives_text(self, source: DataVariable) -> bool:
        """Say whether this rule of SPSS's RECODE gives strings for the variable `source`."""
        if self.result is None:
            return source.text
        return isinstance(self.result, str)


def _read_sources(tokens: Tokens, data: Dataset) -> tuple[list[DataVariable], bool]:
    """Read a list of variables of `data`, and return them and whether they hold text.

    `tokens` are the unread words of SPSS's RECODE or COUNT. Raises if some of the variables hold
    text and others numbers.
    """
    sources = data.several(tokens)
    is_text = all(source.text for source in sources)
    if not is_text:
        need_numbers(tokens, sources)
    return sources, is_text


def _read_old_values(tokens: Tokens, is_text: bool, closing: str) -> _ValueRule:
    """Read a list such as ``1, 3 THRU 5, MISSING``, and return a rule that matches its values.

    `tokens` are the unread words of SPSS's RECODE or COUNT. The list ends with the sign `closing`,
    which is read too. `is_text` says that the values are strings.
    """
    ranges: list[Range] = []
    keywords: set[str] = set()
    while True:
        keyword = tokens.maybe("ELSE", "MISSING", "SYSMIS")
        if keyword:
            keywords.add(keyword)
        else:
            ranges.append(tokens.range(is_text))
        tokens.take(",")
        if tokens.take(closing):
            return _ValueRule(ranges, keywords)


def recode(tokens: Tokens, data: Dataset) -> None:
    """Read SPSS's RECODE, which maps old values to new ones, in place or INTO other variables.

    `tokens` are the words after RECODE. The values change when the pending transformations of
    `data` next run. For each case the first ``(old = new)`` rule that matches applies. A case that
    matches none keeps the value that the receiving variable had, which is missing if that variable
    is new.
    """
    while True:
        sources, is_text = _read_sources(tokens, data)
        rules = [_read_rule(tokens, is_text)]
        while tokens.peek().key == "(":
            rules.append(_read_rule(tokens, is_text))
        targets = sources
        if tokens.take("INTO"):
            targets = _read_targets(tokens, data, len(sources))
        for source, target in zip(sources, targets):
            _check_target_type(tokens, source, target, rules)
            _queue_recoding(tokens, data, source, target, rules)
        if not tokens.take("/") or tokens.done:
            return


def _read_rule(tokens: Tokens, is_text: bool) -> _ValueRule:
    """Read and return one rule of SPSS's RECODE: ``(old values = new value)`` or ``(CONVERT)``.

    `tokens` are the command's unread words, and `is_text` says that the old values are strings.
    """
    tokens.need("(")
    if is_text and tokens.maybe("CONVERT"):
        rule = _ValueRule([], {"CONVERT"}, np.nan)
    else:
        old_values = _read_old_values(tokens, is_text, "=")
        rule = replace(old_values, result=_read_new_value(tokens))
    tokens.need(")")
    return rule


def _read_new_value(tokens: Tokens) -> Value | None:
    """Read and return the value after = in a rule of SPSS's RECODE, such as ``(1 = 0)``.

    `tokens` are the command's unread words. The result is NaN for SYSMIS, and None for COPY.
    """
    keyword = tokens.maybe("SYSMIS", "COPY")
    if keyword == "COPY":
        return None
    if keyword == "SYSMIS":
        return np.nan
    return tokens.value(tokens.peek().kind == "string")


def _read_targets(tokens: Tokens, data: Dataset, source_count: int) -> list[DataVariable]:
    """Read the names after INTO in SPSS's RECODE, and return those variables of `data`.

    `tokens` are the command's unread words. Variables that are new are added. Raises unless there
    is one for each of the `source_count` variables that are recoded. The error is of the class
    UnevenLists if the list is complete and merely of the wrong length.
    """
    targets: list[DataVariable] = []
    while tokens.at_name and len(targets) <= source_count:
        is_range = tokens.peek(1).key == "TO"
        if data.has(tokens.peek().text) and (not is_range or data.has(tokens.peek(2).text)):
            targets += data.run(tokens)
        else:
            targets += [data.get_or_add(name) for name in new_names(tokens, single=True)]
        tokens.take(",")
    if len(targets) != source_count:
        error = tokens.error(f"INTO needs {source_count} name(s), one for each variable.")
        if targets and not tokens.more:
            raise UnevenLists(str(error))
        raise error
    return targets


def _check_target_type(
    tokens: Tokens, source: DataVariable, target: DataVariable, rules: list[_ValueRule]
) -> None:
    """Raise if SPSS's RECODE would put text in the numeric variable `target`, or the reverse.

    `rules` are its ``(old = new)`` groups, and `source` is the variable that they recode. `tokens`,
    the command's words, supply the error's line.
    """
    for rule in rules:
        if not rule.gives_text(source):
            need_numbers(tokens, [target])
        elif not target.text:
            raise tokens.wrong_type(
                f"{target.name} must be a string. Declare it with STRING above."
            )


def _queue_recoding(
    tokens: Tokens,
    data: Dataset,
    source: DataVariable,
    target: DataVariable,
    rules: list[_ValueRule],
) -> None:
    """Add to the pending transformations of `data` an SPSS RECODE of `source` into `target`.

    The two may be the same variable. `rules` are the ``(old = new)`` groups, of which each case
    takes the first that matches. `tokens`, the command's words, supply the line for messages.
    """

    def apply_rules() -> None:
        """Carry out an SPSS RECODE: store each case's new value in the receiving variable.

        It comes from the first ``(old = new)`` rule that the case matches. A case that matches
        none, or is outside the current branch of a DO IF, is left as it is.
        """
        values = target.values
        unmatched = data.queue.reached
        source.raw()  # only to warn if its user-missing codes were read as NaN
        for rule in rules:
            chosen = unmatched & rule.matches(source)
            values = np.where(chosen, rule.results(source), values)
            unmatched = unmatched & ~chosen
        if target.text:
            values = cut_to_width(tokens, target, values)
        target.values = values

    sets_every_case = any("ELSE" in rule.keywords for rule in rules)
    step = Step(tokens.command.line, apply_rules, [source], [target], replaces=sets_every_case)
    data.queue.add(step)


def count(tokens: Tokens, data: Dataset) -> None:
    """Read SPSS's COUNT, which counts how many of a case's variables have certain values.

    `tokens` are the words after COUNT. For example, ``n = a b (1, 2) c (MISSING)`` sets n to a
    number from 0 to 3 for each case, when the pending transformations of `data` next run.
    """
    _queue_count(tokens, data)
    while tokens.take("/") and not tokens.done:
        _queue_count(tokens, data)


def _queue_count(tokens: Tokens, data: Dataset) -> None:
    """Read one ``name = variables (values) ...`` of SPSS's COUNT from `tokens`, its unread words.

    The variable is added to `data` if it is new, and the counting is added to the dataset's pending
    transformations.
    """
    name = new_name(tokens)
    tokens.need("=")
    criteria: list[tuple[DataVariable, _ValueRule]] = []
    while not criteria or tokens.more:
        listed, is_text = _read_sources(tokens, data)
        tokens.need("(")
        rule = _read_old_values(tokens, is_text, ")")
        criteria += [(source, rule) for source in listed]
    sources = [source for source, _ in criteria]
    target = data.get_or_add(name)
    need_numbers(tokens, [target])

    def count_matches() -> None:
        """Carry out an SPSS COUNT: store how many of each case's variables have listed values.

        Cases outside the current branch of a DO IF are left as they are.
        """
        for source in sources:
            source.raw()  # only to warn if its user-missing codes were read as NaN
        total = np.sum([rule.matches(source) for source, rule in criteria], axis=0)
        target.values = np.where(data.queue.reached, total, target.values)

    data.queue.add(Step(tokens.command.line, count_matches, sources, [target], replaces=True))
