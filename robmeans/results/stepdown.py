"""The result of a step-down test."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    RobmeansError,
    checks_keywords,
    flag,
    incompatible,
    listing,
    require_choice,
    require_memory,
    warn,
)
from robmeans.estimation import SMALL_FAMILY, Estimator
from robmeans.inference import GlobalTest, Wald, adjusted
from robmeans.report import (
    ADJUSTMENTS,
    TIDY_COLUMNS,
    Findings,
    Group,
    Names,
    Row,
    Units,
    as_list,
    hypothesis_names,
    in_units,
)
from robmeans.results.call import Call, distribution, row_about
from robmeans.results.joint import JointTests
from robmeans.results.presentation import Presentation

_KEYS = ["outcome", "contrast", "subgroup"]


@dataclass(frozen=True, eq=False, repr=False)
class StepdownResult(Presentation):
    """What `stepdown` found. It is immutable, can be pickled, and holds none of the data.

    Printing it gives the table. Every frame that it returns is a new copy.

    Examples
    --------
    The examples of its methods continue from this one.

    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.stepdown("outpdol + inpdol ~ plan", people, contamination=0.01, rng=1)
    """

    _findings: Findings
    _global_test: GlobalTest
    _correlation: np.ndarray | None  # It is kept only for a small family.
    _call: Call | None  # None if the estimates came without their data
    _wald: Wald

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self._findings.options.seed

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each step: hypotheses ``active``, ``critical_value``, number ``rejected``.

        When calibrated, these critical values are normal scores, except that they are t statistics
        where Romano–Wolf resamples rows. ``tidy()`` has them on each statistic's own scale.
        """
        return self._findings.steps.copy()

    def tidy(self, *, units: Units = None) -> pd.DataFrame:
        """A row for each hypothesis, in formula order, always with the same columns.

        Parameters
        ----------
        units : {"percent", "sd"}, optional
            Give the estimates, standard errors and intervals in per cent of the control mean, or
            in the control group's standard deviations. Tests and decisions are unchanged.

        Raises
        ------
        RobmeansError
            If `units` is given and no estimate has a control group.

        Examples
        --------
        >>> result.tidy()[["outcome", "estimate", "conf_low", "conf_high"]].round(1)
           outcome  estimate  conf_low  conf_high
        0  outpdol     -25.8     -31.9      -19.0
        1   inpdol     -24.6     -47.9        2.2
        """
        return in_units(self._findings, units).rows[list(TIDY_COLUMNS)].copy()

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole analysis, always with the same columns.

        Examples
        --------
        >>> result.glance()[["n", "n_hypotheses", "n_rejected"]]
              n  n_hypotheses  n_rejected
        0  2656             2           2
        """
        findings, options = self._findings, self._findings.options
        studies, draws, rank = findings.studies, findings.simulation.draws, findings.simulation.rank
        bounds = [study.winsorizing.contamination for study in studies]
        errors = filter(None, (study.standard_errors for study in studies))
        n_given = studies[0].n_rows + sum(studies[0].left_out.values())
        row = {
            "method": options.method,
            "calibrate": bool(options.calibrate),
            "alternative": options.alternative,
            "alpha": float(options.alpha),
            "contamination": max(max(b.values()) if isinstance(b, dict) else b for b in bounds),
            "pooled": bool(options.pooled),
            "worst_case": bool(options.worst_case),
            "n": findings.n_rows or pd.array([None], dtype="Int64"),
            "n_left_out": 0 if findings.from_elsewhere else n_given - findings.n_rows,
            "n_missing": sum(study.n_missing for study in studies),
            "n_clusters": pd.array([findings.n_clusters], dtype="Int64"),
            "n_winsorized": sum(study.winsorizing.n_changed for study in studies),
            "n_hypotheses": findings.family_size,
            "n_rejected": int(self._findings.rows["reject"].sum()),
            "n_steps": len(self._findings.steps),
            "p_global": self._global_test.pvalue,
            "draws": pd.array([draws], dtype="Int64"),
            "rank": pd.array([rank], dtype="Int64"),
            "rank_ratio": rank / draws if rank and draws else np.nan,
            "numerical_error": np.array([findings.simulation.numerical_error], dtype=float),
            "seed": options.seed,
            "first_stage_f": min(
                (f for each in errors for f in each.first_stage_f), default=np.nan
            ),
        }
        return pd.DataFrame(row)

    def global_test(self) -> GlobalTest:
        """The test that every null holds, from the largest statistic.

        Examples
        --------
        >>> result.global_test().pvalue < 0.001
        True
        """
        return self._global_test

    @checks_keywords()
    def joint_test(
        self,
        terms: Names = None,
        *,
        equal: bool = False,
        across_outcomes: bool = False,
        data: Any = None,
    ) -> pd.DataFrame:
        """F tests that several effects are all zero, or all equal.

        They allow for few clusters as clubSandwich's HTZ test does. With ``calibrate=False`` they
        are the ordinary Wald tests of Stata's ``test``. Their p-values are two-sided, and are not
        adjusted for each other.

        Parameters
        ----------
        terms : str or list, optional
            Groups, tested coefficients or terms; by default all. ``"leads"`` stands for the
            periods before treatment in an event study.
        equal : bool
            Test that their effects are equal, and not that they are at their null values.
        across_outcomes : bool
            Test each contrast in all outcomes at once, as beneath a balance table.
        data : DataFrame, optional
            The data that were analysed. They are needed only beyond 1,000 hypotheses.

        Returns
        -------
        DataFrame
            A row for each outcome, or each contrast, with ``statistic``, ``df_num``, ``df_den``
            and ``p_value``; then ``subgroup`` and ``equation`` if there are several.

        Raises
        ------
        RobmeansError
            If a term is unknown, if no test can be made, or under ``worst_case=True``.

        Warns
        -----
        RobmeansWarning
            If only some of the tests cannot be made. Their numbers are missing.

        References
        ----------
        Pustejovsky, J. E. and E. Tipton (2018). "Small-sample methods for cluster-robust variance
        estimation and hypothesis testing in fixed effects models." Journal of Business & Economic
        Statistics 36, 672–683.

        Examples
        --------
        >>> result.joint_test(across_outcomes=True)[["contrast", "df_num"]]
             contrast  df_num
        0  95% - free       2
        """
        across, findings = flag("across_outcomes", across_outcomes), self._findings
        named = [] if terms is None else as_list(terms)
        tests = self._joint_tests(data).frame(named, flag("equal", equal), across)
        if len(refused := tests[tests["reason"] != ""]):
            whose = refused.groupby("reason", sort=False)[tests.columns[0]].unique()
            reasons = "; ".join(f"for {listing(list(x), 3)}, {why}" for why, x in whose.items())
            message = f"A joint test cannot be made: {reasons}. Test fewer hypotheses at once."
            if len(refused) == len(tests):
                raise RobmeansError(message)
            warn(message)
        columns = [*tests.columns[:5], *["subgroup"] * any(x.by for x in findings.studies)]
        if len(findings.studies) > 1 and not (across or findings.from_elsewhere):
            return tests[columns].assign(equation=tests["equation"] + 1)
        return tests[columns]

    def _joint_for_table(self, name: str) -> pd.DataFrame:
        terms = ["leads"] * (name == "leads")
        return self._joint_tests().frame(terms, name == "equal", name == "across_outcomes")

    def _joint_tests(self, data: Any = None) -> JointTests:
        """Prepare the joint tests. For a large family that takes the `data` again."""
        findings, wald = self._findings, self._wald
        if self._correlation is None and data is not None:
            again = self._call_for("joint_test()").estimated_again(findings, data, covariances=True)
            wald = Wald.of(again)
        what = "joint_test(data=data)"
        return JointTests(findings, wald, functools.cache(lambda: self._correlated(data, what)))

    def adjust(self, *methods: str) -> pd.DataFrame:
        """Other corrections of the robust p-values. Tables take the same names as ``adjust=``.

        Parameters
        ----------
        *methods : {"holm", "bh", "sharpened", "by"}
            Holm's p-values, Benjamini and Hochberg's q-values, two-stage sharpened q-values, and
            Benjamini and Yekutieli's q-values, which hold under any dependence. The first three if
            none is named.

        Returns
        -------
        DataFrame
            The rows of ``tidy()`` with ``p_value`` and a column for each method.

        Raises
        ------
        RobmeansError
            If a method is unknown.

        References
        ----------
        Holm, S. (1979). "A simple sequentially rejective multiple test procedure." Scandinavian
        Journal of Statistics 6, 65–70.

        Benjamini, Y. and Y. Hochberg (1995). "Controlling the false discovery rate." Journal of the
        Royal Statistical Society B 57, 289–300.

        Benjamini, Y. and D. Yekutieli (2001). "The control of the false discovery rate in multiple
        testing under dependency." Annals of Statistics 29, 1165–1188.

        Benjamini, Y., A. M. Krieger and D. Yekutieli (2006). "Adaptive linear step-up procedures
        that control the false discovery rate." Biometrika 93, 491–507.

        Examples
        --------
        >>> result.adjust("holm")[["outcome", "p_value", "holm"]].round(3)
           outcome  p_value   holm
        0  outpdol    0.000  0.000
        1   inpdol    0.039  0.039
        """
        table = self._findings.rows[[*_KEYS, "p_value"]].copy()
        p, tested = table["p_value"].to_numpy(), self._findings.rows["tested"].to_numpy()
        # Members of the family that could not be tested count, as they do in the step-down.
        family = np.append(p[tested], np.ones(self._findings.family_size - tested.sum()))
        for method in methods or ADJUSTMENTS[:3]:
            require_choice("An adjustment", method, ADJUSTMENTS)
            values = np.full(len(p), np.nan)
            values[tested] = adjusted(family, method)[: tested.sum()]
            table[method] = values
        return table

    def breakdown(self) -> pd.DataFrame:
        """How many corrupt rows it would take to overturn each rejection.

        Returns
        -------
        DataFrame
            The rows of ``tidy()``. ``rows_to_overturn`` is the fewest rows that, replaced in each
            group, could have made the rejection, with standard error and critical value held
            fixed; it is missing where nothing was rejected. ``rows_allowed`` and
            ``rows_allowed_reference`` are the rows that the contamination bound admits, and
            ``fragile`` says that those are enough. With ``test=``, rows are counted in each cell,
            and ``rows_allowed`` is the largest cell's. Where all rows share their cuts, they are
            counted in the whole regression.

        Raises
        ------
        RobmeansError
            With instruments or ``sunab``, where no bound holds.

        Examples
        --------
        >>> result.breakdown()[["outcome", "rows_to_overturn", "fragile"]]
           outcome  rows_to_overturn  fragile
        0  outpdol                 9    False
        1   inpdol                 1     True
        """
        rows = self._findings.rows
        if self._call is None:
            raise incompatible(
                "breakdown()", Estimator.kind, "nothing is winsorized. Use stepdown()."
            )
        if "rows_to_overturn" not in rows:
            raise RobmeansError(
                "breakdown() cannot be combined with instruments or sunab(): no bound is known for "
                "what corrupt rows do there. Test the reduced form, or use sensitivity()."
            )
        table = rows[[*_KEYS, "estimate", "reject"]].copy()
        table["rows_to_overturn"] = rows["rows_to_overturn"].astype("Int64").where(rows["reject"])
        table["rows_allowed"] = rows["rows_allowed"]
        table["rows_allowed_reference"] = rows["rows_allowed_reference"]
        table["fragile"] = rows["fragile"]
        return table

    def cov(self, data: Any = None) -> pd.DataFrame:
        """The covariance matrix of the estimates, whose diagonal is ``std_error`` squared.

        Parameters
        ----------
        data : DataFrame, optional
            The data that were analysed. They are needed only beyond 1,000 hypotheses.

        Returns
        -------
        DataFrame
            A row and a column for each row of ``tidy()``, named by its outcome and by whatever
            else tells it from the others. They are missing for what could not be tested.

        Raises
        ------
        RobmeansError
            If the matrix was too large to keep and `data` is not given, or does not fit in memory.

        Examples
        --------
        >>> result.cov().round(1)
                 outpdol  inpdol
        outpdol      8.3    10.5
        inpdol      10.5   123.1
        """
        covariance, findings = self._correlated(data, "cov(data)"), self._findings
        errors = findings.rows["std_error"].to_numpy()
        covariance *= np.outer(errors, errors)
        return pd.DataFrame(covariance, names := hypothesis_names(findings), names)

    def _correlated(self, data: Any, request: str) -> np.ndarray:
        """Give a copy of the estimates' correlation, which for a large family takes the `data`."""
        size = len(self._findings.rows)
        what, correlation = f"The covariance of {size:,} estimates", self._correlation
        if correlation is None:
            require_memory(24 * size**2, what, "Use fewer outcomes")
            if data is None:
                raise RobmeansError(
                    f"{what} takes {8 * size**2 / 1e6:,.0f} MB, and a result keeps it only for up "
                    f"to {SMALL_FAMILY:,}. To compute it, pass the data again: {request}."
                )
            correlation = self._call_for(request).correlation(self._findings, data)
        correlation = correlation.astype(float)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def winsorized_rows(self, data: Any) -> pd.DataFrame:
        """List the values that winsorizing moved, so that their interviews can be looked up.

        Parameters
        ----------
        data : DataFrame
            The data that were analysed (for arrays, ``x`` or ``(x, y)``). A result keeps none.

        Returns
        -------
        DataFrame
            A row for each value, indexed by its label in `data`, with the columns ``outcome``,
            ``group``, ``value``, ``moved_to``, ``subgroup``, ``equation`` and ``winsorized``. The
            last is "value", or with controls "residual": the value then lay far from its fitted
            value, and ``moved_to`` is that plus the cut.

        Raises
        ------
        RobmeansError
            If these are not the data that were analysed.

        Examples
        --------
        >>> moved = result.winsorized_rows(people)
        >>> len(moved) == result.glance()["n_winsorized"].item()
        True
        """
        return self._call_for("winsorized_rows()").winsorized_rows(self._findings, data)

    def _distribution(
        self, outcome: Any, data: Any, subgroup: Any, equation: int | None
    ) -> tuple[list[Group], Row]:
        call = self._call_for("plot_distribution()")
        row = row_about(self._findings, outcome, subgroup, equation)
        return distribution(self._findings, call, row, data), row

    def _call_for(self, request: str) -> Call:
        if self._call is None:
            raise incompatible(request, Estimator.kind, "it reads the data again. Use stepdown().")
        return self._call
