"""Clean many recordings: their records, the tables that users edit, and a summary."""

from ._decisions import FAULTS, Decisions
from ._handover import hand_over
from ._index import INDEX, METHODS_TEXT, QUALITY_PLOT, quality_plot, write_index
from ._methods import methods_text
from ._outcome import Outcome
from ._outputs import Outputs
from ._record import (
    MARKED_IN_INPUT,
    RECORD_SUFFIX,
    Choice,
    Fault,
    Record,
    applied_of,
    automatic_of,
    differences,
    find_records,
    labels_of,
    read_record,
)
from ._stored import Run, open_run, read_cleaning
from ._study import (
    PARTICIPANTS,
    Study,
    apply_sequentially,
    apply_study,
    clean_study,
    summarize_study,
)
from ._summary import (
    STUDY_TABLE,
    Entry,
    Exclusions,
    columns_of,
    doubts_of,
    read_entries,
    study_table,
)

__all__ = [
    "Outcome",
    "Study",
    "apply_study",
    "clean_study",
    "hand_over",
    "read_cleaning",
    "summarize_study",
]
