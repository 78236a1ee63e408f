"""The results: the outcome and the focus, what was selected, and then the fit and its checks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import joined
from fdrmodels._numbers import count
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting.reports.blocks import Citations, in_brackets, italic
from fdrmodels.reporting.reports.content.numbers import as_given, in_words, percents, pvalue
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.associations import Association
from fdrmodels.reporting.reports.facts.follow_up import BaselineSurvival, FollowUp
from fdrmodels.reporting.reports.facts.names import (
    Name,
    level_in_prose,
    quoted,
    response_name,
    term_in_prose,
)
from fdrmodels.reporting.reports.facts.sample import MOST_GROUPS, Group, Sample, is_affirming
from fdrmodels.reporting.reports.prose.sentences import Sentences

_LONGEST_PARAGRAPH = 900  # characters, after which the next variable starts a new one


@dataclass(frozen=True)
class Results:
    """Writes the paragraphs on a model's sample and on its variables.

    Attributes
    ----------
    account
        What there is to say of each variable.
    sentences
        The forms in which to say it.
    cite
        The report's tables and figures, to refer to.
    in_table
        The associations that have a row in Table 2.
    has_blocks
        Whether earlier models are described too, one for each block of terms.
    """

    account: Account
    sentences: Sentences
    cite: Citations
    in_table: Sequence[Association]
    has_blocks: bool

    def opening(self) -> str:
        """Return the first paragraph: how the outcome was distributed, and then the focus."""
        sentences: list[str] = []
        if self.account.cases:
            sentences += _outcome(Sample(self.account.record.live("")), self.cite)
        if self.account.focus and not self.account.record.about.unreliable:
            sentences += self._focus()
        return " ".join(sentences)

    def _focus(self) -> Iterator[str]:
        """Yield the sentences on the term that the study is about."""
        statement = self.account.of_focus
        labeller = self.account.record.about.labeller
        names = [Name.of(labeller.name(column)).in_prose for column in self.account.focus]
        if statement:
            yield from self.sentences.on(statement, is_focus=True)
        if not self.account.has_focus:
            verb = "selected" if self.account.record.about.selecting else "in the model"
            yield f"{' × '.join(names)} was not {verb}, so the model has no estimate for it."

    def findings(self) -> list[str]:
        """Return the paragraphs on what was selected; or else on the terms in order."""
        about = self.account.record.about
        paragraphs = [" ".join(self._selected())]
        if about.unreliable:
            return [f"{paragraphs[0]} The estimates are not reliable enough to be stated.".strip()]
        for statement in self.account.named:
            text = " ".join(self.sentences.on(statement))
            if len(paragraphs[-1]) > _LONGEST_PARAGRAPH:
                paragraphs.append("")
            paragraphs[-1] = f"{paragraphs[-1]} {text}".strip()
        paragraphs[-1] = " ".join([paragraphs[-1], *self._the_rest(), *self._on_intervals()])
        return paragraphs

    def _selected(self) -> Iterator[str]:
        """Yield the sentences that say how many candidates were selected, and point to Table 2."""
        record = self.account.record
        about = record.about
        table = self.cite.name("associations")
        n_selected = len(record.selected)
        m = in_words(about.m)
        if about.selecting and n_selected:
            verb = "was" if n_selected == 1 else "were"
            if about.m == 1:
                subject = "The one candidate"
            elif n_selected == about.m:
                subject = "Both candidates" if about.m == 2 else f"All {m} candidates"
            elif n_selected < 10:
                subject = f"{in_words(n_selected).capitalize()} of the {m} candidates"
            else:
                subject = f"Of the {about.m:,} candidates, {n_selected:,}"
            yield f"{subject} {verb} selected{in_brackets(table)}."
            return
        if about.selecting:
            yield from self._nothing_selected()
        if not self.account.associations:
            yield (
                "The model therefore has no predictor."
                if about.selecting
                else "The model has no predictor."
            )
        elif table:
            which = "the terms that were in every model" if about.selecting else "the final model"
            if not (about.selecting or self.has_blocks):
                which = "the model"
            yield f"{table} gives the estimates for {which}."

    def _nothing_selected(self) -> Iterator[str]:
        """Yield the sentences for a search that selected nothing, with its strongest candidate."""
        record = self.account.record
        about = record.about
        subject = f"None of the {in_words(about.m)} candidates was"
        if about.m == 1:
            subject = "The one candidate was not"
        elif about.m == 2:
            subject = "Neither candidate was"
        yield f"{subject} selected; this does not rule out associations too weak to detect."
        steps = record.first_steps(1)
        by_pvalue = about.procedure.evidence is Evidence.PVALUES and not about.accounts
        if about.taken or about.by_hand or about.m == 1 or not by_pvalue or not len(steps):
            return
        step = steps.iloc[0]
        if step["action"] == "enter" and 0 < step["p_to_enter"] < step["pvalue"]:
            decimals = max(3, 1 - math.floor(math.log10(step["p_to_enter"])))
            yield (
                f"{term_in_prose(about, step['term'])} came closest, with {italic('p')} = "
                f"{pvalue(step['pvalue'], decimals)} against a threshold of "
                f"{pvalue(step['p_to_enter'], decimals)}{self.cite.brackets('path')}."
            )

    def _the_rest(self) -> Iterator[str]:
        """Yield a sentence that counts the terms that the prose has not named, if there are any."""
        record = self.account.record
        named = [each for statement in self.account.statements for each in statement.associations]
        unnamed = [each for each in self.account.associations if each not in named]
        noun = "term"
        terms = [term for association in unnamed for term in association.terms]
        if record.about.selecting and (record.selected or self.account.focus):
            noun = "selected term"
            terms = [term for term in terms if term in record.selected]
        if not terms:
            return
        with_those = [each for each in unnamed if set(each.terms) & set(terms)]
        is_in_table = all(association in self.in_table for association in with_those)
        table = self.cite.name("associations" if is_in_table else "all associations")
        rest = (
            f"the other {noun}" if len(terms) == 1 else f"the other {in_words(len(terms))} {noun}s"
        )
        if table:
            yield f"{table} has {rest}."
        else:
            yield f"Nothing is said here of {rest}."

    def _on_intervals(self) -> Iterator[str]:
        """Yield a sentence on whether the intervals allow for the selection, if there was one."""
        about = self.account.record.about
        if about.ignores_selection:
            table = self.cite.name("intervals")
            wider = f"; {table} has wider ones that allow for it" if table else ""
            yield f"The intervals for the selected terms ignore the selection{wider}."
        elif "split" in about.options and not about.none_selected:
            yield "These estimates come from cases that played no part in the selection."


# The outcome.


def _outcome(sample: Sample, cite: Citations) -> Iterator[str]:
    """Yield the sentences on how the outcome was distributed in a `sample`."""
    table = cite.name("sample")
    if "survival" in sample.record.family.offers:
        yield from _follow_up(sample, table)
        return
    outcome = sample.outcome
    everyone = sample.groups(None)["All"]
    n = count(everyone.cases.sum())
    weighted = "weighted " if sample.is_weighted else ""
    if "probabilities" in sample.record.family.offers and outcome.levels:
        event = outcome.levels[1]
        name = "" if is_affirming(event) else f", {quoted(event)}"
        cases, share = _cases_at(sample, event, everyone)
        yield (
            f"Of the {n} cases, {cases} ({weighted}{share}) had the "
            f"outcome{name}{in_brackets(table)}."
        )
    elif outcome.levels:
        levels = outcome.levels
        opening = f"In the {n} cases{in_brackets(table)}, the outcome was"
        if len(levels) > MOST_GROUPS:
            levels = [max(levels, key=lambda level: everyone.weights @ outcome.is_at(level))]
            opening += " most often"
        parts = []
        for level in levels:
            cases, share = _cases_at(sample, level, everyone)
            parts.append(f"{level_in_prose(level)} in {cases} ({weighted}{share})")
        yield f"{opening} {joined(parts)}."
    else:
        centre, *spread = outcome.figures(everyone)
        statistic, around = "mean", f"SD {spread[0]}"
        if outcome.is_skewed:
            statistic, around = "median", f"interquartile range {spread[0]} to {spread[1]}"
        yield (
            f"In the {n} cases, the outcome had a {weighted}{statistic} of "
            f"{outcome.name.amount(centre)}{in_brackets(around, table)}."
        )


def _cases_at(sample: Sample, level: str, everyone: Group) -> tuple[str, str]:
    """Return the count and the percent of a `sample`'s cases at one `level` of the outcome."""
    cases, share = sample.outcome.share(sample.outcome.is_at(level), everyone)
    return count(cases), percents([share])[0]


def _follow_up(sample: Sample, table: str) -> Iterator[str]:
    """Yield the sentences on a survival model's events, person-time and median follow-up."""
    follow_up = FollowUp.of(sample.design)
    name = response_name(sample.record.about)
    total = f"{follow_up.person_time:,.0f}"
    if follow_up.person_time < 100:
        total = as_given(follow_up.person_time)
    person_time = f"a total follow-up of {total} units of time"
    if name.unit:
        person_time = f"{total} person-{name.unit} of follow-up"
    events = "1 event" if follow_up.events == 1 else f"{count(follow_up.events)} events"
    verb = "was" if follow_up.events == 1 else "were"
    yield f"There {verb} {events} in {person_time}{in_brackets(table)}."
    if not math.isnan(follow_up.median):
        median = as_given(follow_up.median)
        amount = name.amount(median) if name.unit else f"{median} units of time"
        yield f"The median follow-up was {amount} (reverse Kaplan–Meier estimate)."
    elif not np.any(sample.design.roles.get("entry", 0)):
        yield "Too few cases were censored for the median follow-up to be estimated."


def baseline(account: Account, survival: BaselineSurvival | None, cite: Citations) -> Iterator[str]:
    """Yield a sentence on a Cox model's baseline `survival`, from which a reader can predict."""
    if survival is None:
        return
    table = cite.name("baseline")
    if len(survival.by_stratum) > 1 or not survival.is_mean:
        if table:
            yield f"{table} gives the baseline survival, from which any case can be predicted."
        return
    (chances,) = survival.by_stratum.values()
    middle = (len(chances) - 1) // 2
    when = response_name(account.record.about).moment(survival.times[middle])
    sentence = (
        f"For a case with the mean linear predictor, the estimated survival at {when} was "
        f"{percents([chances[middle]])[0]}"
    )
    if table:
        sentence += f"; {table} gives other times, and shows how to predict for any case"
    yield f"{sentence}."
