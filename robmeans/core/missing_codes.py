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
        row, codes = _low_codes(matrix)
        for at in np.flatnonzero(np.bincount(row, minlength=len(found)) >= 3):
            own = codes[slice(*np.searchsorted(row, [at, at + 1]))]
            found[at] |= bool(_spikes(matrix[at], own))
    return found


def codes_in(values: np.ndarray, amid_values: bool) -> list[float]:
    """With `amid_values`, also a negative code that lies among true values."""
    values = values[np.isfinite(values)]
    found = [*_beyond_a_gap(values, _HIGH, 2), *-_beyond_a_gap(-values, _LOW, 3)]
    if amid_values:
        found += _spikes(values, _low_codes(values[None])[1])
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


def _low_codes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every negative code in a matrix, with its row."""
    # Codes are whole hundredths, which rules out most values faster than a search does.
    with np.errstate(invalid="ignore", over="ignore"):
        hundredths = matrix.astype(np.float32) * np.float32(100)
        is_round = np.abs(hundredths - np.rint(hundredths)) <= hundredths * np.float32(-2e-7)
    row, column = np.divmod(np.flatnonzero(is_round & (hundredths <= -900)), matrix.shape[1])
    is_code = _is_among(-(values := matrix[row, column]), _LOW)
    return row[is_code], values[is_code]


def _spikes(values: np.ndarray, codes: np.ndarray) -> list[float]:
    """Among true negative values, a code shows by being far commoner than its neighbours."""
    found = []
    for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
        reach = max(-code / 10, 2)
        if count >= 3:
            near = (codes >= code - reach) & (codes <= code + reach)
            all_near = (values >= code - reach) & (values <= code + reach)
            found += [code] * bool(count > 3 * (np.count_nonzero(all_near) - near.sum()))
    return found
