"""Arithmetic in x, y, z. The text is parsed to a tree and walked; it is never run as code."""

import ast
import re
from collections.abc import Callable, Mapping

import numpy as np

from .._runtime.types import Array

_LONGEST = 4000
_CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf}
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asin": np.asin, "acos": np.acos, "atan": np.atan, "atan2": np.atan2, "hypot": np.hypot,
    "exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt, "abs": np.abs,
    "sign": np.sign, "floor": np.floor, "min": np.minimum, "max": np.maximum, "where": np.where,
}  # fmt: skip
_FUNCTIONS |= {f"arc{name}": _FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "tan2")}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_LOGIC: dict[type, np.ufunc] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}  # fmt: skip


class Expression:
    """One value, or several separated by commas."""

    def __init__(self, text: str) -> None:
        self.text = text
        if len(text) > _LONGEST:
            raise ValueError(f"the expression is over {_LONGEST} characters; use an array instead")
        # Replaced in the text, so that they also get the precedence that people mean.
        for written, meant in (("^", "**"), ("−", "-"), ("&&", "&"), ("||", "|"), ("\n", " ")):
            text = text.replace(written, meant)
        text = text.replace("&", " and ").replace("|", " or ").replace("~", " not ").strip()
        try:
            if re.search(r"[#\\'\"]|\d(?:if|else|in|is|for|and|or|not)\b", text):
                raise SyntaxError
            body = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("is not arithmetic; write it like 2*x^2 + sin(y)") from None
        self.parts = body.elts if isinstance(body, ast.Tuple | ast.List) else [body]
        called = {id(node.func) for node in ast.walk(body) if isinstance(node, ast.Call)}
        self.names = {
            n.id for n in ast.walk(body) if isinstance(n, ast.Name) and id(n) not in called
        }

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"the expression {self.text[:80]!r} {problem}")

    def __call__(self, variables: Mapping[str, Array], rows: int) -> Array:
        """An array with `rows` rows, and a column for each part if there are several."""
        try:
            with np.errstate(all="ignore"):
                values = [self._value(part, variables) for part in self.parts]
        except RecursionError:
            raise self._error("is nested too deeply; simplify it") from None
        except OverflowError:
            raise self._error("has a number too large for float64") from None
        if not values:
            raise self._error("is empty")
        columns = np.column_stack([np.broadcast_to(value, rows) for value in values])
        return columns[:, 0] if len(values) == 1 else columns

    def _value(self, node: ast.expr, variables: Mapping[str, Array]) -> float | Array:
        def apply(function: Callable[..., Array], *operands: ast.expr) -> Array:
            return np.asarray(function(*(self._value(x, variables) for x in operands)), float)

        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in variables or name in _CONSTANTS:
                return variables[name] if name in variables else _CONSTANTS[name]
            case ast.Name(id=name):
                known = ", ".join([*variables, *_CONSTANTS][:30])
                raise self._error(f"has the unknown name {name!r}; the names here are {known}")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand):
                return apply((_OPERATORS | _LOGIC)[type(op)], operand)
            case ast.BoolOp(op, operands):
                truths = np.broadcast_arrays(*(self._value(x, variables) for x in operands))
                return _LOGIC[type(op)].reduce(truths).astype(float)
            case ast.Compare(left, ops, rest) if all(type(op) in _LOGIC for op in ops):
                values = [self._value(x, variables) for x in (left, *rest)]
                truth = np.ones(())
                for relation, a, b in zip(ops, values, values[1:], strict=False):
                    # NaN is passed on, to be reported, where it would compare as false.
                    truth = truth * np.where(
                        np.isnan(a) | np.isnan(b), np.nan, _LOGIC[type(relation)](a, b)
                    )
                return truth
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                wanted = getattr(_FUNCTIONS[name], "nin", 3)
                if len(arguments) != wanted:
                    raise self._error(f"gives {name} {len(arguments)} arguments, not {wanted}")
                return apply(_FUNCTIONS[name], *arguments)
        raise self._error(
            f"is not plain arithmetic; use numbers, names, + - * / ^, comparisons and "
            f"{', '.join(_FUNCTIONS)}"
        )
