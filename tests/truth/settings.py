"""The ways of describing the rows. A new feature is one more function under `@setting`.

Each takes a family and a generator, and returns a `Study`: complete data with a response drawn from
known slopes. Only the slopes that a study names as its `truth` are judged.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from tests.truth import predictors

ROWS = 1_500
SLOPES = {"x": 0.5, "z": 0.3, "v": 0.0}


@dataclass(frozen=True)
class Study:
    """One data set, the analysis that a user would ask for, and the truth.

    `imputing` has the options that go only with ``missing="impute"``. `lookalike` is the noise term
    that resembles a signal. `gappy` has the share of each column that goes missing. Those in
    `by_cluster` go missing for whole clusters, and the gaps of those in `not_by_response` never
    depend on the response. With `fit_all` False the estimates are the selected model's, and not
    those of the model with every term. If the summary has the words `heeds`, the user follows its
    advice and selects again by the robust test.
    """

    data: pd.DataFrame
    response: str
    terms: str = "x + z + v"
    options: dict = field(default_factory=dict)
    imputing: dict = field(default_factory=dict)
    truth: dict = field(default_factory=SLOPES.copy)
    lookalike: str = "v"
    gappy: dict = field(default_factory=lambda: {"x": 0.3, "z": 0.1})
    by_cluster: tuple = ()
    not_by_response: tuple = ()
    fit_all: bool = True
    heeds: str = ""


@dataclass(frozen=True)
class Setting:
    """`refusal(traits, imputed)` has the words that a refusal must use; None if it must work."""

    study: Callable
    refusal: Callable


SETTINGS = {}


def setting(name, refusal=lambda traits, imputed: None):
    def register(study):
        SETTINGS[name] = Setting(study, refusal)
        return study

    return register


def needs(trait, words):
    """The refusal of every family that lacks a trait."""
    return lambda traits, imputed: None if trait in traits else words


def not_if_independent(words):
    return lambda traits, imputed: words if "independent" in traits else None


def sample(table, rng, count=ROWS):
    return table.sample(count, random_state=rng).reset_index(drop=True)


def plain_predictor(data):
    return SLOPES["x"] * data.x + SLOPES["z"] * data.z


def studied(family, data, eta, rng, *, offset=0.0, precision=1.0, y=None, **more):
    """A study of some rows, with a response drawn at the linear predictor `eta` unless it is given.

    Survival times are censored, a third of them or so.
    """
    if y is None:
        eta = np.asarray(family.strength * eta + offset)
        y = family.draw(eta, precision * np.ones(len(data)), rng)
    if "survival" not in family.traits:
        return Study(data.assign(y=y), "y", **more)
    end = rng.choice([1.0, 2.0], len(data))
    return Study(data.assign(y=np.minimum(y, end), died=1 * (y < end)), "Surv(y, died)", **more)


def of_table(table, family, rng):
    data = sample(table, rng)
    return studied(family, data, plain_predictor(data), rng)


# Variables of several shapes


@setting("plain rows")
def _plain(family, rng):
    return of_table(predictors.bodies(), family, rng)


@setting("a skewed variable")
def _skewed(family, rng):
    return of_table(predictors.incomes(), family, rng)


@setting("a small count")
def _count(family, rng):
    return of_table(predictors.loans(), family, rng)


@setting("a yes-or-no variable")
def _binary(family, rng):
    data = sample(predictors.pensions(), rng)
    eta = 1.2 * data.x + 0.3 * data.z - 0.4
    return studied(family, data, eta, rng, truth={"x": 1.2, "z": 0.3, "v": 0})


@setting("factors")
def _factors(family, rng):
    data = sample(predictors.pupils(), rng)
    effects = {"a": 0, "b": 0.5, "c": 0.2, "d": 1.0}
    truth = {f"x[T.{level}]": effects[level] for level in "bcd"} | {"z": 0.3, "v[T.d]": 0}
    eta = data.x.map(effects).astype(float) + 0.3 * data.z - 0.5
    return studied(family, data, eta, rng, truth=truth)


def _noise_factor(family, rng, rows, levels, share):
    study = _plain(family, rng)
    data = study.data[:rows].assign(f=pd.Categorical(rng.integers(0, levels, rows)))
    changes = {"truth": {"x": 0.5, "z": 0.3}, "lookalike": "f", "gappy": {"f": share}}
    changes["heeds"] = "selects such a term too often"
    return replace(study, data=data, terms="x + z + f", fit_all=False, **changes)


@setting("a noise factor of 24 levels")
def _many_levels(family, rng):
    return _noise_factor(family, rng, 900, 24, 0.4)


@setting(
    "a sparse noise factor",
    lambda traits, imputed: "f is too sparse" if imputed and "normal" not in traits else None,
)
def _sparse_levels(family, rng):
    return _noise_factor(family, rng, ROWS, 70, 0.5)


@setting("products")
def _products(family, rng):
    data = sample(predictors.bodies(), rng)
    eta = 0.4 * data.x + 0.3 * data.z + 0.3 * data.x * data.z
    truth = {"x": 0.4, "z": 0.3, "x:z": 0.3, "v:z": 0}
    more = {"truth": truth, "lookalike": "v:z", "options": {"center": False}}
    return studied(family, data, eta, rng, terms="x + z + x:z + v:z", **more)


@setting("curves")
def _curves(family, rng):
    data = sample(predictors.bodies(), rng)
    eta = 0.5 * data.x - 0.15 * data.x**2 + 0.3 * data.z
    truth = {"x": 0.5, "I(x ** 2)": -0.15, "z": 0.3, "v": 0}
    return studied(family, data, eta, rng, terms="x + I(x ** 2) + z + v", truth=truth)


@setting("splines")
def _splines(family, rng):
    """A cubic spline holds this parabola exactly, so the look-alike has nothing left to explain."""
    study = _curves(family, rng)
    return replace(study, terms="bs(x, df=4) + z + v", truth={"z": 0.3, "v": 0})


@setting("curves on offer")
def _offered_curves(family, rng):
    """The truth is a straight line in x, and the look-alike is its curve."""
    more = {"options": {"curves": "x"}, "lookalike": "curve(x)", "truth": {"z": 0.3}}
    return replace(_plain(family, rng), fit_all=False, **more)


@setting("a term of two columns")
def _ratio(family, rng):
    data = sample(predictors.bodies(), rng)
    term = "np.hypot(x, z)"
    eta = 0.5 * data.x - 0.5 * np.hypot(data.x, data.z) + 0.6
    truth = {"x": 0.5, term: -0.5, "v": 0}
    return studied(family, data, eta, rng, terms=f"x + {term} + v", truth=truth)


@setting("hundreds of candidates")
def _wide(family, rng):
    """Four more signals, which are unrelated to x, hide among 200 shuffled real columns.

    The threshold is so low that a closer look-alike would pass it merely by beating x to the first
    step, as it can in any forward search.
    """
    data, real = sample(predictors.scores(), rng), predictors.bodies().to_numpy()
    others = pd.DataFrame({f"n{k}": rng.choice(real[:, k % 3], ROWS) for k in range(200)})
    eta = plain_predictor(data) + 0.3 * (others.n0 - others.n1 + others.n2 - others.n3)
    terms = " + ".join(["x", "z", "v", *others])
    more = {"terms": terms, "truth": {"x": 0.5, "z": 0.3, "n0": 0.3}, "fit_all": False}
    return studied(family, pd.concat([data, others], axis=1), eta, rng, **more)


@setting(
    "a response computed from a candidate",
    lambda traits, imputed: "response" if imputed and "normal" not in traits else None,
)
def _change(family, rng):
    """The baseline x is in 64ths, so that adding it to a count and taking it off again is exact."""
    data = sample(predictors.bodies(), rng)
    data["x"] = np.round(64 * data.x) / 64
    study = studied(family, data, plain_predictor(data), rng)
    data = study.data.assign(y=study.data.y + data.x)
    return replace(study, data=data, response=study.response.replace("y", "I(y - x)"))


@setting("an auxiliary variable")
def _auxiliary(family, rng):
    """It is a later measurement, which follows both x and the response."""
    study = _plain(family, rng)
    later = study.data.x + 2 * study.data.y.rank(pct=True) + rng.normal(size=ROWS)
    return replace(study, data=study.data.assign(later=later), imputing={"auxiliary": "later"})


@setting("a subset")
def _subset(family, rng):
    """Outside the subset, the slopes are reversed."""
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    inside = rng.random(len(data)) < expit(data.z)
    eta = plain_predictor(data) * np.where(inside, 1, -1)
    return studied(family, data, eta, rng, options={"subset": inside.to_numpy()})


# Offsets, trials and weights


@setting("an offset", needs("offset", "offset"))
def _offset(family, rng):
    data = sample(predictors.bodies(), rng)
    data["shift"] = 0.7 * rng.normal(size=ROWS) - 0.4 * data.x
    options = {"offset": "shift"}
    return studied(family, data, plain_predictor(data), rng, offset=data["shift"], options=options)


@setting("an exposure", needs("exposure", "exposure"))
def _exposure(family, rng):
    data = sample(predictors.bodies(), rng)
    data["years"] = rng.lognormal(-0.3 * data.x, 0.8)
    more = {"offset": np.log(data.years), "options": {"exposure": "years"}}
    return studied(family, data, plain_predictor(data), rng, **more)


@setting("an offset that is a candidate", needs("offset", "offset"))
def _offset_and_candidate(family, rng):
    study = _offset(family, rng)
    more = {"truth": SLOPES | {"shift": 0}, "gappy": {"x": 0.25, "shift": 0.2}}
    return replace(study, terms="x + z + v + shift", not_by_response=("shift",), **more)


@setting("trials", needs("trials", "cbind"))
def _trials(family, rng):
    data = sample(predictors.bodies(), rng)
    trials = 3 + rng.negative_binomial(2, 0.25, ROWS)
    study = studied(family, data, plain_predictor(data) / 2, rng, precision=trials)
    yes = np.round(study.data.y * trials).clip(0, trials)
    truth = {name: slope / 2 for name, slope in SLOPES.items()}
    data = study.data.assign(yes=yes, no=trials - yes)
    return replace(study, data=data, response="cbind(yes, no)", truth=truth)


def _counted(family, rng, role):
    """Three cases of each of some people, with the cases that are alike counted in one row.

    A person's cases go missing together, whatever their responses.
    """
    data = sample(predictors.bodies(), rng, ROWS // 2).rename_axis("cluster").reset_index()
    data = data.loc[data.index.repeat(3)].reset_index(drop=True)
    eta = np.asarray(family.strength * plain_predictor(data))
    y = family.coarse(family.draw(eta, np.ones(len(data)), rng))
    lost = {"by_cluster": ("x", "z"), "not_by_response": ("x", "z")}
    study = studied(family, data, eta, rng, y=y, options={role: "w"}, **lost)
    return replace(study, data=study.data.value_counts(sort=False).rename("w").reset_index())


@setting("frequency weights", lambda traits, imputed: "frequency weight" if imputed else None)
def _frequencies(family, rng):
    return _counted(family, rng, "freq_weights")


@setting("weights")
def _weights(family, rng):
    if "precision" not in family.traits:
        return _counted(family, rng, "weights")
    data = sample(predictors.bodies(), rng)
    data["w"] = rng.lognormal(0.3 * data.x, 0.7)
    more = {"precision": data.w.to_numpy(), "options": {"weights": "w"}}
    return studied(family, data, plain_predictor(data), rng, **more)


@setting("sampling weights", not_if_independent("sampling_weights"))
def _survey(family, rng):
    """The chance of being sampled depends on x and the response together, so weights matter."""
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    study = studied(family, data, plain_predictor(data), rng, options={"sampling_weights": "w"})
    high = study.data.y > study.data.y.mean()
    chance = np.where(high == (data.x > 0), 0.35, 0.8)
    data = study.data.assign(w=1 / chance)[rng.random(len(data)) < chance]
    return replace(study, data=data.reset_index(drop=True))


def _drawn_by_strata(study, chance, rng):
    """A sample of the study's rows by `chance`, with the sizes of the strata that it came from."""
    data = study.data.assign(w=1 / chance, size=study.data.groupby("stratum").y.transform("size"))
    return replace(study, data=data[rng.random(len(data)) < chance].reset_index(drop=True))


@setting("sampling strata of the response", not_if_independent("sampling_strata"))
def _strata_of_the_response(family, rng):
    """As in a case-control study, and by the sign of x too. The sizes alone give the weights.

    The population is a large one, of which the rows are a sample. So `fpc` is a multiple of them.
    """
    options = {"sampling_strata": "stratum", "fpc": "size"}
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    study = studied(family, data, plain_predictor(data), rng, options=options)
    high = study.data.y > study.data.y.mean()
    study = replace(study, data=study.data.assign(stratum=2 * high + (data.x > 0)))
    study = _drawn_by_strata(study, np.where(high == (data.x > 0), 0.35, 0.8), rng)
    return replace(study, data=study.data.assign(size=100 * study.data["size"]))


@setting("two sampling units a stratum", not_if_independent("groups"))
def _two_units_a_stratum(family, rng):
    """As in NHANES. The 15 strata differ in x, and the units are numbered 1 and 2 within each."""
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    place = (data.x + rng.normal(size=len(data))).rank(method="first").astype(int) - 1
    data = data.assign(stratum=place // 200, unit=rng.integers(1, 3, len(data)))
    eta = np.asarray(family.strength * plain_predictor(data))
    y = alike_within(family, eta, (2 * data.stratum + data.unit).to_numpy(), 0.2, rng)
    options = {"sampling_weights": "w", "sampling_strata": "stratum", "groups": "unit"}
    study = studied(family, data, eta, rng, y=y, options=options)
    high = study.data.y > study.data.y.mean()
    chance = np.where(high == (data.x > 0), 0.4, 0.8) * np.where(data.stratum % 2, 1, 0.7)
    return _drawn_by_strata(study, chance, rng)


@setting("part of a stratified survey", not_if_independent("groups"))
def _subpopulation(family, rng):
    """The subset lacks some units and strata altogether. Outside it, the slopes are reversed."""
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    data = data.assign(stratum=rng.integers(25, size=len(data)), w=rng.lognormal(0, 0.4, len(data)))
    data["unit"] = rng.integers(3, size=len(data))
    units = (3 * data.stratum + data.unit).to_numpy()
    inside = (rng.random(75) < 0.7)[units] & (rng.random(len(data)) < 0.7)
    eta = np.asarray(family.strength * plain_predictor(data) * np.where(inside, 1, -1))
    y = alike_within(family, eta, units, 0.3, rng)
    options = {"sampling_weights": "w", "sampling_strata": "stratum", "groups": "unit"}
    return studied(family, data, eta, rng, y=y, options=options | {"subset": inside})


# Clusters, strata and follow-up


def alike_within(family, eta, clusters, share, rng):
    """Responses that are alike within each cluster, and still follow the model row by row.

    Each row takes one of its own seven draws, and the rows of a cluster take draws of like rank.
    The cluster's part of the normal score behind that rank has the SD `share`.
    """
    draws = np.sort([family.draw(eta, np.ones(len(eta)), rng) for _ in range(7)], axis=0)
    shared = rng.normal(size=clusters.max() + 1)[clusters]
    rank = 7 * ndtr(share * shared + np.sqrt(1 - share**2) * rng.normal(size=len(eta)))
    return draws[rank.astype(int).clip(0, 6), np.arange(len(eta))]


def _in_clusters(family, data, rng, **more):
    eta = np.asarray(family.strength * plain_predictor(data))
    y = alike_within(family, eta, data.cluster.to_numpy(), 0.6, rng)
    return studied(family, data, eta, rng, y=y, options={"groups": "cluster"}, **more)


def _neighbours(rng, size):
    """People in clusters of `size`, within which x is alike."""
    data = sample(predictors.bodies(), rng)
    place = (data.x + rng.normal(size=ROWS)).rank(method="first").astype(int) - 1
    return data.assign(cluster=place // size)


@setting("clusters, a row's variable", not_if_independent("groups"))
def _row_variable(family, rng):
    return _in_clusters(family, _neighbours(rng, 8), rng)


@setting("clusters, a row's variable lost by cluster", not_if_independent("groups"))
def _row_variable_lost_together(family, rng):
    """docs/missing.md has the bias where the loss depends on the cluster's responses."""
    return _in_clusters(family, _neighbours(rng, 8), rng, by_cluster=("x",), not_by_response=("x",))


@setting("clusters, a cluster's variable", not_if_independent("groups"))
def _cluster_variable(family, rng):
    clusters = sample(predictors.bodies(), rng, 300).rename_axis("cluster").reset_index()
    data = clusters.loc[clusters.index.repeat(rng.integers(2, 11, 300))].reset_index(drop=True)
    data["z"] = sample(predictors.bodies(), rng, len(data)).z
    return _in_clusters(family, data, rng, by_cluster=("x",))


def _stratified(family, rng, size):
    data = _neighbours(rng, size).rename(columns={"cluster": "site"})
    baseline = rng.normal(size=ROWS)[data.site] / 2 - data.groupby("site").x.transform("mean")
    more = {"offset": baseline, "options": {"strata": "site"}}
    return studied(family, data, plain_predictor(data), rng, **more)


@setting("strata", needs("survival", "strata"))
def _strata(family, rng):
    return _stratified(family, rng, 300)


@setting("many small strata", needs("survival", "strata"))
def _small_strata(family, rng):
    return _stratified(family, rng, 5)


@setting("late entry", needs("survival", "entry"))
def _late_entry(family, rng):
    """Only those who last until their entry are seen."""
    data = sample(predictors.bodies(), rng, 2 * ROWS)
    data["start"] = rng.uniform(0, 0.9, len(data))
    study = studied(family, data, plain_predictor(data), rng, options={"entry": "start"})
    return replace(study, data=study.data[study.data.y > data.start].reset_index(drop=True))


def _periods(family, rng):
    """Each person's follow-up as up to five periods. x and v are fixed, and z drifts."""
    people = sample(predictors.incomes(), rng, 1_000).rename_axis("cluster").reset_index()
    data = people.loc[people.index.repeat(5)].reset_index(drop=True)
    data["start"] = data.groupby("cluster").cumcount()
    data["z"] += rng.normal(size=len(data)) / 2
    lasts = rng.exponential(4 * np.exp(-family.strength * plain_predictor(data)))
    data = data.assign(y=data.start + np.minimum(lasts, 1), died=1 * (lasts < 1))
    alive = data.groupby("cluster").died.cumsum() == data.died
    lost = {"gappy": {"x": 0.4, "z": 0.1}, "by_cluster": ("x",)}
    return Study(data[alive].reset_index(drop=True), "Surv(start, y, died)", **lost)


@setting("start-stop rows", needs("survival", "Surv"))
def _start_stop(family, rng):
    return replace(_periods(family, rng), options={"groups": "cluster"})


@setting("start-stop rows with no identifier", needs("survival", "Surv"))
def _anonymous_start_stop(family, rng):
    return _periods(family, rng)
