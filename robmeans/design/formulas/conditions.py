"""where=: a condition on the rows, which is true, false, or unknown for a missing value."""

import ast
import functools
import itertools
import operator
import re
from dataclasses import dataclass

import pandas as pd

from robmeans.core import Keyword, RobmeansError, as_tuple, name_of, suggestion
from robmeans.design.data import Columns
from robmeans.design.formulas.expressions import columns_used, evaluate_column, parsed
from robmeans.design.formulas.parsing import QUOTED, Factor
from robmeans.design.habits import translation

_WORDS = {"&": " and ", "|": " or ", "~": " not "}


def holds(condition: str, columns: Columns, option: str = "where") -> pd.Series:
    """By row, in pandas' three-valued "boolean" type."""
    return _Condition(columns, Keyword(option, condition)).of(_parsed(condition, option))


def columns_in(condition: str, columns: Columns) -> set[str]:
    return columns_used(Factor(ast.unparse(_parsed(condition, "where")), is_code=True), columns)


def _parsed(condition: str, option: str) -> ast.expr:
    # As in DataFrame.query, & and | bind as loosely as "and" and "or".
    def plain(match: re.Match[str]) -> str:
        return match[1] or (f"Q({match[2]!r})" if match[2] is not None else _WORDS[match[0]])

    try:
        return parsed(re.sub(f"{QUOTED.pattern}|[&|~]", plain, condition)).body
    except SyntaxError as error:
        raise RobmeansError(
            "Cannot read ",
            Keyword(option, condition),
            f": {error.msg}. ",
            translation(condition)
            or "Write a condition such as age >= 18 and site == 'north', with backticks around "
            "names that have spaces.",
        ) from None


@dataclass(frozen=True)
class _Condition:
    columns: Columns
    keyword: Keyword

    def of(self, node: ast.expr) -> pd.Series:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return functools.reduce(join, map(self.of, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self.of(node.operand)
        if isinstance(node, ast.Compare):
            sides = itertools.pairwise([node.left, *node.comparators])
            return functools.reduce(operator.and_, map(self._comparison, node.ops, sides))
        return self._truth(node)

    def _comparison(self, sign: ast.cmpop, sides: tuple[ast.expr, ast.expr]) -> pd.Series:
        left, right = sides
        if isinstance(sign, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            self._require_known_values(left, right)
        if not isinstance(sign, ast.In | ast.NotIn):
            return self._truth(ast.Compare(left, [sign], [right]))
        found = self._truth(ast.Call(ast.Attribute(left, "isin", ast.Load()), [right], []))
        return found if isinstance(sign, ast.In) else ~found

    def _require_known_values(self, left: ast.expr, right: ast.expr) -> None:
        """A misspelt level would keep every row, or none, without a word."""
        try:
            wanted = as_tuple(ast.literal_eval(right))
        except ValueError:
            return
        values = self._values(left).dropna()
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            return
        known = set(values.unique())
        has_text = any(isinstance(value, str) for value in known)
        used = columns_used(Factor(ast.unparse(left), is_code=True), self.columns)
        labels = {label for name in used for label in self.columns.value_labels(name).values()}
        for value in wanted:
            is_known = value in known or value in labels
            if not is_known and (has_text or isinstance(value, str)):
                hint = (
                    suggestion(str(value), sorted(map(name_of, labels or known)))
                    if has_text or labels
                    else "It holds numbers: use the code, not its label."
                )
                raise RobmeansError(
                    self.keyword, f" names {value!r}, which is no value of that column. {hint}"
                )

    def _truth(self, node: ast.expr) -> pd.Series:
        values = self._values(node)
        if not set(values.dropna().unique()) <= {0, 1}:
            raise RobmeansError(
                self.keyword,
                f" must be true or false in each row, and {ast.unparse(node)} is not. Compare it "
                "with a value, as in 'age >= 18'.",
            )
        return values.astype(float).astype("boolean")

    def _values(self, node: ast.expr) -> pd.Series:
        return evaluate_column(Factor(ast.unparse(node), is_code=True), self.columns)
