"""A person's decisions, in three tables: on components, on classes and on faults."""

from ._choice import Choice, applied_of, automatic_of, differences
from ._classes import CLASSES, classes_table
from ._components import COMPONENTS, components_table
from ._decisions import Decisions
from ._fault import GIVEN, Fault, assemble, given_bads, itemise, samples_of
from ._faults import FAULTS, faults_table
from ._selection import (
    EXCLUSIONS,
    GROUPS,
    Exclusions,
    Limit,
    Member,
    columns_of,
    groups_table,
    read_groups,
)
from ._sheet import tsv_bytes

__all__: list[str] = []
