"""Runs one family in one setting, with each kind of gap, and judges what comes back."""

import re
import warnings
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from fdrmodels import FDRModelsError
from tests.truth.families import FAMILIES
from tests.truth.settings import SETTINGS

Q = 0.05
IMPUTATIONS = 4
# The chance of a false alarm in one check: at each of the first two looks, and at the last. Even if
# 400 checks came to the last look, the whole run would have only a 4% chance of one.
DOUBT, PROOF = 0.01, 1e-4


class Gaps(NamedTuple):
    """What `missing=` says, and whether the chance of a gap depends on what was observed."""

    missing: str | None
    at_random: bool = False


GAPS = {
    "no gaps": Gaps(None),
    "dropped, MCAR": Gaps("drop"),
    "dropped, MAR": Gaps("drop", True),
    "imputed, MCAR": Gaps("impute"),
    "imputed, MAR": Gaps("impute", True),
}


def with_gaps(study, gaps, rng):
    """The study's data, with values taken out.

    At random, gaps are commoner where the complete variable v is high. If they are to be imputed,
    they are commoner where the response is high too, which dropping rows could not withstand.
    """
    data = study.data
    if gaps.missing is None:
        return data
    found = data.copy()
    for name, share in study.gappy.items():
        pull = data.v.rank(pct=True) - 0.5
        if gaps.missing == "impute" and name not in study.not_by_response:
            pull += data.y.rank(pct=True) - 0.5
        units = data.cluster if name in study.by_cluster else data.index.to_series()
        chance = 2 * share * expit(3 * gaps.at_random * pull.groupby(units).transform("mean"))
        found[name] = data[name].mask(rng.random(units.max() + 1)[units] < chance)
    return found


def one_fit(family, study, data, gaps, seed):
    """A row for each coefficient that is judged, and what became of the look-alike."""
    options = dict(study.options)
    if gaps.missing == "impute":
        options |= {"missing": "impute", "n_imputations": IMPUTATIONS, "random_state": seed}
        options |= study.imputing
    model = family.make(f"{study.response} ~ {study.terms}", data, **options)
    chosen = model.fit("msfdr", q=Q)
    if study.heeds and study.heeds in " ".join(str(chosen.summary()).split()):
        chosen = model.fit("msfdr", q=Q, test="robust")
    table = (model.fit("enter") if study.fit_all else chosen).coefficients()
    if isinstance(table.index, pd.MultiIndex):
        table.index = [f"{term} ({level})" for level, term in table.index]
    truth = pd.Series(
        {
            name + ending: slope * family.strength * multiple
            for name, slope in study.truth.items()
            for ending, multiple in family.equations.items()
        }
    )
    table = table.reindex(truth.index)
    # The threshold of Gavrilov, Benjamini and Sarkar (2009) at the step after the other terms.
    step, candidates = len(set(chosen.selected) - {study.lookalike}) + 1, len(model.candidates)
    return pd.DataFrame(
        {
            "truth": truth,
            "error": table.coef - truth,
            "std_err": table.std_err,
            "covers": (table.lower < truth) & (truth < table.upper),
            "excludes_zero": table.lower * table.upper > 0,
            "lookalike": study.lookalike in chosen.selected,
            "threshold": step * Q / (candidates + 1 - step * (1 - Q)),
        }
    ).rename_axis("coefficient")


def draws(family_name, setting_name, gaps_name, numbers):
    """The fits of these data sets. Every kind of gap gets the same ones."""
    family, gaps, found = FAMILIES[family_name], GAPS[gaps_name], []
    for number in numbers:
        rng = np.random.default_rng([zlib.crc32((family_name + setting_name).encode()), number])
        study = SETTINGS[setting_name].study(family, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = one_fit(family, study, with_gaps(study, gaps, rng), gaps, number)
        found.append(fit.reset_index().assign(data_set=number))
    return pd.concat(found, ignore_index=True)


def faults(fits, level):
    """What is wrong with some fits, beyond what chance gives in a share `level` of checks."""
    count = fits.data_set.nunique()
    if fits[["error", "std_err"]].isna().any(axis=None):
        yield "a coefficient has no estimate"
        return
    for name, own in fits.groupby("coefficient"):
        spread = max(np.sqrt((own.std_err**2).mean()), own.error.std())
        if 2 * stats.norm.sf(abs(own.error.mean()) / spread * np.sqrt(count)) < level:
            truth = own.truth.iloc[0]
            yield f"{name} is {truth + own.error.mean():.3f} for {truth:.3f}"
        if stats.binom.cdf(own.covers.sum(), count, 0.95) < level:
            yield f"the interval of {name} covers {own.covers.mean():.0%}"
    each = fits.groupby("data_set").first()
    if stats.binom.sf(each.lookalike.sum() - 1, count, each.threshold.mean()) < level:
        yield (
            f"the look-alike is selected in {each.lookalike.mean():.0%}, at a threshold of "
            f"{each.threshold.mean():.1%}"
        )
    if fits.excludes_zero[fits.truth != 0].mean() < 0.5:  # which a useless answer cannot pass
        yield "the intervals are too wide to show the signals"


@dataclass
class Cell:
    """The verdict is "pass", "refused" or "FAIL". `fits` are the first data sets'."""

    family: str
    setting: str
    gaps: str
    verdict: str
    reason: str = ""
    fits: pd.DataFrame | None = None


def _confirmed_faults(family, setting, gaps, fresh):
    """The faults that the data sets numbered `fresh` show. If a quarter show none, that will do."""
    quarter = len(fresh) // 4
    early = draws(family, setting, gaps, fresh[:quarter])
    if not any(faults(early, DOUBT)):
        return []
    return list(faults(pd.concat([early, draws(family, setting, gaps, fresh[quarter:])]), PROOF))


def examine(family, setting, gaps, first=6, second=72):
    """Judge a cell by its `first` data sets; or if those raise a doubt, by `second` fresh ones."""
    words = SETTINGS[setting].refusal(FAMILIES[family].traits, GAPS[gaps].missing == "impute")
    try:
        fits = draws(family, setting, gaps, range(first))
        found = list(faults(fits, DOUBT))
        if found:
            found = _confirmed_faults(family, setting, gaps, range(first, first + second))
    except Exception as error:
        refused = isinstance(error, FDRModelsError) and words and re.search(words, str(error))
        reason = f"{type(error).__name__}: {error}"
        return Cell(family, setting, gaps, "refused" if refused else "FAIL", reason)
    if words:
        found.append(f"it should be refused, naming {words}")
    return Cell(family, setting, gaps, "FAIL" if found else "pass", "; ".join(found), fits)
