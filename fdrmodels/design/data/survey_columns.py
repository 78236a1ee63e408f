"""Reads the columns that describe a survey, on all of the data's rows whatever the subset."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.design.coding.factors import in_one_spelling
from fdrmodels.design.data.computed_roles import role_values
from fdrmodels.design.data.given_roles import RoleArgument, role_arrays
from fdrmodels.design.data.rows import RowPolicy
from fdrmodels.design.data.table import Table
from fdrmodels.design.roles import is_label
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.design.sampling.whole_sample import COUNTED_FROM, UNCOUNTED, WholeSample


def whole_sample_of(
    policy: RowPolicy, arguments: Mapping[str, RoleArgument], frame: pd.DataFrame, subset: Table
) -> WholeSample:
    """Count a survey's strata and units in `frame`, the whole data. Other data are not counted.

    `policy` says which column or expression gives each role, and `arguments` has what the user
    passed for each keyword. `subset` is the table of the rows that ``subset=`` chose. If the user
    gave the clusters as values for those rows alone, only they can be counted. With strata or a
    finite population, that is an FDRModelsError.
    """
    scheme = Scheme.of([*policy.roles, *policy.computed])
    if not scheme.is_survey:
        return UNCOUNTED
    given = {role: arguments[role] for role in COUNTED_FROM if role in arguments}
    table = Table(frame)
    try:
        for role, values in role_arrays(given, frame, None).items():
            table.add(f"{role}=", values.array)
    except FDRModelsError as error:
        if scheme.has_strata_or_population:
            raise FDRModelsError(
                f"A survey's variance counts the units outside {kw('subset')} too. Give its "
                f"strata, clusters and {kw('fpc')} as columns, or for every row of the data."
            ) from error
        table = subset

    roles = {}
    for role in COUNTED_FROM:
        if role in policy.computed:
            roles[role] = role_values(role, policy.computed[role], table, merge=True)
        elif role in policy.roles:
            name, _ = policy.roles[role]
            if is_label(role):
                labels = table.values(name, table.label_kind(name), role)
                roles[role] = in_one_spelling(labels)
            else:
                roles[role] = table.values(name, "number", role)
    return WholeSample.counted(roles, len(table.index))
