"""A person's decisions, in three tables: on components, on classes and on faults."""

from ._choice import Choice, applied_of, automatic_of, differences
from ._classes import CLASSES, classes_table
from ._components import COMPONENTS, components_table
from ._decisions import Decisions
from ._fault import Fault, assemble, itemise, samples_of
from ._faults import FAULTS, faults_table
from ._sheet import tsv_bytes

__all__: list[str] = []
