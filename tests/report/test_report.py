from html import escape

import pytest
from studies import MARKUP, ODD, copy_of_study, record_of


@pytest.fixture
def out(tmp_path_factory):
    return copy_of_study(tmp_path_factory)


def test_the_report_gives_each_reason_once_and_names_as_text(out):
    page = (out / "a_report.html").read_text(encoding="utf-8")
    reasons = record_of(out)["labels"]["reasons"]
    for reason in reasons:
        assert page.count(f">{escape(reason)}<") == reasons.count(reason)
    odd = (out / f"{ODD}_report.html").read_text(encoding="utf-8")
    assert escape(MARKUP) in odd
    assert MARKUP not in odd
