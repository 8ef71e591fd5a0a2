"""The pictures and the static report of one cleaning."""

from . import _svg as svg
from ._report import REPORT, ReportInfo, counted, listed, title_of, write_report

__all__: list[str] = []
