"""Read a formula with formulaic, after checking that it holds only what a formula needs.

formulaic evaluates a factor as Python, so each one is first held to a list of functions.
"""

import ast
import difflib
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import basis_spline, natural_cubic_spline, stateful_transform
from formulaic.utils.code import sanitize_variable_names

from ssi.cells.spelling import shown
from ssi.data.columns import holds_numbers
from ssi.pooling.families import FAMILIES, Cox, Linear

_NUMPY = "abs arcsinh ceil clip cos exp floor log log10 log1p log2 maximum minimum sin sqrt where"
_PLAIN = "C I bs center cr exp log log10 log2 ns offset poly scale sqrt"
_FUNCTIONS = (*_PLAIN.split(), *(f"np.{name}" for name in _NUMPY.split()))
_CODINGS = ("treatment", "sum", "helmert", "diff", "poly")
_CONTRASTS = (*map(str.title, _CODINGS), *(f"contr.{name}" for name in _CODINGS))
# A gap turns whole numbers into floats, which must not rename C(stage)[T.2].
_WHOLE_LEVEL = re.compile(r"(\)\[(?:\w\.)?-?\d+)\.0\]")
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple)


def _with_defaults(transform: Callable, **defaults: str) -> Callable:
    def spline(x: pd.Series, *arguments: Any, _state: dict, **options: Any) -> Any:
        return transform(x, *arguments, _state=_state, **(defaults | options))

    return stateful_transform(spline)


_CONTEXT = {
    # A cell that is only known to be beyond a bound is drawn outside the observed range.
    "bs": _with_defaults(basis_spline, extrapolation="extend"),
    "ns": _with_defaults(natural_cubic_spline, constraints="center"),
    "sqrt": np.sqrt,
    "offset": lambda values: values,
}


class FormulaError(ValueError):
    """A formula cannot be read, or does not suit its table."""


@dataclass(frozen=True)
class Factor:
    """A column, or an expression of columns. `names` maps each name in the `code` to its column."""

    code: ast.expr
    names: dict[str, str]

    @classmethod
    def read(cls, factor: Any) -> Self:
        if factor.eval_method.value == "lookup":
            return cls(ast.Name("_"), {"_": factor.expr})
        aliases: dict[str, str] = {}
        code = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval").body
        return cls(code, aliases)

    @property
    def columns(self) -> list[str]:
        return [self.names.get(name, name) for name in _names_in(self.code)]

    def arguments_of(self, function: str) -> list[Self]:
        """Return the arguments if this is a call of `function`, and otherwise none."""
        if isinstance(self.code, ast.Call) and ast.unparse(self.code.func) == function:
            return [type(self)(argument, self.names) for argument in self.code.args]
        return []

    def values(self, table: pd.DataFrame) -> pd.Series:
        """Return its value in each row, which is a gap if any of its columns is."""
        if isinstance(self.code, ast.Name):
            return table[self.columns[0]]
        known = table[list(dict.fromkeys(self.columns))].dropna()
        known = known.astype({name: float for name in known if holds_numbers(known[name])})
        known = known.assign(**{alias: known.get(name) for alias, name in self.names.items()})
        matrix = _matrix(f"0 + I({ast.unparse(self.code)})", known)
        if matrix.shape[1] != 1:
            raise FormulaError(f"The outcome {ast.unparse(self.code)} must give one number a row.")
        cells = pd.Series(np.asarray(matrix, float)[:, 0], known.index)
        return cells.reindex(table.index)


@dataclass(frozen=True)
class Formula:
    """`outcome` is one factor, or for `Surv` the time and the event. `right` has the terms."""

    text: str
    left: str
    outcome: list[Factor]
    right: dict[Any, list[Factor]]

    @classmethod
    def read(cls, text: str, columns: Collection[str], dot: Collection[str]) -> Self:
        """Read a formula on these `columns`. A `.` stands for those in `dot`."""
        try:
            parsed = formulaic.Formula(text, _context={"__formulaic_variables_available__": dot})
            left, right = (getattr(parsed, side, []) for side in ("lhs", "rhs"))
            if not all(isinstance(side, formulaic.SimpleFormula) for side in (left, right)):
                raise FormulaError(f"The formula {text!r} must have the form 'outcome ~ terms'.")
            if len(left) != 1 or len(left[0].factors) != 1:
                raise FormulaError("A formula has one outcome. For a sum, write I(a + b).")
            outcome = Factor.read(left[0].factors[0])
            terms = {term: list(map(Factor.read, term.factors)) for term in right}
        except (FormulaicError, SyntaxError) as error:
            reason = str(error.args[0]).splitlines()[0].rstrip(".")
            raise FormulaError(f"The formula {text!r} cannot be read: {reason}.") from None
        has_dot = any(token.token == "." for token in tokenize(text))
        if "`1`" in text or (has_dot and "1" in dot):
            raise FormulaError("A formula would take the column '1' for the intercept. Rename it.")
        for base, sign in pairwise(tokenize(text)):
            if sign.token in ("^", "**") and base.token != ")":
                name = f"`{base}`" if f"`{base}`" in text else base
                raise FormulaError(
                    f"In a formula, {sign} crosses terms, and leaves {name} as it is. For a power, "
                    f"write I({name} ** 2)."
                )
        formula = cls(text, str(left[0]), outcome.arguments_of("Surv") or [outcome], terms)
        if not terms:
            raise FormulaError("The formula has no term that can be estimated.")
        if outcome.arguments_of("Surv") and len(formula.outcome) != 2:
            raise FormulaError("Surv takes a time and an event, as in Surv(days, died).")
        for name in (*formula.outcome_columns, *formula.columns):
            require(name, columns, "The formula")
        if both := [name for name in formula.outcome_columns if name in formula.predictors]:
            raise FormulaError(f"{shown(both[0])} is on both sides of the formula.")
        return formula

    def family(self, name: str | None) -> str:
        """Return the family, which by default follows from the outcome. Raise if it cannot be."""
        is_survival = len(self.outcome) == 2
        if name is not None and name not in FAMILIES:
            raise FormulaError(f"The family is {name!r}. Use one of {', '.join(FAMILIES)}.")
        if name is not None and (name == Cox.name) != is_survival:
            raise FormulaError("The cox family, and no other, has the outcome Surv(time, event).")
        return name or (Cox if is_survival else Linear).name

    @property
    def outcome_columns(self) -> list[str]:
        return _columns_of(self.outcome)

    @property
    def columns(self) -> list[str]:
        """The columns on the right side."""
        return _columns_of([factor for factors in self.right.values() for factor in factors])

    @property
    def predictors(self) -> list[str]:
        """Those columns, less any that only an offset reads."""
        terms = (factors for factors in self.right.values() if not _is_offset(factors))
        return _columns_of([factor for factors in terms for factor in factors])

    @property
    def amounts(self) -> list[str]:
        """The columns that are named as they are, so that numbers in them count as amounts."""
        factors = (factor for factors in self.right.values() for factor in factors)
        return _columns_of([factor for factor in factors if isinstance(factor.code, ast.Name)])

    @property
    def categories(self) -> list[str]:
        """The columns that `C` names."""
        given = (one.arguments_of("C")[:1] for factors in self.right.values() for one in factors)
        return _columns_of([one[0] for one in given if one and isinstance(one[0].code, ast.Name)])


class Terms:
    """A formula's matrix. The `reference` rows, which have no gaps, fix its levels and knots.

    names : the matrix's columns
    spans : the columns of each term, but for offsets
    reads : for each of its columns, those of the table that it is made from
    offsets : 1 for each column whose coefficient is fixed at 1, and otherwise 0
    """

    def __init__(self, formula: Formula, reference: pd.DataFrame) -> None:
        self._spec = _matrix(formulaic.SimpleFormula(list(formula.right)), reference).model_spec
        self._parts: dict[frozenset[str], tuple[Any, list[int]]] = {}
        names = list(self._spec.column_names)
        short = [_WHOLE_LEVEL.sub(r"\1]", name) for name in names]
        self.names = short if len(set(short)) == len(names) else names
        self.spans: dict[str, list[int]] = {}
        self.reads: list[list[str]] = []
        self.offsets = np.zeros(len(self.names))
        for term, span in self._spec.term_indices.items():
            self.reads += [_columns_of(formula.right[term])] * len(span)
            if _is_offset(formula.right[term]):
                self.offsets[span] = 1
            else:
                self.spans[str(term)] = span

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        return np.asarray(_matrix(self._spec, table), float)

    def part(self, table: pd.DataFrame, columns: frozenset[str]) -> tuple[np.ndarray, list[int]]:
        """Return only the matrix's columns that read any of these, and their positions."""
        if columns not in self._parts:
            spans = self._spec.term_indices.items()
            terms = {t: s for t, s in spans if s and not columns.isdisjoint(self.reads[s[0]])}
            positions = [position for span in terms.values() for position in span]
            self._parts[columns] = self._spec.subset(list(terms), ordering="none"), positions
        spec, positions = self._parts[columns]
        return np.asarray(_matrix(spec, table), float), positions


def require(name: str, columns: Collection[str], subject: str) -> None:
    """Raise if `name` is not among the `columns`, and suggest the nearest."""
    if name not in columns:
        spellings = {str(column).casefold(): str(column) for column in columns}
        near = difflib.get_close_matches(str(name).casefold(), spellings, 1)
        hint = f" Did you mean {shown(spellings[near[0]])}?" if near else ""
        if near and not spellings[near[0]].isidentifier():
            hint += " In a formula, such a name goes between backticks."
        raise FormulaError(f"{subject} names {shown(str(name))}, which is not a column.{hint}")


@np.errstate(all="ignore")
def _matrix(spec: Any, table: pd.DataFrame) -> Any:
    options = {"output": "numpy", "na_action": "ignore"}
    try:
        return formulaic.model_matrix(spec, table, context=_CONTEXT, **options)
    except (FormulaicError, TypeError, ValueError) as error:
        raise FormulaError(f"The formula does not suit the table. {error}") from None


def _is_offset(factors: list[Factor]) -> bool:
    return len(factors) == 1 and bool(factors[0].arguments_of("offset"))


def _columns_of(factors: list[Factor]) -> list[str]:
    return list(dict.fromkeys(name for factor in factors for name in factor.columns))


def _names_in(code: ast.expr) -> Iterator[str]:
    """Yield the names that `code` reads. Raise if it is more than arithmetic and our functions."""
    parts: list[Any] = []
    if isinstance(code, ast.Call):
        if (function := ast.unparse(code.func)) not in (*_FUNCTIONS, *_CONTRASTS):
            raise FormulaError(
                f"A formula cannot call {function}. It can call {', '.join(_FUNCTIONS)}."
            )
        parts = [*code.args, *(keyword.value for keyword in code.keywords)]
    elif isinstance(code, _ARITHMETIC):
        parts = [part for part in ast.iter_child_nodes(code) if isinstance(part, ast.expr)]
    elif ast.unparse(code) in _CONTRASTS:
        return
    elif isinstance(code, ast.Name):
        yield code.id
    else:
        raise FormulaError(
            f"A formula cannot hold {ast.unparse(code)}. Join conditions with & or |, and put "
            "a name with a dot or a space between backticks."
        )
    for part in parts:
        yield from _names_in(part)
