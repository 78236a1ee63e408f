"""The codes of a survival status, and advice where they are not 0 and 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._spelling import kw
from fdrmodels.design.design import Design
from fdrmodels.design.formula.syntax import written
from fdrmodels.families.input_checks import check_values

_MOST_STATUS_CODES = 20  # a column with more values is hardly a status


def with_events(design: Design) -> Design:
    """Return the survival data `design` with any status coded 1 for an event and 0 if censored.

    Inside a formula's Surv(), as in R, the codes may be 2 for an event and 1 for censored. They are
    then recoded, with a note for the user. Any other codes raise an FDRModelsError that says what
    to do.
    """
    status = design.roles.get("status")
    if status is None:
        return design
    origin = design.origin
    if "status" in origin.in_formula and status.max() == 2 and np.isin(status, (1, 2)).all():
        note = f"{origin.roles['status']} = 2 is an event and 1 is censored, as Surv() has it in R."
        origin = replace(origin, notes=(*origin.notes, note), censored_code=1)
        return replace(design, roles={**design.roles, "status": status - 1}, origin=origin)
    is_valid = np.isin(status, (0, 1))
    if not is_valid.all():
        wanted = "1 (event) or 0 (censored)"
        check_values(design, "status", status, is_valid, wanted, _status_remedy(design))
    return design


def _status_remedy(design: Design) -> str:
    """Return advice for a user whose survival data, `design`, have a status not coded 0 and 1.

    The advice is never to drop the rows with other codes: who has a competing event is known only
    afterwards, and the others were at risk beside them until then.
    """
    codes = np.unique(design.roles["status"])
    if len(codes) > _MOST_STATUS_CODES:
        return f"It has {len(codes):,} different values: check that it is the right column."
    if codes.tolist() == [1, 2]:
        return (
            f"If 2 is the event and 1 is censored, as in R, {_naming_the_event(design, 2)}. "
            "If 1 is the event, compare with 1 instead."
        )
    event = 1 if 1 in codes else codes[-1]
    return (
        f"Its codes are {listing(f'{code:g}' for code in codes)}. Say which is the event: for "
        f"{event:g}, {_naming_the_event(design, event)}. Any other kind of event then counts as "
        "censored, which gives cause-specific hazard ratios. Keep those rows, as dropping them "
        "biases the estimates. If a code means unknown, make it missing."
    )


def _naming_the_event(design: Design, code: float) -> str:
    """Return a clause that tells a user how to make the status value `code` count as the event.

    An example is "write the response as Surv(time, status == 2)". The variables' names come from
    the survival data, `design`.
    """
    origin = design.origin
    if origin.roles["status"] is None:
        return f"pass status=(status == {code:g})"

    def in_formula(role: str) -> str:
        """Return the column or expression that the user gave for `role`, as a formula spells it.

        `role` is "status" or "entry": a survival model's event indicator, or its entry time.
        """
        name = str(origin.roles[role])
        if role in origin.computed:
            return f"({name})"
        return written(name)

    time = origin.response.label
    if not origin.response.code:
        time = written(origin.response.sources[0][0])
    parts = [time, f"{in_formula('status')} == {code:g}"]
    if "entry" in origin.in_formula:
        parts.insert(0, in_formula("entry"))
    advice = f"write the response as Surv({', '.join(parts)})"
    if "status" in origin.in_formula:
        return advice
    return f"{advice} and leave out {kw('status')}"
