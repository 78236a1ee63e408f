"""What a user can ask of a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Names
from fdrmodels.fitting.record import Record

SECTIONS = (
    "methods",
    "sample",
    "results",
    "coefficients",
    "unadjusted",
    "steps",
    "selection",
    "validation",
    "checks",
    "figures",
    "spss",
    "appendix",
)
_IN_THE_APPENDIX = {"coefficients", "steps", "selection", "checks", "figures", "spss"}
_MOST_DIGITS = 8


@dataclass(frozen=True)
class ReportOptions:
    """What the user asked of a report. None stands for the default.

    Attributes
    ----------
    title
        The report's title. By default, the kind of model and its response.
    digits
        The decimals of the estimates. By default they suit the standard errors.
    sections
        Which of `SECTIONS` to include. By default, all that apply to the model.
    focus
        The term that the study is about, which leads the results.
    by
        The column that divides Table 1. By default, a response with a few levels.
    """

    title: str | None = None
    digits: int | None = None
    sections: Sequence[str] | None = None
    focus: str | None = None
    by: str | None = None

    @classmethod
    def of(
        cls,
        title: str | None = None,
        digits: int | None = None,
        sections: Names | None = None,
        focus: str | None = None,
        by: str | None = None,
    ) -> ReportOptions:
        """Check a user's choices for a report, and return them as one object.

        The arguments are the attributes of this class, but `sections` may be one name. Raises
        FDRModelsError for a bad one, or for a `focus` or `by` that the sections would not use.
        """
        for name, text in (("title", title), ("focus", focus), ("by", by)):
            if not isinstance(text, str | None):
                raise FDRModelsError(f"{name} must be text, not {text!r}.", option=name)
        if digits is not None and _checks.count("digits", digits, 0) > _MOST_DIGITS:
            raise FDRModelsError(
                "digits can be at most 8. A workbook holds every digit.", option="digits"
            )
        if sections is None:
            return cls(title, digits, None, focus, by)
        names: list[object] = [sections]
        if isinstance(sections, list | tuple | set) and sections:
            names = list(sections)
        chosen = [_checks.choice("Each of sections", name, SECTIONS) for name in names]
        for name, value, section in (("focus", focus, "results"), ("by", by, "sample")):
            if value is not None and section not in chosen:
                raise FDRModelsError(
                    f"{name} is for the section {section!r}. Add that to the sections.", option=name
                )
        return cls(title, digits, chosen, focus, by)

    def wanted(self, record: Record) -> set[str]:
        """Return the names of the sections to write for the fitted model `record`.

        "appendix" brings every section that belongs there. Unless the user names them, the
        unadjusted estimates need a model whose effects are ratios, and the validation must already
        have been made.
        """
        wanted = set(self.sections or ("methods", "sample", "results", "appendix"))
        if "appendix" in wanted:
            wanted |= _IN_THE_APPENDIX
            if record.validation is not None or record.evaluation is not None:
                wanted.add("validation")
        if "results" in wanted and record.family.wording.ratio:
            wanted.add("unadjusted")
        return wanted
