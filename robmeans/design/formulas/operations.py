"""An expression is computed one operation at a time, so that no missing value is lost on the way.

Left to NumPy, the median of a column with one NaN is NaN, and a comparison with NaN is false.
"""

import ast
import warnings
from typing import Any

import numpy as np
import pandas as pd

# An expression that calls one of these deals with missing values itself.
HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
# These are pandas' names for exact numbers, such as long identifiers, that are held as objects.
_LONG = ("integer", "integer-na", "decimal")
# Operators, which have no name, and these calls take such numbers as they are. Others get float64.
_EXACT = {"", "C", "I", "astype", "eq", "fillna", "groupby", "isin", "map", "mask", "ne", "where"}
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


def names_in(tree: ast.AST) -> set[str]:
    """Collect the names of the variables and plain functions in a syntax tree."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


class Operations(ast.NodeTransformer):
    """Replace each operation of a tree, innermost first, by a name for its value.

    A row of a value is undecided if it rests on a missing value without showing it, as the False
    of NaN > 0 does.
    """

    def __init__(self, functions: dict[str, Any], inputs: pd.DataFrame) -> None:
        self._functions, self._index = functions, inputs.index
        self._no_rows = np.zeros(len(inputs), dtype=bool)
        self._values = {key: inputs[key] for key in inputs}
        self._undecided = dict.fromkeys(self._values, self._no_rows)
        self._compared: list[ast.expr] = []
        self._tested: set[str] = set()

    def result_of(self, tree: ast.Expression) -> tuple[Any, np.ndarray]:
        """Evaluate an expression, giving (its value, a mask of the rows that are undecided)."""
        # A column that the expression tests for missing values is the caller's to deal with.
        tests = HANDLES_MISSING - {"fillna", "nan_to_num"}
        self._tested.update(*(names_in(n) for n in ast.walk(tree) if _function_name(n) in tests))
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            name = self._compute(tree.body).id
        return self._values[name], self._undecided[name]

    def _compute(self, node: ast.expr) -> ast.Name:
        """Evaluate a node after its operands, store its value, and give the name that holds it."""
        if isinstance(node, ast.Compare):
            self._compared += [node.left, *node.comparators]
        self.generic_visit(node)
        operands = self._operands(node)
        value, undecided = self._run(node, operands), self._no_rows
        missing = self._missing(node)
        if not (np.isscalar(value) or isinstance(value, np.ndarray | pd.Series | pd.DataFrame)):
            # What .groupby() and .rolling() make skips NaN, so it is given NaN for undecided rows.
            for key in (key for key in operands if self._undecided[key].any()):
                operands[key] = self._floats(operands[key]).mask(self._undecided[key])
                value = self._run(node, operands)
        elif len(self._index) in np.shape(value):
            undecided = self._undecided_rows(node, operands, value)
        elif missing.any() and (isinstance(node, ast.Call) or np.ndim(value)):
            # A summary, such as a median, is of the rows in which its arguments are observed.
            observed = {k: x[~missing] if self._is_by_row(x) else x for k, x in operands.items()}
            value = self._run(node, observed)
        name = f"_value_{len(self._values)}_"
        self._values[name], self._undecided[name] = value, undecided
        return ast.Name(name, ast.Load())

    visit_Call = visit_Compare = visit_BinOp = visit_UnaryOp = visit_Subscript = _compute

    def _operands(self, node: ast.expr) -> dict[str, Any]:
        """Give the values that an operation uses, by name, each in the type that it needs."""
        operands = {key: self._values[key] for key in names_in(node) if key in self._values}
        sign = getattr(node, "op", None)
        # Python reads a & b == 0 as (a & b) == 0. Few mean that, so it is left to fail.
        is_logical = isinstance(sign, _LOGICAL) and node not in self._compared
        conditions = set(operands) if is_logical else set()
        if isinstance(node, ast.Subscript):
            conditions = names_in(node.slice)
        for key, value in operands.items():
            if not (self._is_by_row(value) and value.ndim == 1):
                continue
            kind = pd.api.types.infer_dtype(value)
            if key in conditions and kind == "floating" and _is_dummy(value):
                operands[key] = value == 1
            elif kind == "boolean" and isinstance(sign, ast.Add | ast.Sub):
                operands[key] = self._floats(value)  # As booleans, True + True would be 1.
            elif value.dtype == object and kind in _LONG and _function_name(node) not in _EXACT:
                operands[key] = self._floats(value)
        return operands

    def _undecided_rows(self, node: ast.expr, operands: dict[str, Any], value: Any) -> np.ndarray:
        """Mark the rows in which an operation's `value` hides that it rests on a missing one."""
        function, sign = _function_name(node), getattr(node, "op", None)
        if function in HANDLES_MISSING:
            return self._no_rows
        if isinstance(node, ast.Call) and function in ("where", "mask") and node.args:
            # Only the condition and the branch that it chooses matter.
            condition, *branches = node.args
            if len(branches) < 2:
                branches = [node.func, *branches, ast.Constant(None)][:2]
            if function == "mask":
                branches.reverse()
            if_true, if_false = map(self._any_undecided, branches)
            is_true = self._floats(self._run(condition, operands)) != 0
            return self._missing(condition) | np.where(is_true, if_true, if_false)
        cannot_hold_nan = getattr(value, "dtype", np.dtype(float)).kind in "biu"
        is_dealt_with = names_in(node) <= self._tested
        hides_nan = cannot_hold_nan and not is_dealt_with
        rows = self._missing(node) if hides_nan else self._any_undecided(node)
        if isinstance(sign, ast.BitAnd | ast.BitOr | ast.Mult) and rows.any():
            # One false side settles an "and" or a product, and one true side settles an "or".
            for key in (key for key in operands if np.shape(operands[key]) == rows.shape):
                settles = self._floats(operands[key]).to_numpy() == isinstance(sign, ast.BitOr)
                rows = rows & ~(settles & ~self._missing(ast.Name(key)))
        return rows

    def _any_undecided(self, node: ast.expr) -> np.ndarray:
        """Mark the rows that are undecided in any operand of a node."""
        each = [self._undecided.get(key, self._no_rows) for key in names_in(node)]
        return np.any([self._no_rows, *each], axis=0)

    def _missing(self, node: ast.expr) -> np.ndarray:
        """Mark the rows that are undecided or missing in any operand of a node."""
        rows = self._any_undecided(node)
        for value in (self._values[key] for key in names_in(node) if key in self._values):
            if np.isscalar(value) or (self._is_by_row(value) and np.ndim(value) == 1):
                rows = rows | np.asarray(pd.isna(value))
        return rows

    def _is_by_row(self, value: Any) -> bool:
        """Tell whether a value has an entry for each row, unlike a constant or a summary."""
        return getattr(value, "shape", ())[:1] == self._no_rows.shape

    def _floats(self, value: Any) -> pd.Series:
        """Convert a vector or a constant to a float64 series by row."""
        return pd.Series(value, index=self._index).astype(float)

    def _run(self, node: ast.expr, operands: dict[str, Any]) -> Any:
        """Evaluate one node with formulaic, on these operands, and give its plain value."""
        from formulaic.utils.stateful_transforms import stateful_eval

        value = stateful_eval(ast.unparse(node), self._functions | operands, None, None, None)
        return getattr(value, "__wrapped__", value)


def _is_dummy(values: Any) -> bool:
    """Tell whether every value that is not missing is 0 or 1."""
    return bool(pd.Series(values).dropna().isin([0, 1]).all())


def _function_name(node: ast.AST) -> str:
    """Name the function or method that a node calls, or give "" if it is no call."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
