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
from ._stored import read_cleaning
from ._study import Study, apply_in_turn, apply_study, clean_study
from .decisions import (
    Choice,
    Decisions,
    Fault,
    applied_of,
    automatic_of,
    differences,
)
from .summary import (
    INDEX,
    METHODS_TEXT,
    STUDY_TABLE,
    Entry,
    doubts_of,
    methods_text,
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
]
