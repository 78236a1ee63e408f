"""A factor: one column, or one Python expression over columns, that patsy evaluates."""

from __future__ import annotations

import importlib
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from patsy import EvalEnvironment, EvalFactor, PatsyError
from patsy.splines import BS

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, Values

T = TypeVar("T")

Input: TypeAlias = tuple[str, str]  # a column's name, and the kind that it is read as
ColumnValues: TypeAlias = Array | ExtensionArray  # floats, objects, or a categorical or dates
Cells: TypeAlias = Mapping[Input, ColumnValues]  # some columns of the data

_LONGEST_LABEL = 200  # characters of a factor's label that an error quotes
_KNOT_SLACK = 1e-12  # the share of a spline's range by which rounding may pass its outer knots


@dataclass(frozen=True)
class Levels:
    """The values of a categorical factor on some rows.

    Attributes
    ----------
    codes
        Each row's place in `levels`, or -1 where it is missing.
    levels
        The distinct values: all text, or all numbers.
    declared
        Whether the user fixed the order of the levels.
    contrast
        The contrast that the formula gave to ``C()``, or None.
    as_text
        Whether the levels were other objects or of mixed types, and have been turned to text.
    apart
        Whether ``levels=`` lists two spellings of one level, and so keeps them apart.
    """

    codes: Array
    levels: list[Any]
    declared: bool = False
    contrast: object = None
    as_text: bool = False
    apart: bool = False

    def __getitem__(self, rows: slice | Array) -> Levels:
        """Return the categorical on some of its rows, with all of its levels still listed."""
        return replace(self, codes=self.codes[rows])


@dataclass(slots=True)
class Factor:
    """One operand of a formula, such as ``age`` or ``log(dose)``, and how to compute it.

    Attributes
    ----------
    label
        The name that results show.
    sources
        The name and kind of each column that it reads.
    code
        Its Python expression, which calls the sources `_c0`, `_c1` and so on. It is empty for a
        bare column.
    names
        The functions and values that the expression borrows from the caller.
    state
        What each of patsy's transforms in the expression has learnt, such as a spline's knots.
    whole_column
        Whether one row's value depends on the other rows.
    sees_gaps
        Whether it is also given the rows with a missing input, as a lag must be.
    """

    label: str
    sources: tuple[Input, ...]
    code: str = ""
    names: Mapping[str, Any] = field(default_factory=dict)
    state: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    whole_column: bool = False
    sees_gaps: bool = False

    def __reduce__(self) -> tuple[Callable[..., Factor], tuple[object, ...]]:
        """Pickle this column or expression of a formula so that another process can evaluate it.

        Returns the function that rebuilds it, and that function's arguments. Modules that the
        expression uses go by name. Functions go by value, since one from the user's script cannot
        be imported there.
        """
        from joblib import wrap_non_picklable_objects

        modules = {}
        names = {}
        for name, value in self.names.items():
            if isinstance(value, ModuleType):
                modules[name] = value.__name__
            elif callable(value):
                names[name] = wrap_non_picklable_objects(value, keep_wrapper=False)
            else:
                names[name] = value
        fields = (self.label, self.sources, self.code, names, self.state)
        return _unpickle, (type(self), modules, *fields, self.whole_column, self.sees_gaps)

    def learn(self, chunks: Callable[[Factor], Iterable[Cells]]) -> Factor:
        """Return a copy of this formula expression with its patsy stateful transforms fitted.

        The copy holds their knots, means and so on. ``chunks(self)`` gives the input columns in one
        or more blocks of rows. It is called once for each pass, and nested transforms need a pass
        each. A bare column is returned as it is.
        """
        if not self.code:
            return self
        with self._explained():
            expression, memory, n_passes = self._compile()
            for number in range(n_passes):
                for cells in chunks(self):
                    _progress.pulse()
                    expression.memorize_chunk(memory, number, self.columns(cells))
                expression.memorize_finish(memory, number)
                # Round at once, so that an outer transform learns from the values it will be given.
                for name in memory["pass_bins"][number]:
                    learnt = vars(memory["transforms"][name])
                    learnt.update({key: _as_double(value) for key, value in learnt.items()})
        state = {name: dict(vars(transform)) for name, transform in memory["transforms"].items()}
        return replace(self, state=state)

    def evaluate(self, cells: Cells) -> Array | Levels:
        """Return the values of this column or expression of a formula, from the data in `cells`.

        `cells` has columns keyed by name and type. Numbers come as floats of shape (rows,) or
        (rows, width), and a categorical as its levels with each row's code. Raises an
        FDRModelsError that names the expression if it fails.
        """
        first_column = cells[self.sources[0]]
        if not self.code:
            _, kind = self.sources[0]
            if kind == "number":
                return first_column
            return as_levels(first_column)
        with self._explained():
            values = _interpret(self.compute(cells))
            count = len(values.codes) if isinstance(values, Levels) else len(values)
            if count != len(first_column):
                raise ValueError(f"it gives {count} values for {len(first_column)} rows")
        return values

    def compute(self, cells: Cells) -> object:
        """Run this formula expression through patsy, and return its result unchecked.

        `cells` has the data's columns, keyed by name and type. Stateful transforms such as splines
        use the knots or means that were fitted earlier.
        """
        expression, memory, _ = self._compile()
        for name, transform in memory["transforms"].items():
            memory["transforms"][name] = restored(transform, self.state[name])
        return expression.eval(memory, self.columns(cells))

    def columns(self, cells: Cells) -> dict[str, pd.Series]:
        """Return this formula expression's input columns as Series, named "_c0", "_c1" and so on.

        Those are the placeholders by which its Python code refers to them. They are taken from
        `cells`, the data's columns keyed by name and type.
        """
        columns = {}
        for place, source in enumerate(self.sources):
            _, kind = source
            column = pd.Series(cells[source])
            if kind == "bool" and not column.hasnans:
                column = column.astype(bool)
            columns[f"_c{place}"] = column
        return columns

    def _compile(self) -> tuple[EvalFactor, dict[str, Any], int]:
        """Hand the Python code of this formula expression to patsy, to be evaluated later.

        Returns patsy's expression; its working memory, which holds a fresh object for each stateful
        transform, such as a spline; and the number of passes over the data needed to fit those
        transforms.
        """
        expression = EvalFactor(self.code)
        memory: dict[str, Any] = {}
        n_passes = expression.memorize_passes_needed(memory, EvalEnvironment([dict(self.names)]))
        return expression, memory, n_passes

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Within the block, turn any exception into an FDRModelsError naming this formula term.

        It wraps the evaluation of the user's expression. NumPy's floating-point warnings are
        silenced meanwhile, since the values are checked later.
        """
        try:
            with np.errstate(all="ignore"):
                yield
        except FDRModelsError:
            raise
        except Exception as error:
            cause = error.__cause__ or error
            raise FDRModelsError(
                f"Cannot evaluate {self.label[:_LONGEST_LABEL]}: {_reason(cause)}. Correct the "
                "term, or compute it as a column of the data."
            ) from cause


def _reason(error: BaseException) -> str:
    """Return an exception's message, without the copy of the code that patsy appends to its own."""
    if isinstance(error, PatsyError):
        return error.message
    return str(error) or repr(error)


def restored(transform: T, state: Mapping[str, object]) -> T | _WithinKnots:
    """Give a fresh patsy `transform` the knots or means that it learnt at the fit, and return it.

    `state` has them by attribute name, and they are set in place. A B-spline comes back wrapped, so
    that it gives NaN on rows outside its knots.
    """
    vars(transform).update(state)
    if type(transform) is BS:
        return _WithinKnots(transform)
    return transform


@dataclass(frozen=True)
class _WithinKnots:
    """A fitted B-spline that gives NaN on a row outside its knots.

    patsy's own `spline` refuses all the rows if any one is outside.
    """

    spline: BS

    def transform(
        self, x: Array | pd.Series | pd.DataFrame, *args: object, **kwargs: object
    ) -> Array | pd.DataFrame:
        """Return the B-spline basis of x, (rows, df), with NaN where x is outside the knots.

        The other arguments are those of patsy's ``bs()``. A pandas x gives a frame.
        """
        low = np.min(self.spline._all_knots)
        high = np.max(self.spline._all_knots)
        # x - x.mean() rounds differently in another order of rows.
        slack = _KNOT_SLACK * (high - low)
        outside = ~np.ravel((low - slack <= x) & (x <= high + slack))
        inside = np.where(outside, low, np.clip(np.ravel(x), low, high))
        basis = self.spline.transform(inside, *args, **kwargs)
        basis[outside] = np.nan
        if isinstance(x, pd.Series | pd.DataFrame):
            return pd.DataFrame(basis, x.index)
        return basis


def _unpickle(kind: Callable[..., Factor], modules: dict[str, str], *fields: object) -> Factor:
    """Rebuild a pickled column or expression of a formula as ``kind(*fields)``, and return it.

    `modules` maps the name that the expression has for each module that it uses, such as "np", to
    its real name. Each is imported and made available to the expression.
    """
    factor = kind(*fields)
    imported = {alias: importlib.import_module(name) for alias, name in modules.items()}
    factor.names = {**factor.names, **imported}
    return factor


def _as_double(value: object) -> object:
    """Round an array to double precision, and return anything else as it is.

    It is applied to what patsy's transforms learn, such as a sum for centring. patsy holds that in
    extended precision, which a saved model file cannot.
    """
    if isinstance(value, np.ndarray | pd.Series):
        return np.asarray(value, dtype=float)
    return value


def _interpret(value: Any) -> Array | Levels:
    """Convert the `value` of a formula's expression to floats, or to a categorical's level codes.

    A categorical comes with its list of levels. Floats have shape (rows,) or, with several columns,
    (rows, width). Raises ValueError for dates, complex numbers and any other shape.
    """
    if type(value).__name__ == "_CategoricalBox":  # what patsy's C() returns
        return as_levels(value.data, value.levels, value.contrast)
    dtype = getattr(value, "dtype", None)
    if dtype is not None and dtype.kind in "mMc":
        raise ValueError("it gives dates or complex numbers, not real numbers")
    if dtype is not None and dtype.kind not in "fiu" and np.ndim(value) == 1:
        return as_levels(value)
    array = np.asarray(value, dtype=float)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError("it does not give one value, or one row of values, for each row")
    if array.shape[1:] == (1,):
        return array[:, 0]
    return array


def as_levels(
    values: Values, wanted: Iterable[Hashable] | None = None, contrast: object = None
) -> Levels:
    """Code a column of any `values` as a categorical: a list of levels, and each row's code.

    `wanted` and `contrast` are the ``levels=`` and the contrast of patsy's ``C()``. Without
    `wanted`, the levels are a pandas categorical's own, or else the values in the order met. Unless
    they are all text or all numbers, they are turned to text. Raises ValueError for a value that is
    not among `wanted`.
    """
    declared = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
    if declared:
        categorical = pd.Categorical(values)
        codes = categorical.codes
        distinct = categorical.categories
    else:
        codes, distinct = pd.factorize(np.asarray(values))
    levels = [_plain(level) for level in distinct]

    apart = False
    if wanted is not None:
        codes, levels, apart = _in_wanted_order(codes, levels, wanted)
        declared = True

    all_text = all(isinstance(level, str) for level in levels)
    as_text = not all_text and not all(isinstance(level, int | float) for level in levels)
    if as_text:
        levels = [str(level) for level in levels]
    return Levels(codes, levels, declared, contrast, as_text, apart)


def _in_wanted_order(
    codes: Array, levels: list[Hashable], wanted: Iterable[Hashable]
) -> tuple[Array, list[Hashable], bool]:
    """Renumber a categorical so that its levels come in the order of ``C(x, levels=wanted)``.

    `codes` has each row's place in the present `levels`. Two values are spellings of one level if
    they differ only by rounding or in how an accent is encoded. Raises ValueError if a row has a
    value that is not among `wanted` in any spelling.

    Returns
    -------
    codes
        Each row's place among the new levels, or -1 where it is missing.
    levels
        The wanted levels, and then any other spellings of them in the data, to be merged later.
    apart
        Whether `wanted` itself lists two spellings of one level. No others are then accepted.
    """
    places = {_plain(level): place for place, level in enumerate(wanted)}
    allowed = set(map(canonical, places))
    apart = len(allowed) < len(places)
    for code in np.unique(codes[codes >= 0]):
        level = levels[code]
        if level in places:
            continue
        if apart or canonical(level) not in allowed:
            raise ValueError(f"the value {level!r} is not among its levels=")
        places[level] = len(places)
    new_codes = np.array([*(places.get(level, -1) for level in levels), -1])
    return new_codes[codes], list(places), apart


def canonical(level: Hashable) -> Hashable:
    """Return a categorical's `level` in a standard form, so that near-identical values match.

    A fraction keeps 15 significant digits, as in R's ``factor``, so 0.1 + 0.2 is 0.3. In text, a
    letter and its accent become one character (Unicode's NFC). Anything else is returned as it is.
    """
    if isinstance(level, str):
        return unicodedata.normalize("NFC", level)
    if isinstance(level, float) and not level.is_integer():
        return _plain(float(f"{level:.15g}"))
    return level


def spellings_of(levels: Iterable[Hashable]) -> dict[Hashable, list[Hashable]]:
    """Group a categorical's `levels` that differ only by rounding or an accent's encoding.

    0.3 and 0.1 + 0.2 are such a pair. Returns a dict with each group's values as a list, in the
    order met. A value that is alone is its own key. A group of several is keyed by their standard
    form: rounded to 15 significant digits, or as Unicode's NFC.
    """
    groups: dict[Hashable, list[Hashable]] = {}
    for level in dict.fromkeys(levels):
        groups.setdefault(canonical(level), []).append(level)
    spellings: dict[Hashable, list[Hashable]] = {}
    for shared_form, group in groups.items():
        if len(group) > 1:
            spellings[shared_form] = group
        else:
            spellings[group[0]] = group
    return spellings


def in_one_spelling(values: T) -> T | Array:
    """Return `values`, a column of labels such as strata, with near-identical labels merged.

    Labels are merged if they differ only by rounding or in how an accent is encoded. If none do,
    the column itself is returned.
    """
    codes, distinct = pd.factorize(values)
    levels = distinct.tolist()
    groups = spellings_of(levels)
    if len(groups) == len(levels):
        return values
    merged = {spelling: level for level, group in groups.items() for spelling in group}
    dtype = float if distinct.dtype.kind == "f" else object
    return np.array([*map(merged.get, levels), None], dtype)[codes]


def _plain(level: Hashable) -> Hashable:
    """Return a level as a Python value in place of a NumPy one, and a whole float as an int."""
    if isinstance(level, np.number | np.bool_ | np.str_):
        level = level.item()
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level


def undefined(values: Array | Levels) -> Array:
    """Return a mask of the rows on which a variable's `values` are missing or infinite.

    They may be a categorical, or numbers in one or more columns, any of which marks the row.
    """
    if isinstance(values, Levels):
        return values.codes < 0
    if values.ndim > 1:
        values = values.sum(axis=1)
    return ~np.isfinite(values)
