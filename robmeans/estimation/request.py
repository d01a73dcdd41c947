"""What a caller wants from estimation."""

from dataclasses import dataclass

from robmeans.estimation.rules import Rule


@dataclass(frozen=True, kw_only=True)
class Request:
    rule: Rule
    pooled: bool = False
    influence: bool = False  # methods that ignore correlation do without
    describe: bool = False  # what only a table needs: raw estimates, cuts, shapes of tails
    common_cuts: bool = False  # a second estimate where cuts lie among ties
    family_size: int | None = None  # held fixed when labels are reassigned
