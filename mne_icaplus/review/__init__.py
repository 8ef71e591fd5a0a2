"""``mne-icaplus review``: look at a study in the browser, overrule and apply."""

from ._server import ReviewServer, serve_review

__all__: list[str] = []
