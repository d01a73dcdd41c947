"""Transforms in a formula, evaluated by formulaic on the data's columns alone."""

import ast
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, as_tuple, limits, suggestion
from robmeans.design.data import (
    EXACT_INTEGERS,
    Columns,
    as_numbers,
    clipped_at_percentiles,
    holds_numbers,
)
from robmeans.design.formulas.operations import HANDLES_MISSING, Operations, names_in
from robmeans.design.formulas.parsing import QUOTED, Factor, too_deep
from robmeans.design.habits import translation

# A formula can call these functions of NumPy without the prefix np.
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
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")


def evaluate(factor: Factor, columns: Columns) -> pd.Series | pd.DataFrame:
    """Compute a factor's values by row, as a frame if it has several columns, as poly() has.

    They are missing wherever a column that they use is, unless the expression deals with that
    itself. docs/formulas.md, "Transforms", has the rules.
    """
    if not factor.is_code:
        return columns.series(factor.text)
    tree, used = _with_placeholders(factor.text, columns)
    words = _names_and_attributes(tree)
    for name in sorted(names_in(tree) - set(used) - set(_functions())):
        columns.require(name)
    if not used:
        raise RobmeansError(f"{factor.text!r} uses no column of the data. Name one inside it.")
    inputs = pd.DataFrame({key: _operand(name, columns) for key, name in used.items()})
    for node in ast.walk(tree):
        _replace_labels(node, used, columns)
    # A missing level of winsorize() is one more level, and leaves the value known.
    needed = [key for key in used if key in _outside_levels(tree)]
    observed = inputs[needed].notna().all(axis=1) | bool(words & HANDLES_MISSING)
    result = _run(factor.text, tree, inputs[observed] if words & set(_STATEFUL) else inputs)
    result = result[observed.loc[result.index]]
    undefined = pd.DataFrame(result).isna().any(axis=1)
    if undefined.any() and not words & {*HANDLES_MISSING, "nan", "where", "mask", "map"}:
        raise RobmeansError(
            f"{factor.text} is undefined in {columns.row_name(undefined.idxmax())} and "
            f"{undefined.sum() - 1:,} more, where its inputs are not missing. Use a transform that "
            "takes all values, such as arcsinh(), or set those inputs to missing."
        )
    return result.reindex(inputs.index)


def columns_used(factor: Factor, columns: Columns) -> set[str]:
    """Name the columns of the data that a factor reads."""
    if not factor.is_code:
        return {factor.text}
    return set(_with_placeholders(factor.text, columns)[1].values())


class _Placeholders(ast.NodeTransformer):
    """Swap each column for a made-up name, so that no text from the data reaches Python."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.key_of: dict[str, str] = {}

    def key(self, name: str) -> str:
        """Give the placeholder for a column's name, making one on first use."""
        return self.key_of.setdefault(name, f"_column_{len(self.key_of)}_")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Swap the columns in a call's arguments, or Q("name") itself; refuse unknown functions."""
        if isinstance(node.func, ast.Name):
            first = node.args[0] if node.args else None
            if node.func.id == "Q" and isinstance(first, ast.Constant):
                return ast.Name(self.key(str(first.value)), ast.Load())
            if node.func.id not in _functions():
                raise RobmeansError(
                    f"A formula has no function {node.func.id!r}. ",
                    translation(ast.unparse(node))
                    or f"{suggestion(node.func.id, _functions())} NumPy's are under np, and "
                    "anything else can be computed as a column first.",
                )
        else:
            self.generic_visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Name(self, node: ast.expr) -> ast.AST:
        """Give the placeholder for a name or dotted name that is a column, or else the node."""
        text = ast.unparse(node)
        if not text.isascii() and text not in self.columns:
            # Python respells some letters as it reads them, such as the micro sign as a Greek mu.
            known = self.columns.known
            text = next((n for n in known if unicodedata.normalize("NFKC", n) == text), text)
        if text not in self.key_of.values() and text in self.columns:
            return ast.Name(self.key(text), ast.Load())
        stem, _, name = text.partition(".")
        if name in self.columns and stem not in self.columns and translation(text):
            self.columns.require(text)
        return self.generic_visit(node)

    # A name with a dot in it, such as a.b, parses as an attribute.
    visit_Attribute = visit_Name


def parsed(code: str) -> ast.Expression:
    """Parse a Python expression, and refuse one so deep that a walk would overrun the stack."""
    try:
        tree = ast.parse(code.strip(), mode="eval")
    except (RecursionError, MemoryError):
        raise too_deep() from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.MOST_OPERATIONS + 5):  # A call and its names take the extra levels.
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep()
    return tree


def _with_placeholders(code: str, columns: Columns) -> tuple[ast.Expression, dict[str, str]]:
    """Parse code with made-up names for its columns, giving (tree, {made-up name: column})."""
    swap = _Placeholders(columns)
    unquoted = QUOTED.sub(lambda match: match[1] or swap.key(match[2]), code)
    try:
        tree = swap.visit(parsed(unquoted))
    except SyntaxError as error:
        raise RobmeansError(
            f"Cannot read {code!r}: {error.msg}. ",
            translation(code)
            or "Put backticks around names that Python would not take, as in log1p(`net income`).",
        ) from None
    return tree, {key: name for name, key in swap.key_of.items()}


def _replace_labels(node: ast.AST, used: dict[str, str], columns: Columns) -> None:
    """Where the node compares a column with a value label, put the label's code in its place.

    Text never equals a number, so any other comparison of the two is refused.
    """
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        sides = [node.func.value, *node.args] if node.func.attr in ("isin", "eq", "ne") else []
    else:
        return
    names = [used[side.id] for side in sides if isinstance(side, ast.Name) and side.id in used]
    items = [item for side in sides for item in getattr(side, "elts", [side])]
    constants = [item for item in items if isinstance(item, ast.Constant)]
    if len(names) != 1 or not constants:
        return
    labels, values = columns.value_labels(names[0]), columns.series(names[0])
    if values.dtype.kind == "O":
        values = pd.Series(values.dropna().unique().tolist())
    is_text = pd.api.types.infer_dtype(values) == "string"
    for constant in constants:
        given = constant.value
        codes = [code for code, label in labels.items() if label == given]
        if len(codes) == 1 and not (is_text and (values == given).any()):
            constant.value = np.asarray(codes[0]).item()
        elif holds_numbers(values) if isinstance(given, str) else is_text and given is not None:
            known = list(map(str, values if is_text else labels.values()))
            hint = suggestion(str(given), known) if known and not codes else "Use the code."
            raise RobmeansError(
                f"{names[0]!r} holds {'text' if is_text else 'numbers'}, and {given!r} stands for "
                f"no single one of its values. {hint}"
            )


def _outside_levels(node: ast.AST) -> set[str]:
    """Collect the names in a syntax tree, but for those that are only the `by` of winsorize()."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "winsorize":
        levels = [*node.args[2:], *(each.value for each in node.keywords if each.arg == "by")]
        if any(isinstance(each, ast.BinOp) and isinstance(each.op, ast.Add) for each in levels):
            raise RobmeansError("In winsorize(), + would add the columns. Write by=[sector, year].")
        children = [*node.args[:2], *(each for each in node.keywords if each.arg != "by")]
    return {node.id} if isinstance(node, ast.Name) else set().union(*map(_outside_levels, children))


def _names_and_attributes(tree: ast.AST) -> set[str]:
    """Collect the names of the variables, functions and methods in a syntax tree."""
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return attributes | names_in(tree)


def _functions() -> dict[str, Any]:
    """Give the functions that a formula may call, and NumPy as np, by name."""
    from formulaic.transforms import TRANSFORMS

    functions = {name: TRANSFORMS[name] for name in ("I", *_STATEFUL) if name in TRANSFORMS}
    functions |= {name: getattr(np, name) for name in _NUMPY}
    functions |= {"np": np, "exp10": lambda x: 10.0**x}  # formulaic's own gives x ** 10.
    functions |= {"winsorize": _winsorize}
    return functions | {"asinh": np.arcsinh, "C": _categorical, "float": float, "int": int}


def _categorical(values: Any, levels: Any = None) -> pd.Series:
    """Make values categorical, with any `levels` in their order. This is a formula's C()."""
    return pd.Series(values).astype("category" if levels is None else pd.CategoricalDtype(levels))


def _winsorize(values: Any, share: Any = 0.01, by: Any = None) -> pd.Series:
    """Clip values at their percentiles, within the levels of any `by`. This is winsorize()."""
    labels = () if by is None else as_tuple(by)
    if np.ndim(values) != 1 or not all(np.shape(each) == np.shape(values) for each in labels):
        raise ValueError("name its columns without quotes, as in winsorize(roa, 0.01, by=year)")
    values = pd.Series(values, dtype=float)
    return pd.Series(clipped_at_percentiles(values.to_numpy(), share, labels), values.index)


def _operand(name: str, columns: Columns) -> pd.Series:
    """Read a column for use in an expression, with numbers as float64 and the rest as they are.

    Arithmetic on Stata's one-byte integers would wrap around. Integers too long for float64, which
    are usually identifiers, become Python's exact ones.
    """
    values = columns.series(name)
    if not holds_numbers(values):
        return values
    floats = as_numbers(values, name, columns)
    if values.dtype.kind == "f" or not (np.abs(floats) >= EXACT_INTEGERS).any():
        return pd.Series(floats)
    return pd.Series(np.where(np.isnan(floats), np.nan, values.astype(object)), dtype=object)


def _run(text: str, tree: ast.Expression, inputs: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Evaluate a tree on the columns of `inputs`, less the rows that a missing value leaves open.

    `text` is the expression as the caller wrote it, for errors.
    """
    try:
        result, undecided = Operations(_functions(), inputs).result_of(tree)
        if isinstance(result, dict):
            result = np.column_stack(list(result.values()))
        if isinstance(result, pd.Series) and result.index.equals(inputs.index):
            return result[~undecided]
        if np.ndim(result) == 0 or len(result) != len(inputs) or isinstance(result, pd.Series):
            raise ValueError("it does not give one value for each row")
        shape = pd.Series if np.ndim(result) == 1 else pd.DataFrame
        return shape(np.asarray(result), index=inputs.index)[~undecided]
    except Exception as error:  # This is the caller's own code, which may raise anything.
        raise RobmeansError(
            f"Cannot evaluate {text}: {error}. ",
            translation(text)
            or "Check that its columns hold numbers, and that conditions have brackets, as in "
            "(a > 0) & ~(b == 1); or compute it as a column first.",
        ) from error


def evaluate_column(factor: Factor, columns: Columns) -> pd.Series:
    """Compute a factor's values by row, and refuse a factor that gives several columns."""
    values = evaluate(factor, columns)
    if isinstance(values, pd.DataFrame):
        raise RobmeansError(
            f"{factor.text} gives several columns, so it can only be a covariate. "
            "Name a single column here."
        )
    return values


def column_name(factor: Factor, columns: Columns) -> str:
    """Give the column's name for a factor such as C(treat), and else the factor's own text.

    So C(treat) keeps the value labels of treat.
    """
    used = columns_used(factor, columns)
    return next((n for n in used if factor.text in (f"C({n})", f"C(`{n}`)")), factor.text)
