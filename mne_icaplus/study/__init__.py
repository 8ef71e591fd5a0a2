"""A study, from its files to its table: records, a person's decisions, and batches."""

from ._former import Job, run_study
from ._handover import hand_over
from ._outcome import Outcome
from ._outputs import Outputs
from ._reading import read_source
from ._record import (
    SUFFIX,
    Record,
    changed_input,
    chosen_of,
    find_records,
    labels_of,
    read_record,
    runs_of,
    source_of,
)
from ._runs import Run, open_run
from ._settings import Settings
from ._stored import read_cleaning
from ._study import Study, apply_in_turn, apply_study, clean_study
from .decisions import (
    Choice,
    Decisions,
    Fault,
    FaultRow,
    applied_of,
    automatic_choice,
    automatic_of,
    differences,
    table_path,
)
from .decisions._components import ComponentsTable
from .summary import (
    INDEX,
    METHODS_TEXT,
    STUDY_TABLE,
    Entry,
    doubts_of,
    methods_text,
    read_entries,
    study_table,
    without_components,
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
