"""The terms that speak for the eyes, and against them."""

from __future__ import annotations

from functools import partial

from .._model import Either, Model, Term, thresholds_of

_against = partial(Term, is_against=True)
_hint = partial(Term, is_required=False, is_optional=True)  # many true eyes lack these
_COURSE = [
    Term("slow_kurtosis", "kurtosis {:.1f} below 10 Hz", ("eog_kurtosis", 1.5)),
    Term("n_events", "{:.0f} large events", ("eog_events", 2.5), least=0.5),
    Term("swing", "swings {:.1f} times the background", ("eog_size", 3.0)),
    Term("slow_share", "{:.0%} of its power below 10 Hz", ("eog_slow_share", 0.6)),
    Term("event_rise_ms", "a rise of {:.0f} ms", ("eog_rise_ms", 20.0)),
    Term("gaze_share", "{:.0%} of its power below 1.5 Hz"),
    Term("gaze_size", "{:.1f} times the background below 1.5 Hz"),
    # A glance is no worse for being unlike a blink, so these have a floor.
    Term("blink_shape", "events {:.0%} like a blink", least=0.65),
    Term("glance_shape", "steps {:.0%} like a glance", least=0.45),
    Term("eog_gain", "{:.1f} times as large in the EOG as on the scalp"),
    _hint(
        "eog_correlation", "{:.0%} correlation with the EOG", ("eog_correlation", 0.6)
    ),
    _hint(
        "event_one_sided", "{:.0%} of its events of one sign", ("eog_one_sided", 0.8)
    ),
    _against("event_sloth_ms", "events that take {:.0f} ms to rise"),
    _against("event_rebound", "events that swing back {:.2f} times as far", least=0.25),
    _against("event_spike", "a spike {:.2f} times as strong just before", least=0.02),
    _against("event_crowd", "events that raise most dimensions {:.0f}-fold", least=2),
    _against("lone_event", "one event {:.0f} times as large as any other", least=1),
    _against("odd_steps", "strange steps {:.0f} times its usual speed", least=3),
    _against("rhythm", "a rhythm that repeats by {:.0%}"),
    _against("focality", "{:.0%} of its map on one channel"),
]
_MAP = [
    Term("eye_fit", "a map {:.0%} like the eyes' field"),
    Term("eye_advantage", "a map that the eyes fit {:.1f} times as well as the brain"),
    Term("frontal", "a map {:.1f} times stronger at the eyes", ("eog_frontal", 2.5)),
    _hint("sideways", "a map {:.0%} like a sideways glance", ("eog_sideways", 0.65)),
]
_DURING = "{:.1f} times its usual power in blinks"
COMPANY = Model(
    "eyes' company",
    [
        _hint("during_blinks", _DURING, ("eog_during_blinks", 4.0), least=1),
        _against("eye_rank", "place {:.0f} among the eye components"),
    ],
)
# What marks a blink, such as being sparse and one-sided, says nothing of a look.
PLACED = Either("with positions", ("blinks", "looks"), [*_COURSE, *_MAP])
UNPLACED = Either("without positions", PLACED.kinds, _COURSE)
# A filter that is aimed at the eyes finds a map like theirs more easily.
AIMED = Either("aimed at", ["looks"], PLACED.terms)
THRESHOLDS = thresholds_of(PLACED, COMPANY)
