"""The words for each diagnostic, and the one warning that sums them up."""

import numpy as np

from robmeans.core import Keyword, Message, Options, listing, warn
from robmeans.design import Design, Hypotheses, Surprise
from robmeans.estimation import FEWEST_ROWS, Estimates, FitRecord
from robmeans.inference import FEW_CLUSTERS, METHODS, WEAK_F, Inference
from robmeans.report import Diagnostic, Findings, Labels
from robmeans.results.remedies import remedies_for

# Lowered weights are a surprise in at least so many rows, and so many times what the bound admits.
_FEWEST_LOWERED, _TIMES_THE_BOUND = 10, 2

# Each goes beneath a published table, so it has no Python and no term of our own.
_TEXTS = {
    "too_few_rows": f"untestable: fewer than {FEWEST_ROWS} values in a group",
    "all_clipped": "untestable: half of each tail would be winsorized",
    "not_identified": "untestable: the covariates or fixed effects determine {tested}",
    "too_few_units": "untestable: too few clusters or rows are left to estimate a variance",
    "mostly_clipped": "untestable: over half of a group's residuals would be winsorized",
    "unsettled": "the regression did not converge, so the estimate is approximate",
    "flattened": "the outcome is constant in a group once it is winsorized",
    "flattened_zeros": "the outcome is mostly zeros, and constant in a group once it is winsorized",
    "uncut_outliers": "more extreme values gather in one group than winsorizing removes from it, "
    "so they weigh on the estimate",
    "zeros": "the share of zeros differs between the rows compared, so winsorizing takes unequal "
    "parts of their other values, and the estimate does not compare means",
    "constant": "no variance, so it cannot be rejected",
    "codes": "a mass of values at {codes} lies far from the rest, as a code for a missing answer "
    "would, and winsorizing does not remove it",
    "jump": "the outcome is winsorized among tied values, so the p-value may be too small",
    "moved": "skewed errors put the winsorized estimate further from the null than the "
    "unwinsorized one, so it does not test the mean",
    "skew": "the sample is small for so skewed an outcome, so the p-value may be too small",
    "deep_cut": "the groups lie in strata of such unlike spread that one is winsorized far more "
    "than was asked, so the p-value may be too small",
    "outliers": "extreme values lean to one side, and if they are errors they could overturn the "
    "result",
    "few_clusters": f"fewer than {FEW_CLUSTERS} clusters in a group, so the p-value may be too "
    "small",
    "few_df": "very few rows, clusters or periods inform the estimate, so its standard error is "
    "unreliable",
    "weak_instruments": f"weak instruments (first-stage F below {WEAK_F}), so the p-value and "
    "interval can mislead",
    "dominant_cluster": "the estimate rests mostly on {clusters}, so its standard error may be far "
    "too small",
    "other_arms": "the reference group includes the rows with {other_arms}, which looks like "
    "another arm",
    "confounded_shuffle": "covariates predict the group, and shuffling the labels ignores that",
    "few_assignments": "too few possible assignments for any rejection at this level",
}


def in_words(
    inference: Inference, names: dict[str, str], hypotheses: Hypotheses, options: Options
) -> tuple[Diagnostic, ...]:
    """`names` fills the texts' blanks."""
    remedies = remedies_for(hypotheses, options) if inference.diagnostics else {}
    return tuple(
        Diagnostic(
            key, _TEXTS[key].format_map(names), remedies[key], tuple(np.flatnonzero(on).tolist())
        )
        for key, on in inference.diagnostics.items()
    )


def about_the_design(hypotheses: Hypotheses, estimates: Estimates) -> tuple[Diagnostic, ...]:
    """Turn each equation's surprises into cautions on the hypotheses that they concern."""
    rows: dict[tuple[str, str, str], list[int]] = {}
    equations = zip(hypotheses.designs, hypotheses.descriptions, estimates.records, strict=True)
    for number, (design, description, record) in enumerate(equations):
        for each in (*description.surprises, *_lowered_weights(design, record)):
            on = hypotheses.equation == number
            if each.contrasts:
                on &= np.isin(hypotheses.contrast, each.contrasts)
            rows.setdefault((each.key, each.text, each.remedy), []).extend(
                np.flatnonzero(on).tolist()
            )
    return tuple(Diagnostic(*words, tuple(on)) for words, on in rows.items())


def _lowered_weights(design: Design, record: FitRecord) -> list[Surprise]:
    lowered = int(record.regression.downweighted.sum()) if record.regression else 0
    # The count is over all outcomes, and each one's baseline may be extreme in other rows.
    n_regressions = 1 if design.baseline is None else len(design.outcomes)
    admitted = design.contamination.max() * len(design.arm) * n_regressions
    if lowered < _FEWEST_LOWERED or lowered <= _TIMES_THE_BOUND * admitted:
        return []
    text = "extreme controls lower the weight of far more rows than the contamination bound admits"
    remedy = "Check those controls, or use less skewed forms of them, such as arcsinh()."
    return [Surprise("lowered_weights", text, remedy)]


def notes_of(diagnostics: tuple[Diagnostic, ...], n_hypotheses: int) -> np.ndarray:
    """The `note` column: each caution with its remedy."""
    notes = np.full(n_hypotheses, "", dtype=object)
    for each in diagnostics:
        rows, sentence = list(each.rows), f"{each.text}. {each.remedy}"[:-1]
        longer = {note: f"{note}; {sentence}" if note else sentence for note in set(notes[rows])}
        notes[rows] = [longer[note] for note in notes[rows]]
    return notes


def warn_once(runs: list[Findings], options: Options, *also: str) -> None:
    """One warning for a whole call, however many cautions it has."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for findings in runs:
        for each in findings.diagnostics:
            outcomes = findings.rows["outcome"].take(list(each.rows)).tolist()
            labelled = map(str, map(Labels(findings).variable, dict.fromkeys(outcomes)))
            names.setdefault((each.text, each.remedy), {}).update(dict.fromkeys(labelled))
    lines = [
        Message(f"{listing(list(on), 3)}: {text}. ", remedy) for (text, remedy), on in names.items()
    ]
    if options.draws != Options.draws and not METHODS[options.method].takes_draws:
        method = Keyword("method", options.method)
        lines.append(Message(Keyword("draws", ...), " is unused with ", method, ". Drop it."))
    if lines or also:
        warn(Message.joined("\n", [*lines, *also]))
