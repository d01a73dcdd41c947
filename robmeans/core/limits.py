"""The sizes past which a request is refused, or a result comes with a caution."""

MOST_TERMS = 5000  # on the right of a formula, once its products are multiplied out
MOST_NESTING = 100  # of brackets in a formula
MOST_OPERATIONS = 150  # one inside another in a transform, as the sums of a + b + c are
MOST_DRAWS = 10**8
MOST_RUNS = 10**6
MOST_IN_RANKS = 10**12  # B and d, where m(B, α, d) alone is asked for
MOST_LEVELS = 100  # of the group, and of `by`
MOST_CUT_LEVELS = 1000  # of `cut_by`
ANY_UNPACKED_BYTES = 2**27  # up to this size, a packed file may grow by any factor
MOST_UNPACKING = 250  # beyond it, by this one


FEWEST_ROWS = 4  # of a group, for a test: a variance and a skewness on fewer mean nothing
FEW_VALUES = 5  # A variable with no more is a dummy or a short scale, and is never extreme.
FEW_CLUSTERS = 15  # With fewer in a group, the uncalibrated clustered t-test earns a caution.
WEAK_F = 10  # A first-stage F below Staiger and Stock's (1997) rule of thumb earns one too.
