"""The pictures and the static report of one cleaning."""

from . import _svg as svg
from ._account import Account
from ._report import REPORT, write_report
from ._words import counted, listed, title_of

__all__: list[str] = []
