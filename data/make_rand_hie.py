"""Write rand_hie.csv, the year-1 extract, from the copy of the data that statsmodels ships."""

from importlib.resources import files
from pathlib import Path

import pandas as pd

COLUMNS = [
    "coins", "idp", "site", "female", "xage", "income",
    "outpdol", "drugdol", "suppdol", "mentdol", "inpdol", "meddol",
    "mdvis", "notmdvis", "mentvis", "totadm",
]  # fmt: skip


def extract() -> str:
    source = files("statsmodels.datasets.randhie") / "src" / "randhie.csv"
    with source.open() as handle:
        # As text, so that every digit stays as it was published.
        people = pd.read_csv(handle, dtype=str)
    return people.loc[people["year"] == "1", COLUMNS].to_csv(index=False, lineterminator="\n")


if __name__ == "__main__":
    Path(__file__).with_name("rand_hie.csv").write_bytes(extract().encode())
