"""Gathers the facts about a fit that its summary and reports state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._spelling import either, kw
from fdrmodels._version import VERSION
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.formula import termsets
from fdrmodels.design.origin import Imputation, counted
from fdrmodels.design.response import ResponseForm
from fdrmodels.fitting import tables
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.fit_warnings import fit_warnings, hollow_products
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation.assumptions import failed_assumptions
from fdrmodels.fitting.post_estimation.cautions import cautions
from fdrmodels.fitting.post_estimation.refusals import refusals
from fdrmodels.methods.method import joined, many
from fdrmodels.methods.preconditions import why_no_rank
from fdrmodels.methods.searches.exhaustive import NOTE

CENTRING = [  # the note, in Python and on the command line
    f"Products and powers use centred variables{where}; main effects keep their units."
    for where in (" (the means are in .centers)", "")
]
_MOST_NAMED = 20
_UNSTATED = ("n_jobs", "progress", "cov_type", "cov_kwds", "use_t", "lambdas")


def about(fit: Fit) -> FitMetadata:
    """The facts about a fit."""
    problem, plan, selection = fit.problem, fit.plan, fit.selection
    layout, origin = problem.layout, problem.origin
    levels = fit.family.response is ResponseForm.LEVELS  # of which none is the event
    options: dict[str, Any] = {
        name: value
        for name, value in {**plan.options, **selection.settled}.items()
        if isinstance(value, str | int | float) and name not in _UNSTATED
    }
    if "random_state" in plan.options:
        options["random_state"] = plan.runner.seed.entropy
    handling = _handling(fit)
    return FitMetadata(
        response=origin.response.label,
        event=str(origin.outcomes[1]) if origin.outcomes and not levels else None,
        request=origin.formula,
        method=plan.method.name,
        rule=plan.method.title,
        citation=plan.method.reference.citation,
        search=plan.method.route(options),
        options=options,
        m=problem.m,
        keep=[layout.label(term) for term in range(layout.n_keep)],
        nobs=problem.nobs,
        nobs_searched=fit.searched.nobs,
        dropped=origin.dropped,
        variance=str(selection.variance),
        variance_source=selection.variance.source.name,
        statistic=selection.statistic,
        taken=selection.taken,
        ending=str(selection.ending),
        variable_labels=dict(origin.variable_labels),
        value_labels=_value_labels(fit),
        offered=_offered(fit),
        unreliable=not fit.solution.converged
        or fit.estimates.penalised
        or not np.isfinite(fit.estimates.root).all()
        or not fit.estimates.stats["df_resid"] > 0,
        event_label=_event_label(fit),
        clusters=int(problem.cluster_df) + 1 if problem.clustered else 0,
        none_selected=not selection.terms,
        failed_checks=failed_assumptions(fit),
        cautions=cautions(fit),
        version=VERSION,
        by_hand=fit.by_hand,
        handling=handling,
        warnings=[*fit_warnings(fit), *hollow_products(fit)],
        notes=[
            *handling,
            *_data_notes(fit),
            *refusals(fit),
            *([NOTE] if selection.subsets is not None else []),
            *_open_to_challenge(fit),
            *_term_notes(fit),
            *filter(None, [plan.method.caveat.format(msfdr=kw("method", "msfdr"))]),
        ],
    )


def _offered(fit: Fit) -> str:
    """A sentence that says what the candidates were."""
    layout, labeller = fit.problem.layout, fit.problem.origin.labeller
    terms = layout.terms[layout.n_keep :]
    alone = (terms >= 0).sum(axis=1) == 1
    powers = int((~alone & ((terms == terms[:, :1]) | (terms < 0)).all(axis=1)).sum())
    products, mains = len(terms) - int(alone.sum()) - powers, terms[alone, 0]
    curves = np.isin(np.flatnonzero(alone) + layout.n_keep, layout.lines[:, 0])
    counts = {"product": products, "power": powers, "curve": int(curves.sum())}
    mains = mains[~curves]
    names = [many(len(mains), "variable")]
    if len(mains) <= _MOST_NAMED:
        names = [labeller.factor(layout.variables[number].factor.label) for number in mains]
    others = [many(n, kind) for kind, n in counts.items() if n]
    if not names or not others:
        return f"The candidates were {joined(names or others)}." if len(terms) > 1 else ""
    return f"The candidates were {joined(names)}, with {joined(others)}."


def _value_labels(fit: Fit) -> dict[str, Mapping[Any, str]]:
    """Value labels for the strata and the model's variables; a binary number's may be blank."""
    design, found = fit.problem.design, {}
    known, strata = design.origin.value_labels, design.origin.roles.get("strata")
    for variable in fit.final.layout.variables:
        name = variable.factor.sources[0][0]
        if name in known and variable.levels is not None:
            found[name] = {v: known[name][v] for v in variable.levels if v in known[name]}
        elif variable.levels is None and not variable.factor.code:
            values = design.sample.input_values(variable.factor.sources[0])
            labels = known.get(name, {})
            if len(set(values[:50])) <= max(len(labels), 2):  # a cheap check before the full pass
                seen = np.unique(values[~np.isnan(values)]).tolist()
                if len(seen) == 2 or set(seen) <= set(labels):
                    found.setdefault(name, {value: labels.get(value, "") for value in seen})
    return found | ({strata: known[strata]} if strata and strata in known else {})


def _event_label(fit: Fit) -> str | None:
    origin = fit.problem.origin
    labels = {} if origin.response.code else origin.value_labels.get(origin.response.label, {})
    if origin.outcomes is None:
        return labels.get(1) if fit.family.response is ResponseForm.EVENT else None
    event = origin.outcomes[1]
    return None if fit.family.response is ResponseForm.LEVELS else labels.get(event, str(event))


def _handling(fit: Fit) -> list[str]:
    """Notes on subsets, missing values and hierarchy, which a methods paragraph states too."""
    origin, notes = fit.problem.origin, []
    if origin.subset is not None:
        notes.append(f"A subset of {origin.subset:,} of the {origin.n_rows:,} rows was analysed.")
    if origin.fills:
        notes.append(f"Missing values were replaced by the mean in {listing(origin.fills)}.")
    if imputation := fit.fitted.origin.imputation:
        notes += _imputed(imputation, len(fit.problem.design), origin.labeller.name)
    if origin.missing == "pairwise":
        notes.append("Missing values were deleted pairwise; n is the smallest pairwise count.")
    if len(fit.problem.layout.requires):
        notes.append("A product or power could enter only after its parts.")
    return notes


def _imputed(facts: Imputation, rows: int, label: Callable[[str], str]) -> list[str]:
    """What was missing, how it was filled, and what that assumes."""
    incomplete = len(np.unique(np.concatenate(list(facts.gaps.values()))))
    ranked = sorted(facts.gaps, key=lambda name: (-len(facts.gaps[name]), name))
    counts = [
        f"{label(name)} ({len(facts.gaps[name]):,})" for name in ranked if len(facts.gaps[name])
    ]
    remade = [label(name) for name in ranked if not len(facts.gaps[name])]
    said = []
    if counts:
        said.append(
            f"Values were missing in {incomplete:,} of the {rows:,} rows "
            f"({incomplete / rows:.0%}): {listing(counts, 30)}."
        )
    if remade:
        said.append(f"Each imputation has its own values of {joined(remade)} throughout.")
    if facts.seed is None:
        said.append(f"The {facts.count} imputations were supplied with the data.")
    else:
        extra = f", and from {joined(list(map(label, facts.auxiliary)))}" if facts.auxiliary else ""
        said.append(
            f"They were imputed {facts.count} times (seed {facts.seed}), from the outcome and the "
            f"other variables{extra}, by chained equations that are compatible with the model of "
            "the outcome: predictive mean matching for numbers, and logistic regression for levels."
        )
    if facts.knows_model:
        said.append("For the final estimates they were drawn again, to suit the selected model.")
    return [
        " ".join(said),
        "Tests and estimates were pooled by Rubin's rules, and measures of fit were averaged. "
        "This assumes that values are missing at random: given what was observed, the chance of "
        "a gap does not depend on the missing value.",
    ]


def _data_notes(fit: Fit) -> list[str]:
    origin = fit.problem.origin
    notes = list(origin.notes)
    if origin.dropped:
        causes = counted(origin.causes)
        rows = "1 row was" if origin.dropped == 1 else f"{origin.dropped:,} rows were"
        notes.append(f"{rows} dropped before the search, for missing or unusable values: {causes}.")
    if fit.problem.surveyed:
        notes.append(
            "Sampling weights leave no true likelihood, so there is no AIC or BIC. The standard "
            "errors allow for the weights and any clusters, but not for strata."
        )
    if origin.stored_weight:
        notes.append(
            f"Cases are weighted by {origin.roles['freq_weights']}, the weight stored in the "
            f"data file. {kw('freq_weights', False)} turns that off."
        )
    return notes


def _open_to_challenge(fit: Fit) -> Iterator[str]:
    """Terms that entered at a large p-value, and products that are in without their parts."""
    layout, found = fit.problem.layout, fit.selection
    entries = {move.term: np.exp(move.log_p) for move in found.moves[: found.taken] if move.enters}
    large = [f"{layout.label(t)} (p = {p:.2g})" for t, p in entries.items() if p > 0.05]
    if large and fit.plan["max_p"]:
        yield (
            f"Entered at a p-value over 0.05: {listing(large)}. The threshold loosens when most "
            f"candidates look real. {kw('max_p', 0.05)} forbids that."
        )
    pairs = termsets.parts_of(layout.terms, np.array(found.terms, dtype=int))
    inside = [*range(layout.n_keep), *found.terms]
    absent = pairs[~np.isin(pairs[:, 1], [*inside, *layout.spanned_by(inside)])]
    if len(absent) and fit.plan.method.selects and not len(layout.requires):
        products, parts = (listing(map(layout.label, dict.fromkeys(own))) for own in absent.T)
        yield (
            f"The model has {products} without {parts}, so it depends on where the variables are "
            f"centred. {kw('hierarchy', True)} admits a product only after its parts."
        )


def _curve_notes(fit: Fit) -> Iterator[str]:
    """How to read the coefficients of the model's curves."""
    if any(is_curve(variable.factor) for variable in fit.final.layout.variables):
        plot = either("plot('effects')", "--report")
        yield (
            "A curve is a straight line with two bends, and its variable's line, square and bends "
            f"have meaning only together. {plot} draws them as one."
        )


def _flat_level_notes(fit: Fit) -> Iterator[str]:
    """For each of the model's products with a factor, the levels that have no slope in it."""
    layout = fit.final.layout
    for term, numbers in enumerate(layout.terms):
        for variable in (layout.variables[number] for number in numbers if number >= 0):
            if variable.flat:
                yield (
                    f"{layout.label(term)} gives no slope where {variable.factor.label} is "
                    f"{listing(map(str, variable.flat))}, since its variable never varies there."
                )


def _term_notes(fit: Fit) -> list[str]:
    layout, notes = fit.problem.layout, []
    if len(layout.centred):
        notes.append(either(*CENTRING))
    if not layout.intercept and fit.family.wording.no_intercept:
        notes.append(fit.family.wording.no_intercept)
    if len(layout.multiplied) and not (
        layout.centered or fit.family.has_constant(layout.intercept)
    ):
        notes.append("Products and powers use the variables as they stand, with no centring.")
    columns = set(fit.solution.columns)
    terms = layout.owners(fit.solution.columns)
    notes += [*_curve_notes(fit), *_flat_level_notes(fit)]
    whole = [c for term in terms for c in range(*layout.starts[term : term + 2])]
    for curve, line in layout.lines.tolist():
        if curve in terms and line in terms and not layout.is_product(curve):
            whole.remove(layout.starts[curve])  # the curve's slope, which is the line's coefficient
    if aliased := [layout.column_name(c) for c in whole if c not in columns]:
        notes.append(
            f"Aliased with other columns, and so without a coefficient: {listing(aliased)}."
        )
    state, outside, _, df = tables.excluded_tests(fit.searched, fit.plan, fit.selection)
    stuck = np.setdiff1d(outside[df == 0], layout.spanned_by(terms))
    if not state.exhausted() and len(stuck):
        named = [
            f"{layout.label(t)} ({why_no_rank(fit.searched, state.span, t)})" for t in stuck[:4]
        ]
        more = (
            f" and {len(stuck) - 4:,} more{either('; see .excluded', '')}" if len(stuck) > 4 else ""
        )
        notes.append(f"Could not enter: {'; '.join(named)}{more}.")
    return notes
