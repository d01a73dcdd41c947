"""The sentences beneath a table, and the wording of each caution and of its advice."""

from robmeans.report.notes.cautions import (
    ABOUT_THE_DESIGN,
    CONFOUNDED_PLACEBO,
    explaining_errors,
    in_words,
    notes_of,
    warn_once,
)
from robmeans.report.notes.equations import describe_design, f_range, nulls_differ
from robmeans.report.notes.legend import UNADJUSTED_MEANS, legend
from robmeans.report.notes.note import CautionMarks, Member, footer, table_notes, title_of
from robmeans.report.notes.procedure import describe_scheme, source_of
from robmeans.report.notes.winsorizing import cut_in_words, describe_winsorizing, listed
