"""What the records say: the study's table, its index and its methods paragraph."""

from ._account import account_of
from ._doubts import doubts_of
from ._entries import (
    STUDY_TABLE,
    Entry,
    read_entries,
    study_table,
    without_components,
)
from ._faults import channel_remarks
from ._index import INDEX, METHODS_TEXT, write_index
from ._methods import methods_text
from ._quality import QUALITY_PLOT, quality_plot

__all__: list[str] = []
