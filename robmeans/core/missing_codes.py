"""Numbers that stand for a missing answer, such as -99, told by how they stand apart."""

import numpy as np

_NINES = [10**digits - less for digits in range(2, 11) for less in range(1, 6 if digits < 6 else 4)]
_NINES += [10**digits - less for digits in range(2, 7) for less in (0.1, 0.01)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 8)]
# These are ordinary numbers too, so one of them alone in a column is not suspected.
_WEAK = np.array([7, 8, 66, 77, 88, 95, 96])


def _in_both_precisions(codes: list[float]) -> np.ndarray:
    return np.unique([*codes, *np.array(codes, dtype=np.float32).tolist()])


# By size. Single digits are codes only below zero.
_HIGH = _in_both_precisions([*_NINES, *_REPEATS])
_LOW = _in_both_precisions([*_NINES, *_REPEATS, 7, 8, 9, 9.99])


def may_hold_codes(matrix: np.ndarray, amid_values: bool) -> np.ndarray:
    """A quick screen of each row of a matrix, for `codes_in`."""
    found = _is_among(np.fmax.reduce(matrix, axis=1), _HIGH)
    found |= _is_among(-np.fmin.reduce(matrix, axis=1), _LOW)
    if amid_values:
        row, column = np.nonzero(matrix <= -9)
        found[row[_is_among(-matrix[row, column], _LOW)]] = True
    return found


def codes_in(values: np.ndarray, amid_values: bool) -> list[float]:
    """With `amid_values`, also a negative code that lies among true values."""
    values = values[np.isfinite(values)]
    found = [*_beyond_a_gap(values, _HIGH, 2), *-_beyond_a_gap(-values, _LOW, 3)]
    if amid_values:
        found += _spikes(values[values <= -7])
    return sorted(set(map(float, found)))


def _is_among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`np.isin` for sorted codes, without its cost for each call."""
    return codes.take(np.searchsorted(codes, values), mode="clip") == values


def _beyond_a_gap(values: np.ndarray, codes: np.ndarray, gap: float) -> np.ndarray:
    """The largest group of codes whose least is `gap` times every value below it."""
    if not _is_among(values.max(initial=0), codes):
        return values[:0]
    is_code = _is_among(values, codes)
    rest = values[~is_code].max(initial=-np.inf)
    found, counts = np.unique(values[is_code & (values > rest)], return_counts=True)
    below = np.append(rest, found[:-1])
    for start in np.flatnonzero(np.isfinite(below) & (found > gap * below)):
        is_strong = ~np.isin(found[start:], _WEAK)
        if is_strong.any() or (found[start] > 10 and counts[start:].sum() > 2):
            return found[start:]
    return found[:0]


def _spikes(negative: np.ndarray) -> list[float]:
    """Among true negative values, a code shows by being far commoner than its neighbours."""
    is_code = _is_among(-negative, _LOW) & (negative <= -9)
    others = negative[~is_code]
    return [
        code
        for code, count in zip(*np.unique(negative[is_code], return_counts=True), strict=True)
        if count >= 3 and count > 3 * np.count_nonzero(np.abs(others - code) <= max(-code / 10, 2))
    ]
