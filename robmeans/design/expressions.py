"""Transforms in a formula, evaluated by formulaic on the data's columns alone."""

import ast
import warnings
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, limits, suggestion
from robmeans.design.columns import Columns, as_numbers, holds_numbers
from robmeans.design.formula import QUOTED, Factor, too_deep

_NUMPY = (
    "log",
    "log10",
    "log2",
    "exp",
    "exp2",
    "log1p",
    "expm1",
    "sqrt",
    "abs",
    "sign",
    "arcsinh",
    "minimum",
    "maximum",
    "where",
    "clip",
)
# These learn from the whole column, and one missing value would spoil every row.
_FITTED = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
_HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}


def evaluate(factor: Factor, columns: Columns) -> pd.Series | pd.DataFrame:
    """A factor's values by row. They are missing wherever a column that they use is."""
    if not factor.is_code:
        return columns.series(factor.text)
    tree, used = _with_placeholders(factor.text, columns)
    words = _words(tree)
    for name in sorted(_variables(tree) - set(used) - set(_functions())):
        columns.require(name)
    if not used:
        raise RobmeansError(f"{factor.text!r} uses no column of the data. Name one inside it.")
    inputs = pd.DataFrame({key: _operand(name, columns) for key, name in used.items()})
    observed = inputs.notna().all(axis=1) | bool(words & _HANDLES_MISSING)
    result = _run(factor.text, tree, inputs[observed] if words & set(_FITTED) else inputs)
    result = result[observed.loc[result.index]]
    undefined = pd.DataFrame(result).isna().any(axis=1)
    if undefined.any() and not words & {*_HANDLES_MISSING, "nan", "where", "mask", "map"}:
        raise RobmeansError(
            f"{factor.text} is undefined in {columns.row_name(undefined.idxmax())} and "
            f"{undefined.sum() - 1:,} more, where its inputs are not missing. Use a transform that "
            "takes all values, such as arcsinh(), or set those inputs to missing."
        )
    return result.reindex(inputs.index)


def columns_used(factor: Factor, columns: Columns) -> set[str]:
    if not factor.is_code:
        return {factor.text}
    return set(_with_placeholders(factor.text, columns)[1].values())


class _Placeholders(ast.NodeTransformer):
    """Swap each column for a made-up name, so that no text from the data reaches Python."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.key_of: dict[str, str] = {}

    def key(self, name: str) -> str:
        return self.key_of.setdefault(name, f"_column_{len(self.key_of)}_")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name):
            first = node.args[0] if node.args else None
            if node.func.id == "Q" and isinstance(first, ast.Constant):
                return ast.Name(self.key(str(first.value)), ast.Load())
            if node.func.id not in _functions():
                raise RobmeansError(
                    f"A formula has no function {node.func.id!r}. "
                    f"{suggestion(node.func.id, _functions())} NumPy's are under np, and anything "
                    "else can be computed as a column first."
                )
        else:
            self.generic_visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Name(self, node: ast.expr) -> ast.AST:
        text = ast.unparse(node)
        if text not in self.key_of.values() and text in self.columns:
            return ast.Name(self.key(text), ast.Load())
        return self.generic_visit(node)

    # A name with a dot in it, such as a.b, parses as an attribute.
    visit_Attribute = visit_Name


def parsed(code: str) -> ast.Expression:
    """Refuses a tree so deep that walking it would overrun Python's stack."""
    try:
        tree = ast.parse(code.strip(), mode="eval")
    except (RecursionError, MemoryError):
        raise too_deep() from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.MOST_OPERATIONS + 5):  # a call and its names take the rest
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep()
    return tree


def _with_placeholders(code: str, columns: Columns) -> tuple[ast.AST, dict[str, str]]:
    swap = _Placeholders(columns)
    unquoted = QUOTED.sub(lambda match: match[1] or swap.key(match[2]), code)
    try:
        tree = swap.visit(parsed(unquoted))
    except SyntaxError as error:
        raise RobmeansError(
            f"Cannot read {code!r}: {error.msg}. Put backticks around names that Python would not "
            "take, as in log1p(`net income`)."
        ) from None
    return tree, {key: name for name, key in swap.key_of.items()}


def _variables(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _words(tree: ast.AST) -> set[str]:
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return attributes | _variables(tree)


def _functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    functions = {name: TRANSFORMS[name] for name in ("I", *_FITTED) if name in TRANSFORMS}
    functions |= {name: getattr(np, name) for name in _NUMPY}
    functions |= {"np": np, "exp10": lambda x: 10.0**x}  # formulaic's own gives x to the tenth
    return functions | {"asinh": np.arcsinh, "C": _categorical, "float": float, "int": int}


def _categorical(values: Any, levels: Any = None) -> pd.Series:
    return pd.Series(values).astype("category" if levels is None else pd.CategoricalDtype(levels))


def _operand(name: str, columns: Columns) -> pd.Series:
    """Numbers as float64: arithmetic on Stata's one-byte integers would wrap around."""
    values = columns.series(name)
    return pd.Series(as_numbers(values, name, columns)) if holds_numbers(values) else values


def _run(text: str, tree: ast.AST, inputs: pd.DataFrame) -> pd.Series | pd.DataFrame:
    from formulaic.utils.stateful_transforms import stateful_eval

    scope = _functions() | {key: inputs[key] for key in inputs}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = stateful_eval(ast.unparse(tree), scope, None, None, None)
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            result = np.column_stack(list(result.values()))
        if isinstance(result, pd.Series) and result.index.equals(inputs.index):
            return result
        if np.ndim(result) == 0 or len(result) != len(inputs) or isinstance(result, pd.Series):
            raise ValueError("it does not give one value for each row")
        shape = pd.Series if np.ndim(result) == 1 else pd.DataFrame
        return shape(np.asarray(result), index=inputs.index)
    except Exception as error:  # the caller's own code, which may raise anything
        raise RobmeansError(
            f"Cannot evaluate {text}: {error}. Check that its columns hold numbers, or compute it "
            "as a column first."
        ) from error


def evaluate_column(factor: Factor, columns: Columns) -> pd.Series:
    """Like `evaluate`, where a factor must be a single column."""
    values = evaluate(factor, columns)
    if isinstance(values, pd.DataFrame):
        raise RobmeansError(
            f"{factor.text} gives several columns, so it can only be a covariate. "
            "Name a single column here."
        )
    return values


def column_name(factor: Factor, columns: Columns) -> str:
    """C(treat) is still the column treat, with its value labels."""
    used = columns_used(factor, columns)
    return next((name for name in used if factor.text == f"C({name})"), factor.text)
