"""Run SPSS's METHOD blocks, each of which starts from the model that the last one left.

The blocks run on the whole problem, which has the terms of every block as candidates. Terms go by
their numbers in it. A block that selects gets a smaller problem of its own, in which the terms
left by earlier blocks are kept, so that an FDR rule counts only that block's candidates.

ENTER blocks followed by at most one search are an ordinary fit with kept terms, and are recorded
as one. Any other series of blocks gets a `ChainRecord`, which offers less.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn, cast

import numpy as np

from fdrmodels._errors import FDRModelsError, joined, listing
from fdrmodels.families.linear.problem import LinearProblem
from fdrmodels.families.problem import Problem
from fdrmodels.fitting import describe, tables
from fdrmodels.fitting.describe import stated_options
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation.discoveries import Discovery, discoveries
from fdrmodels.methods.method import Plan, many
from fdrmodels.methods.preconditions import why_no_rank
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.stepwise import BLOCKS
from fdrmodels.methods.variance import ErrorVariance, VarianceSource
from fdrmodels.reporting.spss_tables.history import History, Stage, SyntaxRecord, stages_of
from fdrmodels.search.sources import Dense
from fdrmodels.search.states import Move, State

# The options that are the same in every block.
_SHARED_OPTIONS = ("q", "p_enter", "p_remove", "f_enter", "f_remove", "tolerance", "test")


class SizeLimits(NamedTuple):
    """The fewest and the most terms that the steps of a selecting block may leave in the model."""

    fewest: float = 0
    most: float = np.inf


@dataclass(frozen=True)
class PlannedBlock:
    """One METHOD block, ready to run.

    Attributes
    ----------
    terms
        The numbers of the block's terms, in the problem that has the terms of every block.
    plan
        The method and options that select among the terms. None for ENTER and REMOVE.
    removes
        Whether the block is a REMOVE, which takes its terms out with no test.
    sizes
        The limits on the model's size while the block selects.
    """

    terms: Sequence[int]
    plan: Plan | None = None
    removes: bool = False
    sizes: SizeLimits = SizeLimits()


@dataclass(kw_only=True)
class BlockRecord(SyntaxRecord):
    """The results of ENTER blocks, treated as kept terms, and at most one search after them.

    Attributes
    ----------
    notes
        Remarks that the summary adds to those of the fit itself.
    """

    notes: list[str]

    @cached_property
    def about(self) -> FitMetadata:
        """The facts that an SPSS regression's summary states, such as its method, sizes and notes.

        They are computed once, and include the remarks made while its METHOD blocks ran.
        """
        return self._describe_blocks()

    def _describe_blocks(self) -> FitMetadata:
        """Return the facts that an SPSS regression's summary states, such as its method and sizes.

        The remarks made while its METHOD blocks ran are added to the fit's own notes.
        """
        facts = describe.about(self.fit)
        return replace(facts, notes=[*facts.notes, *self.notes])


@dataclass(kw_only=True)
class ChainRecord(BlockRecord):
    """The results of METHOD blocks that are not just ENTER blocks followed by one search.

    The fit's path has every move of every block, those made with no test included.

    Attributes
    ----------
    forced
        The numbers of the terms that are in the final model because an ENTER block says so.
    offered
        The numbers of the candidates of all the selecting blocks.
    accounts
        What each block did, in words.
    """

    forced: Sequence[int]
    offered: Sequence[int]
    accounts: Sequence[str]

    def _labels(self, terms: Iterable[int]) -> list[str]:
        """Return the label, as a formula spells it, of each of `terms`, indices of model terms."""
        return list(map(self.fit.problem.layout.label, terms))

    def _selected_terms(self) -> list[int]:
        """Return the indices of the final model's terms that no SPSS ENTER block forced in."""
        return [term for term in self.fit.selection.terms if term not in self.forced]

    def _describe_blocks(self) -> FitMetadata:
        """Return the facts that a summary states of a regression run as several SPSS METHOD blocks.

        Such facts are its method, sizes and notes. The candidate terms are counted over all the
        stepwise blocks, and a sentence says what each block did. A term is reported as always kept
        only if ENTER forced it in, and it is in every one of the models (1, 2, ...) that SPSS's
        tables list.
        """
        facts = super()._describe_blocks()
        stages = self.history.stages
        kept = [term for term in self.forced if all(term in stage.terms for stage in stages)]
        return replace(
            facts, m=len(self.offered), keep=self._labels(kept), accounts=self.accounts, offered=""
        )

    @property
    def selected(self) -> list[str]:
        """The labels of the final model's terms, less those that an SPSS ENTER block forced in."""
        return self._labels(self._selected_terms())

    @property
    def candidates(self) -> Sequence[str]:
        """The labels of the terms that an SPSS regression's stepwise blocks could choose."""
        return self._labels(self.offered)

    @cached_property
    def discoveries(self) -> list[Discovery]:
        """The evidence for each term that the stepwise METHOD blocks of an SPSS regression chose.

        Each entry has the probability that the term is a real effect, the unselected terms that the
        data cannot tell from it, its robust p-value, and any reason to distrust it. The candidate
        terms of all those blocks count together. Terms that ENTER forced in have no entry.
        """
        terms = self._selected_terms()
        is_offered = np.isin(np.arange(self.fit.problem.m), self.offered)
        return discoveries(self.fit, terms, is_offered)

    def search(self, purpose: str) -> NoReturn:
        """Raise, since a model from several SPSS METHOD blocks has no one search to repeat.

        Other results return their stepwise search here, for methods such as cross-validation to
        rerun. `purpose`, which says what the search is wanted for, is ignored.
        """
        raise FDRModelsError(
            "at(), p_to_enter_schedule(), conditional selective_inference(), stability(), "
            "validate() and calibrate() cover one search, and this model comes from a series of "
            "METHOD blocks. Put the ENTER blocks first, and the other variables in one selecting "
            "block."
        )


@dataclass
class _PairwisePart(LinearProblem):
    """One block's linear problem under PAIRWISE deletion.

    It reuses the correlations and the number of cases of the whole command, since under pairwise
    deletion those depend on every variable listed.

    Attributes
    ----------
    whole
        The problem with the terms of every block.
    columns
        The positions, among the columns of `whole`, of this problem's columns.
    """

    whole: Problem
    columns: list[int]

    @cached_property
    def _pairwise(self) -> tuple[Dense, float]:
        """The response and predictors of one SPSS METHOD block under PAIRWISE, and the sample size.

        Both come from the whole command, since under pairwise deletion the correlations and the
        number of cases depend on every variable listed. Only this block's columns are kept.
        """
        source = cast(Dense, self.whole.source)
        columns = self.columns
        unscaled = source.matrix[columns] * source.norms[columns, None]
        means = source.means[columns]
        norms = source.norms[columns]
        block_source = Dense(source.y, source.y_mean, source.total_weight, means, norms, unscaled)
        return block_source, self.whole.nobs


def _block_problem(whole: Problem, kept: list[int], offered: list[int]) -> Problem:
    """Return the data and candidate terms for one METHOD block of an SPSS regression.

    `whole` has the response and design matrix for the terms of all the blocks, and the result is
    the same with only some of them. The `kept` terms are always in the model, and the `offered`
    ones are its only candidates. Both are indices in `whole`. The result numbers them from 0, in
    the order ``kept + offered``.
    """
    terms = kept + offered
    pairs = []
    for pair in whole.layout.requires:
        if set(pair) <= set(terms):
            pairs.append([terms.index(term) for term in pair])
    requires = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    layout = replace(
        whole.layout, terms=whole.layout.terms[terms], n_keep=len(kept), requires=requires
    )
    if whole.origin.missing != "pairwise" or whole.origin.imputation:
        return whole.changed(partial(replace, layout=layout))
    starts = whole.layout.starts
    columns: list[int] = []
    for term in terms:
        columns += range(starts[term], starts[term + 1])
    return _PairwisePart(replace(whole.rows, layout=layout), whole.family, whole, columns)


class _Step(NamedTuple):
    """One term's entry or removal, as a row of the path that joins all of a command's blocks.

    Attributes
    ----------
    move
        The term, by its number in the whole problem, with its direction and test.
    p_to_enter
        The threshold that the move was held to; NaN for a move with no test.
    qvalue
        The least q that would make the move; NaN where the method has no q.
    block
        The number of the METHOD block, from 1.
    """

    move: Move
    p_to_enter: float
    qvalue: float
    block: int


class _Chain:
    """The model of one command as its METHOD blocks run in turn, with a log of what each does.

    Attributes
    ----------
    whole
        The problem with the terms of every block. All term numbers below are its own.
    tolerance
        The least share of a term's variance that the others must leave unexplained for it to enter.
    inside
        The terms that are in the model at present, in order of entry.
    forced
        The terms that an ENTER block put in, and that no later block has removed or put to a test.
    offered
        The candidates of the selecting blocks so far, repeats included.
    stages
        The numbered models, as SPSS lists them.
    steps
        Every entry and removal of a single term.
    searches
        The fit of each selecting block, on that block's own problem.
    accounts
        What each block did, in words.
    notes, warnings
        Remarks for the summary, and warnings to give.
    """

    def __init__(self, whole: Problem, tolerance: float) -> None:
        self.whole = whole
        self.tolerance = tolerance
        self.inside: list[int] = []
        self.forced: set[int] = set()
        self.offered: list[int] = []
        self.stages: list[Stage] = []
        self.steps: list[_Step] = []
        self.searches: list[Fit] = []
        self.accounts: list[str] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def _in_words(self, terms: Sequence[int]) -> str:
        """Return `terms`, indices of model terms, as names in a sentence; "nothing" for none."""
        return joined(list(map(self.whole.readable, terms))) or "nothing"

    def _move_untested(self, number: int, terms: list[int]) -> None:
        """Toggle each of `terms` with no test: remove it if it is in the model, or else enter it.

        `terms` are indices, and the model is the one that this object holds while an SPSS
        regression's METHOD blocks run. Each change is logged as a step of block `number`, counted
        from 1.
        """
        state = self.whole.state(self.tolerance, terms=self.inside)
        if len(self.whole.layout.parts) == len(self.whole.layout.terms):  # a column for each term
            state.span.tolerance = 0.0  # the terms passed the tolerance check in another order
        for term in terms:
            move = state.remove(term) if term in self.inside else state.enter(term)
            if move is not None:
                untested = replace(move, statistic=np.nan, log_p=np.nan)
                self.steps.append(_Step(untested, np.nan, np.nan, number))
        self.inside = list(state.span.terms)

    def enter(self, number: int, block: PlannedBlock) -> None:
        """Run an SPSS ENTER `block`: add to the model, untested, its terms that pass the tolerance.

        This object's model and log of steps are updated, and `number` counts the METHOD blocks from
        1. A term that stays out, as too collinear with the rest, gives a warning. Raises if the
        terms would leave no residual degrees of freedom.
        """
        state = self.whole.state(self.tolerance, protect=True, terms=self.inside)
        new_terms = [term for term in block.terms if term not in self.inside]
        entered = state.enter_block(new_terms)  # in the order in which SPSS would take them
        if state.df_resid < 1:
            raise FDRModelsError(
                f"{self.whole.nobs:,.6g} cases are too few for the variables of block {number}, "
                "which leave no residual degrees of freedom. Enter fewer."
            )
        for term in new_terms:
            if term not in entered:
                self._warn_not_entered(state, term)
        self._move_untested(number, [term for term in new_terms if term in entered])
        self.forced.update(term for term in block.terms if term in self.inside)
        if entered:
            self.stages.append(Stage(number, "Enter", entered, (), self.inside, block.terms))
        self.accounts.append(f"Block {number} entered {self._in_words(entered)}, with no test.")

    def _warn_not_entered(self, state: State, term: int) -> None:
        """Add to this object's warnings one that says why SPSS's METHOD=ENTER left a term out.

        `term` is its index, and `state` is the fitted model that it could not join, as when it is
        constant or collinear with that model's terms.
        """
        cause = why_no_rank(self.whole, state.span, term)
        if cause.aliased or cause.constant:
            reason = str(cause)
        else:
            reason = "not estimable beside the rest of the model"
        self.warnings.append(
            f"{self.whole.layout.label(term)} was not entered, because of the tolerance limit "
            f"{self.tolerance:g}: it is {reason}."
        )

    def remove(self, number: int, block: PlannedBlock) -> None:
        """Run an SPSS REMOVE `block`: take its terms out of the model, with no test.

        This object's model and log of steps are updated, and `number` counts the METHOD blocks from
        1. As in SPSS, a first block enters its terms beforehand.
        """
        if number == 1:
            self.warnings.append(
                "REMOVE is the first block, so, as in SPSS, its variables were first entered. Put "
                "an ENTER block before it."
            )
            self.enter(number, block)
        leaving = [term for term in block.terms if term in self.inside]
        self._move_untested(number, leaving)
        self.forced -= set(leaving)
        if leaving:
            self.stages.append(Stage(number, "Remove", (), leaving, self.inside, block.terms))
        self.accounts.append(f"Block {number} removed {self._in_words(leaving)}, with no test.")

    def select(self, number: int, block: PlannedBlock, plan: Plan) -> None:
        """Run an SPSS regression's stepwise METHOD `block`, starting from the model so far.

        `plan` is the selection method with its options, and `number` counts the blocks from 1. This
        object's model, log of steps and warnings are updated. Some of the block's terms may be in
        the model already. A method that can resume from a model, such as stepwise, may remove
        those. Any other method keeps them, and a note in the summary says so.
        """
        resume = plan.method.resume
        already_in = [term for term in block.terms if term in self.inside]
        if resume:
            offered = list(block.terms)
        else:
            offered = [term for term in block.terms if term not in already_in]
            if already_in:
                names = self._in_words(already_in)
                self.notes.append(f"In block {number}, {names} stayed in from before.")
        kept = [term for term in self.inside if term not in offered]
        whole_numbers = kept + offered
        problem = _block_problem(self.whole, kept, offered)
        problem.pool = replace(problem.pool, fewest=block.sizes.fewest, most=block.sizes.most)
        if resume:
            selection = resume(problem, plan, [whole_numbers.index(term) for term in already_in])
        else:
            selection = plan.method.search(problem, plan)
        fit = Fit(problem, problem, problem, plan, selection)
        self._follow_search(number, fit, whole_numbers, offered)
        self.searches.append(fit)
        self.warnings += selection.warnings
        if selection.unrefused:
            self.warnings.append(f"Block {number} refused no step: {selection.ending}.")
        self.accounts.append(" ".join(_describe_search(number, fit)))

    def _follow_search(
        self, number: int, fit: Fit, whole_numbers: list[int], offered: list[int]
    ) -> None:
        """Apply the steps of one SPSS METHOD block's search to this object's model, and log them.

        `number` counts the blocks from 1. `fit` is the finished search, which saw only the block's
        terms and those already in the model, under indices of its own. ``whole_numbers[term]`` is
        such a term's index among those of the whole command, and `offered` has the block's
        candidates by those indices. The terms that a backward search starts from are first entered
        with no test.
        """
        selection = fit.selection
        stages = list(stages_of(fit, number, whole_numbers, self.inside, offered))
        at_start = [whole_numbers[term] for term in selection.start]
        entered_first = [term for term in at_start if term not in self.inside]
        if entered_first and stages[0].method == "Enter":
            stages[0] = self._in_order_of_entry(stages[0], entered_first)
        self._move_untested(number, entered_first)
        qvalues = tables.least_levels(fit.whole)
        moves = selection.moves[: selection.taken]
        for move, p_to_enter, qvalue in zip(moves, selection.p_to_enter, qvalues):
            renumbered = replace(move, term=whole_numbers[move.term])
            self.steps.append(_Step(renumbered, p_to_enter, qvalue, number))
        if stages:
            self.inside = list(stages[-1].terms)
        self.forced -= set(offered)
        self.offered += offered
        self.stages += stages

    def _in_order_of_entry(self, stage: Stage, terms: list[int]) -> Stage:
        """Return a backward search's first model, with `terms` in the order of SPSS's METHOD=ENTER.

        `stage` is that model's entry in SPSS's table of variables entered and removed, and `terms`
        are the indices of those that it enters. SPSS lists them as ENTER would take them. `stage`
        is returned as it is if ENTER would leave any of them out.
        """
        state = self.whole.state(self.tolerance, protect=True, terms=self.inside)
        entered = state.enter_block(sorted(terms))
        if set(entered) == set(terms):
            return replace(stage, entered=entered)
        return stage

    def as_single_fit(self, enter: Plan, history: History) -> BlockRecord:
        """Return the results of SPSS ENTER blocks, and at most one stepwise block after them.

        They are stored as one ordinary selection, in which the entered terms are always kept.
        `enter` is the method of forced entry with its options, which is used if no block selected.
        `history` has the models (1, 2, ...) that SPSS's tables list.
        """
        if self.searches:
            (search,) = self.searches
            problem = search.problem
            plan = search.plan
            selection = search.selection
        else:
            problem = _block_problem(self.whole, self.inside, [])
            plan = enter
            selection = plan.method.search(problem, plan)
        selection = replace(selection, warnings=self.warnings, unrefused=False)
        fit = Fit(problem, problem, problem, plan, selection)
        return BlockRecord(fit, history=history, notes=self.notes)

    def as_chain(self, enter: Plan, history: History) -> ChainRecord:
        """Return the results of any series of SPSS METHOD blocks, with their steps joined in order.

        They hold the final model, which terms were forced in or were candidates, and what each
        block did. `enter` is the method of forced entry with its options, and `history` has the
        models (1, 2, ...) that SPSS's tables list.
        """
        plan = self._joined_plan(enter)
        selection = self._joined_selection()
        return ChainRecord(
            Fit(self.whole, self.whole, self.whole, plan, selection),
            history=history,
            notes=[*self.notes, *self.accounts],
            forced=[term for term in self.inside if term in self.forced],
            offered=list(dict.fromkeys(self.offered)),
            accounts=self.accounts,
        )

    def _joined_plan(self, enter: Plan) -> Plan:
        """Return one method, with options, to describe all an SPSS regression's METHOD blocks.

        It is for the summary. Its title names each stepwise block's method and number of candidate
        terms, and its options are those, such as the thresholds, that the blocks share. `enter` is
        the method of forced entry with its options, which is named if no block selected.
        """
        plans = [fit.plan for fit in self.searches] or [enter]
        titles = ", ".join(dict.fromkeys(plan.method.title for plan in plans))
        title = f"{titles}, block by block"
        if self.searches:
            title += f" (m = {listing(fit.problem.m for fit in self.searches)})"
        first = plans[0].method
        method = replace(BLOCKS, title=title, reference=first.reference, caveat=first.caveat)
        options: dict[str, object] = {}
        for fit in self.searches:
            options.update(fit.plan.options)
            options.update(fit.selection.settled)
        options.update(enter.options)
        shared = {name: value for name, value in options.items() if name in _SHARED_OPTIONS}
        return replace(plans[0], method=method, options=shared)

    def _joined_selection(self) -> Selection:
        """Return every entry and removal in an SPSS regression's METHOD blocks, as one search.

        Each step has its test, its p-to-enter threshold, its q-value and its block's number. The
        warnings of all the blocks come with them.
        """
        selections = [fit.selection for fit in self.searches]
        variance = ErrorVariance()
        statistic = ""
        if selections:
            variance = selections[0].variance
            statistic = selections[0].statistic
        if any(selection.variance.value is not None for selection in selections):
            variance = ErrorVariance(source=VarianceSource.BY_BLOCK)
        return Selection(
            [step.move for step in self.steps],
            len(self.steps),
            [step.p_to_enter for step in self.steps],
            Ending(End.LAST_BLOCK),
            variance,
            statistic=statistic,
            columns={
                "qvalue": np.array([step.qvalue for step in self.steps], float),
                "block": np.array([step.block for step in self.steps], int),
            },
            warnings=self.warnings,
        )


def _describe_search(number: int, fit: Fit) -> Iterator[str]:
    """Yield the sentences that say what a stepwise SPSS METHOD block chose and why it stopped.

    `number` counts the blocks from 1, and `fit` is the result of that block's selection.
    """
    selection = fit.selection
    path = tables.by_step(tables.path_columns(fit.searched, fit.whole, []))
    readable = fit.problem.origin.labeller.term
    chosen = joined(list(map(readable, fit.selected))) or "nothing"
    yield f"Block {number} had {many(fit.problem.m, 'candidate')}, and selected {chosen}."
    yield fit.plan.method.sentence(fit.plan.method, stated_options(fit))
    if fit.plan["removal"] and fit.plan.method.resume:
        yield f"Test for removal: {fit.plan['removal']}."
    if selection.variance.value is not None:
        yield f"Error variance: {selection.variance}."
    if selection.steps is not None and selection.taken < len(path):
        refused = path.iloc[selection.taken]
        comparison = f"p = {refused.pvalue:.3g} against {refused.p_to_enter:.3g}"
        yield f"Next came {readable(refused.term)}, with {comparison}."
    else:
        yield f"It ended because {selection.ending}."


def _is_ordinary_fit(blocks: Sequence[PlannedBlock]) -> bool:
    """Say whether SPSS METHOD `blocks` amount to forced terms and at most one search after them.

    Every block but the last must be an ENTER. The last may not be a REMOVE, nor a stepwise search
    that could remove a term which an earlier block entered.
    """
    *earlier, last = blocks
    if last.removes or any(block.plan or block.removes for block in earlier):
        return False
    if last.plan is None or not last.plan.method.resume:
        return True
    last_terms = set(last.terms)
    return all(last_terms.isdisjoint(block.terms) for block in earlier)


def run(whole: Problem, blocks: Sequence[PlannedBlock], enter: Plan) -> BlockRecord:
    """Run an SPSS regression's METHOD `blocks` in turn, and return the final model and its steps.

    Each block starts from the model that the last one left. `whole` has the response and design
    matrix for the terms of all the blocks. `enter` is the method of forced entry with its options,
    and gives the tolerance for collinearity.
    """
    chain = _Chain(whole, enter["tolerance"])
    for number, block in enumerate(blocks, 1):
        if block.plan is not None:
            chain.select(number, block, block.plan)
        elif block.removes:
            chain.remove(number, block)
        else:
            chain.enter(number, block)
    history = History(whole, chain.tolerance, chain.stages, blocks[0].terms)
    if _is_ordinary_fit(blocks):
        return chain.as_single_fit(enter, history)
    return chain.as_chain(enter, history)
