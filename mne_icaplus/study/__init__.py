"""A study, from its files to its table: records, a person's decisions, and batches."""

from ._handover import hand_over
from ._outcome import Outcome
from ._outputs import Outputs
from ._record import (
    SUFFIX,
    Record,
    find_records,
    labels_of,
    read_record,
)
from ._runs import Run, open_run
from ._selecting import PARTICIPANTS, summarize_study
from ._stored import read_cleaning
from ._study import Study, apply_in_turn, apply_study, clean_study
from .decisions import (
    FAULTS,
    GIVEN,
    Choice,
    Decisions,
    Exclusions,
    Fault,
    applied_of,
    automatic_of,
    columns_of,
    differences,
)
from .summary import (
    INDEX,
    METHODS_TEXT,
    QUALITY_PLOT,
    STUDY_TABLE,
    Entry,
    doubts_of,
    methods_text,
    quality_plot,
    read_entries,
    study_table,
    write_index,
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
