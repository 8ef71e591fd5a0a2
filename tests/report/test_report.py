import re

import pytest
from markupsafe import escape
from review_client import copy_of_faulty_study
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


def test_the_report_shows_faults_averages_and_every_topography(tmp_path_factory):
    page = (copy_of_faulty_study(tmp_path_factory) / "a_report.html").read_text("utf-8")
    chart = page.partition("When each channel is bad")[2].partition("</svg>")[0]
    assert ">P8</text>" in chart
    assert re.search(r">P8</td><td[^>]*>Throughout<", page)
    assert re.search(r">left: \d trials<.*>right: \d trials<", page)
    grid = page.partition("The topography of each component")[2].partition("</svg>")[0]
    assert grid.count("<image") == 11
    text = " ".join(page.split())
    assert re.search(
        r">Eyes</td><td[^>]*>Components? \d.*?% of \w+ power was removed<", text
    )
    assert "classes: Eyes, Heart, Line noise; repair: on;" in text
