"""How a model's terms are built from its variables, which limits what can be said of one slope.

A main effect that is also part of a product holds only where the other variables have certain
values, and a variable that shares its data with another cannot change alone.
"""

from __future__ import annotations

from collections import Counter

from fdrmodels._numbers import number
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.export.labels import operands
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined
from fdrmodels.reporting.reports.blocks import italic

_MOST_LEVELS = 6  # of a moderator, that one sentence can go through

# The values at which a moderator is held. The words for each map to the values of its base columns.
ModeratorSettings = dict[str, dict[int, float]]


class SlopeStructure:
    """Answers questions on how the slopes of a fitted model depend on its variables.

    A slope's `place` counts the coefficients from 0, without the intercepts. A *base column* is one
    of a variable's own coded columns, of which the design's columns are products.

    Attributes
    ----------
    operands
        For each slope, what its column multiplies: each variable, which of that variable's own
        columns, and the power.
    """

    def __init__(self, record: Record) -> None:
        """Read the structure of the final model in a record."""
        self.record = record
        self.labeller = record.about.labeller
        self.layout = record.final.layout
        self.operands = [operands(self.layout, column) for column in record.final.slope_columns]

    def name(self, variable: Variable) -> str:
        """Return a variable's name for a reader, which is its label if the data gave it one."""
        return self.labeller.factor(variable.factor.label)

    def variables(self, place: int) -> list[Variable]:
        """List the variables that are multiplied together in the slope at `place`."""
        return [variable for variable, _, _ in self.operands[place]]

    def powers(self, place: int) -> list[int]:
        """List each variable's power in the slope at `place`: [2] for a square, [1, 1] for a:b."""
        return [power for _, _, power in self.operands[place]]

    def is_main_effect(self, place: int) -> bool:
        """Test whether the slope at `place` belongs to one variable, and is no power of it."""
        return self.powers(place) == [1]

    def contrasts(self, place: int) -> list[tuple[str, str] | None]:
        """List, for each variable of the slope at `place`, the level and reference it compares.

        The entry is None for a variable whose column does not compare just two levels.
        """
        operands = self.operands[place]
        return [self.labeller.contrast(variable, column) for variable, column, _ in operands]

    def base_column(self, variable: Variable) -> int:
        """Return the index of a variable's first coded column, among those of all the variables."""
        matches = [other is variable for other in self.layout.variables]
        return int(self.layout.offsets[matches.index(True)])

    def has_curve(self, variable: Variable) -> bool:
        """Test whether the model fits a curve to the one data column that a variable comes from.

        The variable's line and square are then only parts of that curve.
        """
        sources = variable.factor.sources
        curved = [other.factor.sources for other in self.layout.variables if is_curve(other.factor)]
        return len(sources) == 1 and sources in curved

    def is_entangled(self, variable: Variable) -> bool:
        """Test whether a variable shares a data column with another, so neither can move alone."""
        columns = {name for name, _ in variable.factor.sources}
        for other in self.layout.variables:
            if other is not variable and any(name in columns for name, _ in other.factor.sources):
                return True
        return False

    def is_in_larger_product(self, place: int) -> bool:
        """Test whether the product at `place` is part of a larger one, as a:b is of a:b:c.

        Its size then depends on more variables than its own.
        """
        products = [
            Counter({id(variable): power for variable, _, power in product})
            for product in self.operands
        ]
        return any(products[place] < other for other in products)

    def settings(self, moderator: Variable) -> ModeratorSettings:
        """Return the values of a moderator at which to state another variable's slope.

        They are its levels, or its mean ± 1 SD. Each is given in words, mapped to the values of the
        moderator's coded columns. There are none if it has over 6 levels, or no known mean.
        """
        base = self.base_column(moderator)
        column = moderator.factor.sources[0][0]
        settings: ModeratorSettings = {}
        if moderator.levels is not None:
            for level, codes in zip(moderator.levels, moderator.contrast):
                if level not in moderator.flat:
                    settings[self.labeller.level(column, level)] = dict(enumerate(codes, base))
            if len(settings) > _MOST_LEVELS:
                return {}
        elif moderator.is_number and self.labeller.contrast(moderator, 0):  # two labelled codes
            for code in self.labeller.values[column]:
                settings[self.labeller.level(column, code)] = {base: code}
        elif moderator.factor.label in self.record.moments:
            mean, sd = self.record.moments[moderator.factor.label]
            for side, value in (("below", mean - sd), ("above", mean + sd)):
                shown = number(value, 3).replace("-", "−")
                settings[f"{shown} (1 {italic('SD')} {side} its mean)"] = {base: value}
        return settings

    def conditions(self, variable: Variable, stated: Variable | None = None) -> str:
        """Return a phrase for where a variable's slope holds, such as ", at the mean of age".

        It places each variable that multiplies this one, except one whose value the sentence has
        already `stated`. The phrase is "" if there are none.
        """
        names_by_origin: dict[str, list[str]] = {}
        for product in self.operands:
            if not any(member is variable for member, _, _ in product):
                continue
            for other, column, power in product:
                if other is stated or (other is variable and power <= 1):
                    continue
                names = names_by_origin.setdefault(self._origin(other, column), [])
                if self.name(other) not in names:
                    names.append(self.name(other))
        phrases = [origin.format(joined(names)) for origin, names in names_by_origin.items()]
        return "".join(f", {phrase}" for phrase in phrases)

    def _origin(self, variable: Variable, column: int) -> str:
        """Return words for where a variable's column is 0 in a product, with {} for its name."""
        compares_levels = self.labeller.contrast(variable, column)
        if self.layout.centered and not variable.every_level:
            if variable.is_number and not compares_levels:
                return "at the mean of {}"
            return "averaged over {}"
        if variable.is_number:
            return "with {} at 0"
        # A reference category is a level that is coded 0 in every column.
        if compares_levels and not variable.contrast.any(axis=1).all():
            return "in the reference category of {}"
        return "with the columns of {} at 0"
