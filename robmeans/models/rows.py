"""Which rows and clusters the models share. A match is made by an identifier, or is verified."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robmeans.core import RobmeansError, listing, name_of
from robmeans.design import Columns, code_levels, crossed, varies_within
from robmeans.models.model import Model

Place = tuple[str, pd.DataFrame, np.ndarray]  # a frame as an error names it, the frame, some rows


class Units(NamedTuple):
    """The independent units of a family. A code means the same unit in every model."""

    cluster: tuple[str, ...]  # no columns, one or two
    # By model, each row's code: as a row; or in the clusters; or in both and their intersection.
    codes: dict[str, list[np.ndarray]]
    rows: dict[str, np.ndarray]  # each row's own code; empty if clustered rows cannot be matched
    counts: dict[str, np.ndarray]  # how often each row counts: zero if it has no weight

    def count_clusters(self, names: Sequence[str]) -> dict[str, int]:
        """Count by column the clusters that the models of these `names` used."""
        sizes = (np.bincount(self._used(names, at)) for at in range(len(self.cluster)))
        return {x: int(np.count_nonzero(own)) for x, own in zip(self.cluster, sizes, strict=True)}

    def count_rows(self, names: Sequence[str]) -> int:
        """Count the distinct rows that the models of these `names` used, or give 0 if unknown."""
        counts = np.concatenate([self.counts[name] for name in names])
        if self.rows:
            rows = np.concatenate([self.rows[name] for name in names])
            # A row that several models share counts once, with its largest frequency weight.
            by_row = np.zeros(rows.max() + 1, dtype=counts.dtype)
            np.maximum.at(by_row, rows, counts)
            return round(by_row.sum())
        apart = sum(len(np.unique(self._used([name], -1))) for name in names)
        return round(counts.sum()) if apart == len(np.unique(self._used(names, -1))) else 0

    def _used(self, names: Sequence[str], partition: int) -> np.ndarray:
        """Give the codes in one partition of all the rows that have weight in these models."""
        return np.concatenate([self.codes[x][partition][self.counts[x] > 0] for x in names])


def shared_units(
    models: Mapping[str, Model], data: pd.DataFrame | None, key: Sequence[str], by: Sequence[str]
) -> Units:
    """Code the rows of all models alike. `key` and `by` are the columns of id= and cluster=."""
    cluster = tuple(by) or _own_cluster(models)
    longest = max((model.rows.frame for model in models.values()), key=len)
    if data is None and (key or cluster):  # Each model's own frame must have those columns.
        places = [(f"the frame of {name!r}", *model.rows[:2]) for name, model in models.items()]
        rows = _codes(places, key) if key else []
        for place, codes in zip(places, rows, strict=False):
            if np.bincount(codes).max() > 1:
                raise _ambiguous(key, place[0])
        with contextlib.suppress(RobmeansError):  # With clusters, the rows serve only a count.
            rows = rows or [_positions(*each, longest, None) for each in models.items()]
    else:
        data = longest if data is None else data
        ids = _identifiers("data=", data, np.arange(len(data)), key) if key else None
        rows = [_positions(name, model, data, ids) for name, model in models.items()]
        places = [("data=", data, at) for at in rows]
    matched = dict(zip(models, rows, strict=False))
    counts = {name: model.copies * (model.weights > 0) for name, model in models.items()}
    if not cluster:
        _require_equal_copies(models, rows)
        return Units((), {name: [each] for name, each in matched.items()}, matched, counts)
    columns = [[column] for column in cluster] + [list(cluster)] * (len(cluster) - 1)
    by_model = list(map(list, zip(*(_codes(places, each) for each in columns), strict=True)))
    for (name, model), partitions in zip(models.items(), by_model, strict=True):
        _require_clusters(name, model, cluster, partitions)
    return Units(cluster, dict(zip(models, by_model, strict=True)), matched, counts)


def _own_cluster(models: Mapping[str, Model]) -> tuple[str, ...]:
    """Name the columns by which all of the fits were clustered, if any of them was.

    statsmodels keeps only the labels, and two fits may have numbered their clusters differently.
    So the labels count only if they are a column's.
    """
    found = {}
    for name, model in models.items():
        frame, at, _ = model.rows
        own: Sequence[object] = model.cluster_names
        own = own or [_column_of(x, frame, at) for x in model.clusters]
        if None in own:
            raise RobmeansError(
                f"The model {name!r} is clustered by values that are in no column of its frame. "
                "Name their column in cluster=, and pass the frame that has it as data=."
            )
        found[name] = tuple(map(name_of, own))
    first, *others = sorted(found, key=lambda name: -len(found[name]))
    for name in others:
        if set(found[name]) != set(found[first]):
            raise RobmeansError(
                f"The model {first!r} is clustered by {listing(found[first])}, and {name!r} "
                f"{f'by {listing(found[name])}' if found[name] else 'is not clustered'}. A family "
                "has one set of clusters: name it in cluster=."
            )
    return found[first]


def _column_of(values: np.ndarray, frame: pd.DataFrame, at: np.ndarray) -> object:
    """Name the first column that holds these values in these rows, or give None."""
    for name, column in frame.items():
        if all(_agree(column.array[at[part]], values[part]) for part in (slice(9), slice(None))):
            return name
    return None


def _agree(first: ArrayLike, second: ArrayLike) -> bool:
    """Tell whether two columns hold the same values and the same gaps, whatever their types."""
    left, right = np.asarray(first), np.asarray(second)
    present = pd.notna(left)
    return np.array_equal(present, pd.notna(right)) and np.array_equal(
        left[present], right[present]
    )


def _positions(name: str, model: Model, data: pd.DataFrame, ids: pd.Index | None) -> np.ndarray:
    """Find a model's rows in `data`, whose identifiers are `ids`.

    Without identifiers, the fit's index is tried as labels and as positions. Either counts only
    if `data` has the model's outcome in those rows, and agrees in every column that both have.
    """
    frame, at, outcome = model.rows
    if frame is data:
        return at
    if ids is not None and set(ids.names) <= {*map(name_of, [*frame, *frame.index.names])}:
        found = ids.get_indexer(_identifiers(f"the frame of {name!r}", frame, at, ids.names))
        if found.min() < 0:
            raise RobmeansError(
                f"{np.sum(found < 0):,} rows of the model {name!r} have a value of id= that is "
                "not in data=. Pass a frame that has the rows of every model."
            )
        return found
    labels, shared = frame.index[at], frame.columns.intersection(data.columns)
    candidates = [data.index.get_indexer(labels)] if data.index.is_unique else []
    candidates += [labels.to_numpy()] if labels.dtype.kind == "i" else []
    named = any(re.search(rf"(?<!\w){re.escape(str(x))}(?!\w)", model.outcome) for x in shared)
    for found in candidates if labels.is_unique else ():
        if (
            0 <= found.min() <= found.max() < len(data)
            and (named if outcome is None else _column_of(outcome, data, found) is not None)
            and all(_agree(data[x].array[found], frame[x].array[at]) for x in shared)
        ):
            return found
    raise RobmeansError(
        f"The rows of the model {name!r} cannot be matched with certainty. Pass the frame that "
        "has every model's rows and outcome as data=. If a model was fitted on a subset with a new "
        "index (pyfixest always makes one), on another frame or on one that has since changed, "
        "give each frame a column that identifies its rows, refit, and name it in id=."
    )


def _column(owner: str, frame: pd.DataFrame, name: str) -> pd.Series:
    """Read a column, or a level of the index."""
    columns = Columns(frame)
    if name in columns:
        return columns.series(name)
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name))
    raise RobmeansError(
        f"There is no column {name!r} in {owner}. Check the name, or pass a frame that has it as "
        "data=."
    )


def _identifiers(owner: str, frame: pd.DataFrame, at: np.ndarray, key: Sequence[str]) -> pd.Index:
    parts = [_column(owner, frame, name).iloc[at].rename(name) for name in key]
    ids = pd.MultiIndex.from_arrays(parts) if len(key) > 1 else pd.Index(parts[0])
    if not ids.is_unique or any(part.isna().any() for part in parts):
        raise _ambiguous(key, owner)
    return ids


def _ambiguous(key: Sequence[str], owner: str) -> RobmeansError:
    return RobmeansError(
        f"id= must tell all rows apart, but {listing(key)} is repeated or missing in {owner}. "
        "For a panel, name two columns, such as id=['firm', 'year']."
    )


def _codes(places: list[Place], names: Sequence[str]) -> list[np.ndarray]:
    """Code these columns in each place's rows, so that equal labels get equal codes."""
    frames = {id(frame): (owner, frame) for owner, frame, _ in places}
    starts = dict(zip(frames, np.cumsum([0, *(len(x) for _, x in frames.values())]), strict=False))
    parts = []
    for name in names:
        values = pd.concat([_column(*each, name) for each in frames.values()], ignore_index=True)
        parts.append(code_levels(values, name, Columns(pd.DataFrame()), by_appearance=True).codes)
    codes = parts[0] if len(parts) == 1 else crossed(parts, len(parts[0]))
    found = [codes[starts[id(frame)] + at] for _, frame, at in places]
    if min(each.min() for each in found) < 0:
        raise RobmeansError(
            f"{listing(names)} is missing in rows that a model used. Fill it in, or refit without "
            "those rows."
        )
    return found


def _require_clusters(
    name: str, model: Model, cluster: Sequence[str], partitions: list[np.ndarray]
) -> None:
    """Refuse clusters that are too few, or that would split the fit's own."""
    for column, codes in zip(cluster, partitions, strict=False):
        if codes.min() == codes.max():
            raise RobmeansError(
                f"All rows of the model {name!r} are in one cluster of {column!r}, so it has no "
                "standard error. Cluster by something finer, or leave the model out."
            )
    for labels in model.clusters:
        own = pd.factorize(labels, use_na_sentinel=False)[0]
        if all(varies_within(codes, own).any() for codes in partitions):
            raise RobmeansError(
                f"The model {name!r} was fitted with clusters that {listing(cluster)} would split. "
                "Name its own clusters, or larger ones, in cluster=, or refit it without them."
            )


def _require_equal_copies(models: Mapping[str, Model], rows: list[np.ndarray]) -> None:
    """A row with a frequency weight stands for so many rows, and must do so in every model."""
    seen = np.full(max(at.max() for at in rows) + 1, np.nan)
    for (name, model), at in zip(models.items(), rows, strict=True):
        if (np.abs(seen[at] - model.copies) > 0).any():
            raise RobmeansError(
                f"The model {name!r} shares rows with another that has other frequency weights. "
                "Give them all the same ones, or name the independent units in cluster=."
            )
        seen[at] = model.copies
