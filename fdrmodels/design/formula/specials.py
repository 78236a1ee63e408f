"""R's special forms in a formula, which are not terms: Surv, cbind, strata, cluster and offset.

Each gives the response or a *role*: a part that a column plays other than predictor, such as the
weights, the clusters or the event indicator.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from patsy.infix_parser import ParseNode

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either, kw
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.table import Table
from fdrmodels.design.formula.expressions import NO_BARS, read_factor
from fdrmodels.design.formula.syntax import Syntax
from fdrmodels.design.response import ResponseForm

# The role that each special form on the right gives.
_ON_THE_RIGHT = {"strata": "strata", "cluster": "groups", "offset": "offset"}
# The start of lme4's (1 | g), (0 + x | g) or (x || g).
_RANDOM_EFFECT = re.compile(r"\(\s*([01]\s*(\+[^()|]*)?|[\w +]+\|)\|")


@dataclass
class Specials:
    """A formula's response, and the roles (offset, strata and so on) that its special forms give.

    They are read when the object is made, which raises an FDRModelsError if a form is malformed or
    does not suit the kind of model.

    Attributes
    ----------
    syntax
        The parsed formula.
    table
        The data.
    caller
        The user's own variables and functions, by name.
    takes
        The roles that this kind of model accepts.
    form
        The kind of response that this kind of model has.
    roles
        For each role that the formula gives, the columns or expressions that make it up.
    operands
        The nodes on the right of the formula that gave a role, and so are not terms.
    response
        The column or expression that is the response. For ``Surv()`` it is the time at the end of
        follow-up, and for ``cbind()`` the share of successes.
    """

    syntax: Syntax
    table: Table
    caller: Mapping[str, object]
    takes: Collection[str]
    form: ResponseForm
    roles: dict[str, list[Factor]] = field(default_factory=dict)
    operands: list[ParseNode] = field(default_factory=list)
    response: Factor = field(init=False)

    def __post_init__(self) -> None:
        if len(self.syntax.tree.args) != 2:
            raise FDRModelsError("The formula has no response. Write it as 'y ~ a + b'.")
        if _RANDOM_EFFECT.search(self.syntax.text):
            raise FDRModelsError(NO_BARS.format(groups=kw("groups")))
        left, right = self.syntax.tree.args
        self.response = self._read_response(left)
        for operand in _added_operands(right):
            call = self._special_call(operand, _ON_THE_RIGHT)
            if call is not None:
                self._add_role(call, operand)

    @property
    def counted(self) -> bool:
        """Whether the model being specified is binomial, so may take successes and failures.

        Those counts are then its response, as in ``cbind(yes, no)``.
        """
        return self.form is ResponseForm.EVENT

    def _special_call(self, node: ParseNode, names: Collection[str]) -> ast.Call | None:
        """Return a formula's operand as a Python syntax tree, if it calls one of `names`.

        `node` is the operand in patsy's parse tree, and `names` are R's special forms, such as
        "Surv" or "offset". The result is None for any other operand, and if the user has a function
        of the same name.
        """
        if node.type != "PYTHON_EXPR":
            return None
        code = node.token.extra
        name, _, _ = code.partition("(")
        if name not in names or callable(self.caller.get(name)):
            return None
        try:
            tree = ast.parse(code, mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            return None
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == name:
            return tree
        return None

    def _read_factor(self, code: str) -> Factor:
        """Return the column or expression that `code`, one operand of the formula, stands for.

        The result has its label and the data's columns that it reads, and can be evaluated on any
        rows.
        """
        return read_factor(code, self.syntax, self.table, self.caller)

    def _read_argument(self, tree: ast.expr) -> Factor:
        """Return the column or expression that is an argument of offset(), Surv() or the like.

        `tree` is the argument's Python syntax tree, from a formula. R's ``log`` needs no ``np.``
        here: it is added to `tree` in place, so ``offset(log(t))`` works and keeps that label.
        """
        label = self.syntax.restore(ast.unparse(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "log":
                node.func = ast.Attribute(ast.Name("np"), "log")
        factor = self._read_factor(ast.unparse(tree))
        if not factor.code:
            return factor
        return replace(factor, label=label)

    def _read_response(self, node: ParseNode) -> Factor:
        """Return the response's column or expression, given `node`, the left side of a formula.

        The left may be one column or expression, ``Surv(...)``, ``cbind(yes, no)``, or statsmodels'
        ``yes + no``. For ``Surv`` the response is the stop time, and any event indicator and start
        time are recorded on this object. For counts it is the share of successes, and the trials
        are recorded as weights.
        """
        call = self._special_call(node, ["Surv"])
        if call is not None:
            return self._read_survival(call, node)
        call = self._special_call(node, ["cbind"])
        if call is not None:
            if call.keywords:
                return self._read_share([], node)  # which refuses it
            return self._read_share([ast.unparse(count) for count in call.args], node)
        is_plain_sum = node.type == "+" and all(part.type == "PYTHON_EXPR" for part in node.args)
        if self.counted and is_plain_sum:
            return self._read_share([part.token.extra for part in node.args], node)
        if node.type != "PYTHON_EXPR" or node.token.extra in (".", "..."):
            self.syntax.fail(
                "The response must be one column, or one expression such as I(a - b). For "
                f"successes and failures, write cbind(yes, no) with {_for_binomial()}.",
                node,
            )
        return self._read_factor(node.token.extra)

    def _read_survival(self, call: ast.Call, node: ParseNode) -> Factor:
        """Return the stop time of ``Surv(time, event)`` or ``Surv(start, stop, event)``.

        `call` is that call's syntax tree, from the left of a formula, and the result is a column or
        expression. Any event and start are recorded among this object's per-row inputs, as "status"
        and "entry". `node` is the place in the formula that an error points at.
        """
        if "status" not in self.takes:
            self.syntax.fail(f"Surv() is the response of a Cox model. Use {_for_cox()}.", node)
        named = {keyword.arg: keyword.value for keyword in call.keywords}
        censoring = ast.unparse(named.pop("type", ast.Constant("right")))
        parts = call.args + [named.pop(key) for key in ("time", "time2", "event") if key in named]
        if named or not 1 <= len(parts) <= 3 or censoring not in ("'right'", "'counting'"):
            self.syntax.fail(
                "Write Surv(time, event) or Surv(start, stop, event). Left and interval "
                "censoring are not supported.",
                node,
            )
        factors = [self._read_argument(part) for part in parts]
        if len(factors) == 3:
            self.roles["entry"] = [factors.pop(0)]
        if len(factors) == 2:
            self.roles["status"] = [factors.pop()]
        return factors[0]

    def _read_share(self, counts: list[str], node: ParseNode) -> Factor:
        """Return the expression yes / (yes + no), as the response of a binomial model.

        The trials, yes + no, are recorded on this object as the weights. `counts` must have the
        formula text of the successes and then of the failures, and the model must be binomial.
        Otherwise an FDRModelsError is raised that points at `node`, the left of the formula.
        """
        if not self.counted or len(counts) != 2:
            self.syntax.fail(
                f"cbind(yes, no) gives the successes and the failures to {_for_binomial()}. A "
                "model of several responses is not supported: fit each in turn.",
                node,
            )
        yes, no = (f"I({count}).astype(float)" for count in counts)
        trials = self._read_factor(f"I({yes} + {no})")
        share = self._read_factor(f"I({yes} / ({yes} + {no}))")
        yes_label, no_label = map(self.syntax.restore, counts)
        self.roles["weights"] = [replace(trials, label=f"{yes_label} + {no_label}")]
        return replace(share, label=f"{yes_label} / ({yes_label} + {no_label})")

    def _add_role(self, call: ast.Call, node: ParseNode) -> None:
        """Record the strata, clusters or offset that a formula gives by a call such as strata(g).

        `call` is the syntax tree of ``strata()``, ``cluster()`` or ``offset()``, whose arguments
        are stored on this object. `node`, its place in the formula's parse tree, is marked as being
        no term. Only ``strata()`` may have several arguments, ``cluster()`` may occur only once,
        and the model must accept the input; otherwise an FDRModelsError is raised.
        """
        name = ast.unparse(call.func)
        role = _ON_THE_RIGHT[name]
        if role not in self.takes:
            self.syntax.fail(self._why_not_taken(role), node)
        several = len(call.args) > 1 or (role == "groups" and role in self.roles)
        if call.keywords or not call.args or (several and role != "strata"):
            self.syntax.fail(f"{name}() takes one column, and no keywords.", node)
        self.roles.setdefault(role, []).extend(map(self._read_argument, call.args))
        self.operands.append(node)

    def _why_not_taken(self, role: str) -> str:
        """Return the error message for strata or an offset in a model that cannot have them.

        `role` is "strata" for the first. Anything else gets the message about an offset.
        """
        if role == "strata":
            return (
                f"strata() belongs to a Cox model: use {_for_cox()}. In any other, put the column "
                f"in {kw('keep')} as a factor."
            )
        if self.form is ResponseForm.LEVELS:
            return (
                "An ordinal or multinomial model has no offset. To adjust for the column, put it "
                f"in {kw('keep')}, which estimates its slope."
            )
        return "A linear model has no offset. Take it from the response, as in I(y - z)."


def _added_operands(node: ParseNode) -> list[ParseNode]:
    """Return the operands that a formula's outermost chain of + and - adds, from the left.

    `node` is the right side of the formula, in patsy's parse tree. For ``a + b:c - d`` the result
    is the nodes of a and ``b:c``.
    """
    from_the_right = []
    while node.type in ("+", "-") and len(node.args) == 2:
        if node.type == "+":
            from_the_right.append(node.args[1])
        node = node.args[0]
    from_the_right.append(node)
    return from_the_right[::-1]


def _for_cox() -> str:
    """Return the words for a Cox model in an error's advice: "fdr_phreg" or "--family cox".

    The first is for a user working in Python, and the second for one on the command line.
    """
    return either("fdr_phreg", "--family cox")


def _for_binomial() -> str:
    """Return the words for a logistic model in an error: "fdr_logit" or "--family logistic".

    The first is for a user working in Python, and the second for one on the command line.
    """
    return either("fdr_logit", "--family logistic")
