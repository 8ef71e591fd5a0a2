"""Tell which recordings are the runs of one person."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping

from ..files import Source
from ._names import plain_name

# run-1, Block_2, or the R03 of S001R03
_RUN = re.compile(r"(run|block)[-_ ]?\d+|(?<=[\d_ -])r\d+", re.IGNORECASE)
_ENTITY = re.compile(r"(?<![a-z0-9])(sub|ses)-([a-z0-9]+)", re.IGNORECASE)


def _person(source: Source) -> Hashable:
    """Return what is equal for the runs of one person in one session.

    They lie in one folder. Outside BIDS, any number in a name may tell people or
    sessions apart, unless it is called a run's. So may whatever precedes that.
    """
    folder = source.path.parent
    if source.bids_root is not None:
        return folder
    name = plain_name(source)
    numbers = [int(each) for each in re.findall(r"\d+", _RUN.sub(" ", name))]
    entities, run = tuple(_ENTITY.findall(name)), _RUN.search(name)
    prefix = (
        name[: run.start()].casefold() if run and not entities and not numbers else ""
    )
    return folder, entities, tuple(numbers), prefix


def runs_by_person(sources: Mapping[str, Source]) -> list[list[str]]:
    """Return the names of each person's runs, in order."""
    people = defaultdict(list)
    for name, source in sources.items():
        people[_person(source)].append(name)
    return [sorted(names, key=_natural) for names in people.values()]


def _natural(name: str) -> str:
    """Put run 2 before run 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
