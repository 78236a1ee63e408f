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
        """Work out which variables, to which powers, make up each slope of the model `record`."""
        self.record = record
        self.labeller = record.about.labeller
        self.layout = record.final.layout
        self.operands = [operands(self.layout, column) for column in record.final.slope_columns]

    def name(self, variable: Variable) -> str:
        """Return a variable's name for a reader, which is its label if the data gave it one."""
        return self.labeller.factor(variable.factor.label)

    def variables(self, place: int) -> list[Variable]:
        """List the variables that are multiplied together in one slope's column: a and b for a:b.

        `place` is the slope's index among the model's coefficients, not counting intercepts.
        """
        return [variable for variable, _, _ in self.operands[place]]

    def powers(self, place: int) -> list[int]:
        """List each variable's power in one slope's column: [2] for a square, [1, 1] for a:b.

        `place` is the slope's index among the model's coefficients, not counting intercepts.
        """
        return [power for _, _, power in self.operands[place]]

    def is_main_effect(self, place: int) -> bool:
        """Test whether a slope is that of a single variable, and not of a product or a power.

        `place` is the slope's index among the model's coefficients, not counting intercepts.
        """
        return self.powers(place) == [1]

    def contrasts(self, place: int) -> list[tuple[str, str] | None]:
        """List, for each variable in a slope, the labels (level, reference) that it compares.

        `place` is the slope's index among the model's coefficients, not counting intercepts. The
        entry is None for a variable whose column does not compare just two levels, such as a
        continuous one.
        """
        operands = self.operands[place]
        return [self.labeller.contrast(variable, column) for variable, column, _ in operands]

    def base_column(self, variable: Variable) -> int:
        """Return the index of `variable`'s first column among all the variables' own columns.

        Those are one column for each number and the dummy columns of each factor, side by side,
        before any products or powers are formed.
        """
        matches = [other is variable for other in self.layout.variables]
        return int(self.layout.offsets[matches.index(True)])

    def has_curve(self, variable: Variable) -> bool:
        """Test whether the model has a curve() term in the data column that `variable` is from.

        The variable's linear and squared terms are then only parts of that smooth curve. The answer
        is False for a variable that is computed from several columns.
        """
        sources = variable.factor.sources
        curved = [other.factor.sources for other in self.layout.variables if is_curve(other.factor)]
        return len(sources) == 1 and sources in curved

    def is_entangled(self, variable: Variable) -> bool:
        """Test whether `variable` is computed from a data column that another in the model uses.

        Neither can then change alone, as with x and log(x).
        """
        columns = {name for name, _ in variable.factor.sources}
        for other in self.layout.variables:
            if other is not variable and any(name in columns for name, _ in other.factor.sources):
                return True
        return False

    def is_in_larger_product(self, place: int) -> bool:
        """Test whether a slope's term is part of a larger one in the model, as a:b is of a:b:c.

        Its effect then depends on the larger term too. `place` is the slope's index among the
        coefficients, not counting intercepts.
        """
        products = [
            Counter({id(variable): power for variable, _, power in product})
            for product in self.operands
        ]
        return any(products[place] < other for other in products)

    def settings(self, moderator: Variable) -> ModeratorSettings:
        """Return the values of `moderator` at which to state another variable's simple slope.

        They are its levels, or its mean ± 1 SD. Each is keyed by its wording in a report, and is a
        dict from the index of each of the moderator's columns (a factor's dummies, or the number
        itself) to that column's value. The result is empty if it has over 6 levels, or no known
        mean.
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
        """Return a phrase for where `variable`'s slope holds, such as ", at the mean of age".

        In a model with products, a main effect holds only where each variable that multiplies it is
        coded 0, and the phrase says where that is. It omits `stated`, a variable whose value the
        report's sentence has already given. It is "" if there are no others.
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
        """Return words for where `variable` is coded 0 in a product, with {} for its name.

        Examples are "at the mean of {}" and "in the reference category of {}". `column` says which
        of the variable's own columns, such as a factor's dummies, is in the product.
        """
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
