"""Example data."""

from pathlib import Path

import pandas as pd

__all__ = ["load_rand_hie"]

_PLANS = ("free", "25%", "50%", "95%", "deductible")
_LABELS = {
    "outpdol": "Outpatient spending",
    "drugdol": "Drug spending",
    "suppdol": "Supplies spending",
    "mentdol": "Psychotherapy spending",
    "inpdol": "Inpatient spending",
    "meddol": "Medical spending",
    "mdvis": "Physician visits",
    "notmdvis": "Non-physician visits",
    "mentvis": "Psychotherapy visits",
    "totadm": "Hospital admissions",
}


def load_rand_hie(*, labelled: bool = False) -> pd.DataFrame:
    """The first year of the RAND Health Insurance Experiment: 5,638 people, public domain.

    ``plan`` is ``free``, a coinsurance rate (``25%``, ``50%``, ``95%``) or the individual
    ``deductible``. The outcomes are spending in dollars (``outpdol``, ``drugdol``, ``suppdol``,
    ``mentdol``, ``inpdol``, ``meddol``) and counts (``mdvis``, ``notmdvis``, ``mentvis``,
    ``totadm``). RAND assigned whole families, and the data have no family identifier, so standard
    errors from them are too small.

    Parameters
    ----------
    labelled : bool
        Attach variable labels, which tables then show in place of the column names.

    References
    ----------
    Cameron, A. C. and P. K. Trivedi (2005). Microeconometrics: Methods and Applications. Cambridge
    University Press.

    Examples
    --------
    >>> import robmeans as rm
    >>> rm.datasets.load_rand_hie().shape
    (5638, 17)
    """
    package = Path(__file__).parent
    # A wheel carries the file inside the package; a checkout keeps it beside it.
    home = package if (package / "data").is_dir() else package.parent
    people = pd.read_csv(home / "data" / "rand_hie.csv")
    plan = (people["coins"].astype(str) + "%").mask(people["coins"] == 0, "free")
    plan = plan.mask(people["idp"] == 1, "deductible")
    people.insert(0, "plan", pd.Categorical(plan, categories=_PLANS))
    if labelled:
        people.attrs["variable_labels"] = dict(_LABELS)
    return people
