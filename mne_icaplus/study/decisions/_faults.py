"""``faults.tsv``: the bad channels and stretches, which a person may add to or overrule."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from ...recording import bare_name
from .._record import Record
from ._fault import DECIMALS, Fault, in_order, stretch
from ._sheet import BLANK, IS_BAD, Row, Sheet, tsv_bytes, without_delimiters

FAULTS = "_faults.tsv"

_COLUMNS = ("channel", "onset", "duration", "status", "reason")
_ALL = "all"
_EVERYWHERE = (_ALL, "all channels", "*", "")  # a channel could have any of these names
_PAST_THE_END_SECONDS = 1.0  # a time read off a plot can be so far out
_BY_A_PERSON = "marked by a person"


class FaultRow(NamedTuple):
    """A fault in the table."""

    fault: Fault
    is_bad: bool  # False if a person has overruled it
    is_found: bool  # False if a person has added it


def _cells(
    fault: Fault, is_bad: bool, names: Collection[str], is_found: bool
) -> list[str]:
    times = (
        "n/a" if each is None else f"{each:.{DECIMALS}f}"
        for each in (fault.onset, fault.duration)
    )
    status = "bad" if is_bad else "good"
    everywhere = next(word for word in _EVERYWHERE if word not in names)
    reason = without_delimiters(fault.reason, "") if is_found else fault.reason
    return [fault.channel or everywhere, *times, status, reason]


def faults_table(
    found: Collection[Fault], bad: Collection[Fault], names: Collection[str] = ()
) -> bytes:
    """Return the table of what was found, and of what counts as bad."""
    counted, known = set(bad), set(found)
    rows = (
        _cells(each, each in counted, names, each in known)
        for each in in_order([*found, *bad])
    )
    return tsv_bytes([_COLUMNS, *rows])


class FaultsTable(Sheet):
    """The table, given what a record says of the recording and of what was found."""

    def __init__(
        self,
        path: Path,
        layout: Record,
        found: Collection[Fault],
        applied: Collection[Fault] = (),
    ) -> None:
        super().__init__(path, _COLUMNS[:4])
        self._names, self._sfreq = layout["ch_names"], layout["sfreq"]
        self._length, self._found = layout["n_samples"], {each: each for each in found}
        self._applied = set(applied)
        self._read()

    def _read(self) -> None:
        self._row_of: list[Row] = []
        self.fault_rows: list[FaultRow] = []
        earlier: dict[Fault, tuple[bool, Row]] = {}
        for row in self.rows:
            words = dict.fromkeys(BLANK, True) | IS_BAD  # to add a row is to mark it
            is_bad = self.meaning(row, "status", words, "this fault", "'good' or 'bad'")
            try:
                faults = list(self._faults_in(row))
            except ValueError as error:
                raise self.error(row, str(error)) from None
            for fault in faults:
                was_bad, first = earlier.setdefault(fault, (is_bad, row))
                if was_bad != is_bad:
                    raise self.error(
                        row, f"row {first.line} says the opposite. Delete one."
                    )
                self._row_of.append(row)
                self.fault_rows.append(FaultRow(fault, is_bad, fault in self._found))

    def _faults_in(self, row: Row) -> Iterator[Fault]:
        onset, duration = (self._seconds(row, name) for name in ("onset", "duration"))
        reason, written = (
            " ".join(self.text(row, "reason").split()),
            self.text(row, "channel"),
        )
        exact = [each for each in (written, written.strip()) if each in self._names][:1]
        for name in exact or self._channels(self.cell(row, "channel")):
            yield self._checked(Fault(name, onset, duration, reason))

    def _channels(self, cell: str) -> list[str]:
        """Read one name, several, or none for all channels."""
        if cell in self._names:
            return [cell]
        if cell.lower() in (*BLANK, *_EVERYWHERE):
            return [""]
        for parts in ([cell], re.split("[,;|]", cell), re.split(r"[,;|\s]", cell)):
            alike = [
                [name for name in self._names if bare_name(name) == bare_name(part)]
                for part in parts
                if part.strip()
            ]
            if alike and all(len(names) == 1 for names in alike):
                return [names[0] for names in alike]
        return [cell]

    def _seconds(self, row: Row, column: str) -> float | None:
        """Read ``83.5``, ``83,5``, ``83.5 s`` or ``1,083.5``."""
        if (cell := self.cell(row, column)).lower() in BLANK:
            return None
        text = re.sub(r"s(ec(onds?)?)?$|[\s'’]|^\+", "", cell.lower())
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            if (whole := int(text.replace(",", ""))) * self._sfreq <= self._length:
                raise ValueError(
                    f"the {column} {cell!r} can mean two things. Write {whole} or "
                    f"{text.replace(',', '.')}."
                )
        elif grouped := re.fullmatch(r"\d{1,3}([.,])\d{3}(?!\1)[.,]\d*", text):
            text = text.replace(grouped[1], "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise ValueError(
                f"the {column} is {cell!r}. Write a number of seconds, such as 83.5."
            ) from None

    def _checked(self, fault: Fault) -> Fault:
        """Return a fault on whole samples, with the finder's words if it was found."""
        name, onset, duration = fault.channel, fault.onset, fault.duration
        if name != "" and name not in self._names:
            raise ValueError(
                f"there is no channel {name!r}. Write {_ALL}, or one of "
                f"{', '.join(self._names)}."
            )
        reason = fault.reason if fault.reason.lower() not in BLANK else _BY_A_PERSON
        if name and onset is None and duration is None:
            fault = Fault(name, reason=reason)
        elif not all(
            isinstance(t, Real) and math.isfinite(t) for t in (onset, duration)
        ):
            raise ValueError(
                "a stretch needs an onset and a duration, in seconds. For a channel that "
                "is bad throughout, name it and leave both empty."
            )
        else:
            assert onset is not None and duration is not None
            start, count = round(onset * self._sfreq), round(duration * self._sfreq)
            if not 0 <= start < self._length or duration <= 0:
                raise ValueError(
                    f"there is no stretch of {duration:g} s at {onset:g} s. The onset "
                    f"must be from 0 to {self._length / self._sfreq:g} s, counted from the "
                    "first sample, and the duration above 0."
                )
            stop = min(start + max(count, 1), self._length)
            fault = stretch(name, start, stop, self._sfreq, reason)
            # Longer than the whole recording, it is most likely in another unit.
            is_too_long = count - self._length > _PAST_THE_END_SECONDS * self._sfreq
            if is_too_long and fault not in self._applied:
                raise ValueError(
                    f"a stretch of {duration:g} s from {onset:g} s runs past the end, at "
                    f"{self._length / self._sfreq:g} s. Give the times in seconds."
                )
        return self._found.get(fault, fault)

    @property
    def faults(self) -> tuple[Fault, ...]:
        """What counts as bad."""
        return in_order(each.fault for each in self.fault_rows if each.is_bad)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each row that does less than it says."""
        found, end = [], self._length / self._sfreq
        for row, each in zip(self._row_of, self.fault_rows, strict=True):
            where = f"{self.path.name}, row {row.line}:"
            stop = sum(self._seconds(row, name) or 0 for name in ("onset", "duration"))
            if not each.is_bad and not each.is_found:
                found.append(
                    f"{where} this was not found to be bad, so good changes nothing. To "
                    "overrule a fault, set the status in its own row."
                )
            elif stop > end + _PAST_THE_END_SECONDS:
                found.append(f"{where} the stretch was cut at the end, at {end:g} s.")
        return found

    def add(self, fault: Fault) -> None:
        """Mark a channel or a stretch as bad."""
        try:
            fault = self._checked(fault)
        except ValueError as error:
            raise ValueError(f"This fault cannot be added: {error}") from None
        self._replace(fault, True)

    def mark(self, index: int, is_bad: bool) -> None:
        """Overrule one of ``fault_rows``, or take that back."""
        self._replace(self._fault_at(index), is_bad)

    def drop(self, index: int) -> None:
        """Take out one of ``fault_rows``. One that was found stays listed, as good."""
        fault = self._fault_at(index)
        self._replace(fault, False if fault in self._found else None)

    def _fault_at(self, index: int) -> Fault:
        if type(index) is not int or index not in range(len(self.fault_rows)):
            raise ValueError(f"{self.path.name} has no fault {index!r}.")
        return self.fault_rows[index].fault

    def _replace(self, fault: Fault, is_bad: bool | None) -> None:
        """Give a fault a row of its own with that status; with None, no row."""
        pairs = list(zip(self._row_of, self.fault_rows, strict=True))
        is_entered = is_bad is None
        for row in dict.fromkeys(row for row, each in pairs if each.fault == fault):
            if others := [
                e.fault.channel for r, e in pairs if r is row and e.fault != fault
            ]:
                self.put(row, "channel", "|".join(others))
            elif is_entered:
                self.delete(row)
            else:
                self.put(row, "status", "bad" if is_bad else "good")
                is_entered = True
        if not is_entered:
            cells = _cells(fault, bool(is_bad), self._names, fault in self._found)
            self.append(dict(zip(_COLUMNS, cells, strict=True)))
        self._read()
