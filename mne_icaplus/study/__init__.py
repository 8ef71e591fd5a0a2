"""A study, from its files to its table: records, a person's decisions, and batches."""

from ._components_table import ComponentsTable
from ._handover import hand_over
from ._jobs import Job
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
    source_of,
)
from ._settings import Settings
from ._study import Study, apply_study, clean_study, run_study
from .summary import (
    INDEX,
    METHODS_TEXT,
    STUDY_TABLE,
    Entry,
    automatic_choice,
    differences,
    doubts_of,
    methods_text,
    read_entries,
    study_table,
    table_path,
    write_index,
)

__all__ = ["Outcome", "Study", "apply_study", "clean_study", "hand_over"]
