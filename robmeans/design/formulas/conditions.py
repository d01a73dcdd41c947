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

# A condition's logical signs are read as these words.
_WORDS = {"&": " and ", "|": " or ", "~": " not "}


def holds(condition: str, columns: Columns, option: str = "where") -> pd.Series:
    """Evaluate a condition by row, as pandas' "boolean" type, in which NA means undecided.

    `option` is the name of the option that gave the condition, for errors.
    """
    tree = _parse_condition(condition, option)
    return _Condition(columns, Keyword(option, condition)).evaluate(tree)


def columns_in(condition: str, columns: Columns) -> set[str]:
    """Name the columns that a `where` condition reads."""
    code = ast.unparse(_parse_condition(condition, "where"))
    return columns_used(Factor(code, is_code=True), columns)


def _parse_condition(condition: str, option: str) -> ast.expr:
    """Parse a condition into a Python syntax tree, with Q("name") for each name in backticks."""

    # As in DataFrame.query, & and | bind as loosely as "and" and "or".
    def plain(match: re.Match[str]) -> str:
        """Rewrite a name in backticks as Q("name") and a sign as its word; keep a string."""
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
    """An evaluator of a condition's syntax tree on the data. Its errors name `keyword`."""

    columns: Columns
    keyword: Keyword

    def evaluate(self, node: ast.expr) -> pd.Series:
        """Evaluate a node by row as true, false or NA, with three-valued and, or and not."""
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return functools.reduce(join, map(self.evaluate, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self.evaluate(node.operand)
        if isinstance(node, ast.Compare):
            sides = itertools.pairwise([node.left, *node.comparators])
            return functools.reduce(operator.and_, map(self._comparison, node.ops, sides))
        return self._truth(node)

    def _comparison(self, sign: ast.cmpop, sides: tuple[ast.expr, ast.expr]) -> pd.Series:
        """Evaluate one comparison of (left, right) by row as true, false or NA."""
        left, right = sides
        if isinstance(sign, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            self._require_known_values(left, right)
        if not isinstance(sign, ast.In | ast.NotIn):
            return self._truth(ast.Compare(left, [sign], [right]))
        found = self._truth(ast.Call(ast.Attribute(left, "isin", ast.Load()), [right], []))
        return found if isinstance(sign, ast.In) else ~found

    def _require_known_values(self, left: ast.expr, right: ast.expr) -> None:
        """Refuse a literal on the right that is no value or label on the left, if either is text.

        A misspelt level would keep every row, or none, without a word.
        """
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
        """Evaluate a node by row as true, false or NA, and refuse values other than 0 and 1."""
        values = self._values(node)
        if not set(values.dropna().unique()) <= {0, 1}:
            raise RobmeansError(
                self.keyword,
                f" must be true or false in each row, and {ast.unparse(node)} is not. Compare it "
                "with a value, as in 'age >= 18'.",
            )
        return values.astype(float).astype("boolean")

    def _values(self, node: ast.expr) -> pd.Series:
        """Evaluate a node by row as a formula's transform."""
        return evaluate_column(Factor(ast.unparse(node), is_code=True), self.columns)
