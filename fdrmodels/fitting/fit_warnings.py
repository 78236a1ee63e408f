"""What the user must be warned of about a fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._spelling import kw
from fdrmodels.design.data.data_warnings import identifiers, offered_groups
from fdrmodels.design.formula import termsets
from fdrmodels.families.estimates import Solution
from fdrmodels.families.problem import TOLERANCE
from fdrmodels.fitting.fit import Fit
from fdrmodels.search.span import Span

_ENOUGH_CLUSTERS = 20


def fit_warnings(fit: Fit) -> list[str]:
    """The warnings about the data, the search and the estimates."""
    layout, solution = fit.problem.layout, fit.solution
    design = fit.problem.design
    found = [
        *design.origin.warnings,
        *identifiers(design.sample, fit.selection.terms),
        *_groups_offered(fit),
        *_few_clusters(fit),
        *fit.selection.warnings,
    ]
    if fit.selection.unrefused and not fit.by_hand:
        found.append(f"The rule refused no step; the search ended because {fit.selection.ending}.")
    if lost := set(fit.selection.terms) - set(layout.owners(solution.columns)):
        found.append(
            f"No coefficient for {listing(map(layout.label, sorted(lost)))}: constant, or "
            "aliased with other terms, on the rows that were fitted."
        )
    if solution.estimates.penalised:
        plain = fit.fitted.solve(fit.selection.terms, fit.plan["tolerance"])
        cause = (
            f"Separation by {_separating(fit, plain)}" if plain.separated else "A model this large"
        )
        found.append(f"{cause} leaves no unpenalised fit; params are the lasso's own.")
    elif not solution.converged:
        terms = listing(fit.selected[::-1]) or "the kept terms"
        found.append(
            f"The fit did not converge, with {terms} (latest first). Check those terms for "
            "extreme values, or try the family's usual link."
        )
    found += [*_without_estimates(fit), *_without_errors(fit)]
    return found if fit.plan.robust else [*found, *fit.fitted.diagnostics.warnings(solution)]


def _separating(fit: Fit, solution: Solution) -> str:
    """The terms with an infinite coefficient; or if none has, those with an inestimable one."""
    layout, slopes = fit.problem.layout, solution.estimates.params[fit.fitted.constants :]
    blamed = np.isinf(slopes) if np.isinf(slopes).any() else np.isnan(slopes)
    columns = np.repeat(solution.columns, len(fit.final.equations) or 1)
    return listing(map(layout.label, layout.owners(columns[blamed])))


def _without_estimates(fit: Fit) -> Iterator[str]:
    """A warning that says which coefficients are infinite or not estimable, and why."""
    params, layout = fit.estimates.params, fit.final.layout
    if fit.estimates.limit is None:
        return
    names = np.array(fit.final.names)
    infinite, unknown = listing(names[np.isinf(params)]), listing(names[np.isnan(params)])
    if separated := sum(part.separated for part in fit.solution.parts) * (
        not fit.solution.separated
    ):
        yield (
            f"Separation in {separated} of the {len(fit.solution.parts)} imputations leaves no "
            f"pooled estimate of {listing(names[~np.isfinite(params)])}. Merge levels, or leave "
            "the term out."
        )
        return
    if not fit.solution.separated:
        yield f"Not estimable: {unknown}. The cases that the model compares never differ in it."
        return
    said = [f"Separation: {_separating(fit, fit.solution)} predicts some outcomes perfectly."]
    said += [f"Infinite, and so without a standard error: {infinite}."] if infinite else []
    said += [f"Not estimable: {unknown}."] if unknown else []
    if np.isfinite(params).any():
        said.append("The other estimates and their tests hold, and come from the other cases.")
    degrees = (layout.parts[fit.final.slope_columns] >= 0).sum(axis=1)
    spoilt = degrees[~np.isfinite(params[fit.final.first_slope :])]
    if len(layout.centred) and (spoilt > 1).any() and (spoilt == 1).any():
        said.append(
            f"Centring spreads a product's empty cell to its parts; {kw('center', False)} "
            "confines it."
        )
    said.append("Tabulate the term against the response; merge levels, or leave it out.")
    yield " ".join(said) + fit.family.wording.separation


def _without_errors(fit: Fit) -> Iterator[str]:
    """Warnings that robust errors or the overall test are missing, or ignore the clusters."""
    estimates, stats = fit.estimates, fit.estimates.stats
    unit = "cluster" if "cluster" in estimates.cov_type or fit.fitted.clustered else "case"
    if (thin := estimates.unsupported(np.eye(len(estimates.beta)))).any():
        yield (
            f"No robust standard error for {listing(np.array(fit.final.names)[thin])}: the "
            f"estimate rests on a single {unit}, which shows nothing of how {unit}s vary. Merge "
            "such a level with another, or do not interpret its coefficient."
        )
    elif np.isnan(stats.get("wald_f", 0)):
        yield (
            f"There is no overall test: too few {unit}s carry the {stats['df_model']:.0f} "
            "coefficients for a robust one. Test fewer terms at a time."
        )
    if fit.plan["cov_type"] and "cluster" not in estimates.cov_type and fit.fitted.clustered:
        yield (
            f"With {kw('cov_type', fit.plan['cov_type'])} the standard errors ignore the clusters "
            f"of {kw('groups')}, and are probably too small. Leave it out."
        )


def _few_clusters(fit: Fit) -> list[str]:
    count = min(fit.searched.cluster_df, fit.fitted.cluster_df) + 1
    if count >= _ENOUGH_CLUSTERS:
        return []
    return [
        f"With only {count:.0f} clusters, cluster-robust tests are rough and have little power; "
        f"they want about {_ENOUGH_CLUSTERS}. To compare rows within clusters, drop "
        f"{kw('groups')} and put the clusters in {kw('keep')} as a factor."
    ]


def _groups_offered(fit: Fit) -> list[str]:
    """A warning if the clusters in `cov_kwds` are also among the candidates."""
    keywords, design = fit.plan["cov_kwds"], fit.problem.design
    if not isinstance(keywords, dict) or np.ndim(keywords.get("groups", 0)) != 1:
        return []
    rows = design.in_memory(kw("cov_type"))
    return list(offered_groups(rows, rows.trim(keywords["groups"], "groups")))


def hollow_products(fit: Fit) -> list[str]:
    """A warning of selected products that are only a weighted sum of their parts."""
    layout, hollow = fit.searched.layout, []
    pairs = termsets.parts_of(layout.terms, np.array(fit.selection.terms, dtype=int))
    for term in dict.fromkeys(pairs[:, 0].tolist()):
        span = Span(fit.searched.source, layout.starts, TOLERANCE)
        for part in pairs[pairs[:, 0] == term, 1]:
            span.add(part)
        hollow += [] if len(span.add(term)) else [layout.label(term)]
    if not hollow:
        return []
    return [
        f"No interaction lies behind {listing(hollow)}: on these rows it is only a weighted "
        "sum of its parts, as for dummies that are never 1 together. Use "
        f"{kw('hierarchy', True)}, or make one factor of the dummies."
    ]
