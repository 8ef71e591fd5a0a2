"""The review, driven in Chromium and Firefox from the click to the changed FIF."""

import json
import os
import re
import shutil
from contextlib import contextmanager
from dataclasses import astuple
from importlib.util import find_spec

import mne
import numpy as np
import pytest
from proxied import behind_proxy
from review_client import copy_of_faulty_study
from studies import (
    MARKUP,
    ODD,
    component_of,
    copy_of_study,
    data_of,
    edit_record,
    serving,
)
from study_helpers import blinking, edit_table, row_of

from mne_icaplus import clean_study
from mne_icaplus.study import Decisions

# How much of a canvas is in the colour of "before", which "after" covers where equal.
ORANGE = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, at) => at % 4 == 0 && red > 200 && data[at + 2] < 90).length;
}"""


PROGRAMS = {
    "chromium": ("chromium", "chromium-browser"),
    "firefox": ("firefox-esr", "firefox"),
}


@pytest.fixture(scope="module", params=PROGRAMS)
def browser(request):
    program = next(filter(None, map(shutil.which, PROGRAMS[request.param])), None)
    if program is None or find_spec("playwright") is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"These tests need playwright, and {request.param} on the PATH.")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        if request.param == "firefox":  # a stock build, through WebDriver BiDi
            yield playwright.firefox.launch(
                channel="moz-firefox", executable_path=program
            )
        else:
            yield playwright.chromium.launch(
                executable_path=program,
                args=[
                    "--disable-gpu",
                    "--disable-quic",
                    "--disable-background-networking",
                ],
            )


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def out(tmp_path_factory):
    out = copy_of_study(tmp_path_factory)
    edit_record(out, "a", doubts={"eog": f"Blinks are left in {MARKUP}."})
    return out


@contextmanager
def opened(browser, out):
    """Yield the study's page. No script may fail, and no request may leave the server."""
    faults = []
    with serving(out) as url, browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
        page.goto(url)
        yield page
        assert not faults


@pytest.fixture
def page(browser, out):
    with opened(browser, out) as page:
        yield page


def open_recording(page, name="a"):
    page.get_by_role("link", name=name, exact=True).click()
    settle(page)


def settle(page):
    page.wait_for_selector("#viewer[aria-busy=false]")


def decisions(out):
    return Decisions(out / "a_record.json").choice.chosen


def test_from_a_click_to_the_changed_fif(page, out, expect):
    expect(page.locator("#recordings tr").first).to_contain_text("Blinks are left")
    open_recording(page)
    expect(page.locator("#doubts")).to_contain_text("Blinks are left")
    original, eyes = data_of(out.parent / "a_raw.fif")[0], component_of(out, "eog")
    assert data_of(out / "a_clean_raw.fif")[0].std() < 0.6 * original.std()
    card = page.locator(f"#component-{eyes}")
    expect(card).to_contain_text("part removed")
    drawn = page.locator("#traces").evaluate("canvas => canvas.toDataURL()")

    card.get_by_role("button", name="Keep").click()
    expect(card).to_contain_text("Overruled")
    assert eyes not in decisions(out)
    settle(page)
    assert page.locator("#traces").evaluate("canvas => canvas.toDataURL()") != drawn
    expect(card).to_contain_text("if removed as eyes")
    assert card.locator(".course canvas").evaluate(ORANGE) > 100

    expect(page.locator("#doubts")).to_contain_text("changed; press Apply")
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_role("status")).to_have_text("Applied to 1 recording")
    expect(page.locator("#doubts")).not_to_contain_text("press Apply")
    assert np.corrcoef(data_of(out / "a_clean_raw.fif")[0], original)[0, 1] > 0.9
    assert eyes not in mne.preprocessing.read_ica(out / "a_ica.fif").exclude


def test_keys_label_move_undo_and_sign_off(page, out, expect):
    open_recording(page)
    automatic, table = decisions(out), (out / "a_components.tsv").read_bytes()
    names = page.locator(".card").evaluate_all("cards => cards.map(card => card.id)")
    order = [int(name.split("-")[1]) for name in names]
    assert order[: len(automatic)] == list(automatic)

    for key in ("x", "ArrowDown", "4", "ArrowDown", "6"):  # with no wait between them
        page.keyboard.press(key)
    expect(page.locator("[aria-current]")).to_contain_text("Removed whole")
    assert decisions(out) == {
        **{index: automatic[index] for index in list(automatic)[1:]},
        order[1]: "muscle",
        order[2]: "other",
    }
    for key in ("u", "Control+z", "u"):
        page.keyboard.press(key)
    expect(page.locator("#undo")).to_be_disabled()
    assert (out / "a_components.tsv").read_bytes() == table
    expect(page.locator("[aria-current]")).to_have_id(names[0])

    expect(page.locator("#next")).to_be_enabled()
    for key in "0rn":
        page.keyboard.press(key)
    expect(page.locator("h1")).to_have_text(ODD)
    page.locator(".home").click()
    row = page.locator("#recordings tr").first
    expect(row).to_contain_text("✓ Reviewed1 component overruledChanged; press Apply")
    page.get_by_label("Show").select_option("unreviewed")
    expect(page.locator("#recordings a")).to_have_text([ODD])
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#methods")).to_contain_text("overruled for 1 component")


def test_the_traces_scroll_zoom_and_jump(page, expect):
    open_recording(page)
    traces, views = page.locator("#traces"), []
    page.on("request", lambda r: "api/traces" in r.url and views.append(r))
    assert traces.evaluate(ORANGE) > 100

    def span():
        settle(page)
        start, stop = map(float, page.inner_text("#span").removesuffix(" s").split("–"))
        return start, stop

    page.locator("#change").click(position={"x": 1, "y": 20})
    assert span() == (0, 10)
    page.keyboard.press("ArrowRight")
    assert span() == (5, 15)
    page.keyboard.press("+")
    assert span() == (7.5, 12.5)
    assert json.loads(views[-1].response().text())["span"][0] == 7.5
    traces.drag_to(
        traces, source_position={"x": 400, "y": 50}, target_position={"x": 100, "y": 50}
    )
    dragged = span()
    assert dragged[0] > 9
    page.keyboard.press("j")
    assert span() != dragged
    for _ in range(5):
        page.keyboard.press("-")
    assert span() == (0, 40)
    page.keyboard.press("PageDown")
    expect(page.locator("#rows")).to_contain_text("12 of 12")


def test_an_edit_elsewhere_is_told_and_kept(page, out, expect):
    open_recording(page)
    table = out / "a_components.tsv"
    table.write_bytes(edited := table.read_bytes().replace(b"\tgood\t", b"\tbad\t", 1))
    page.keyboard.press("x")
    expect(page.get_by_role("alert")).to_contain_text("edited elsewhere")
    assert table.read_bytes() == edited
    page.get_by_role("button", name="Load the changes").click()
    expect(page.get_by_text("Overruled")).to_have_count(1)
    page.keyboard.press("x")
    expect(page.get_by_text("Overruled")).to_have_count(2)


def test_names_stay_text_and_nothing_overflows_a_narrow_screen(page, out, expect):
    edit_record(out, ODD, notes=[MARKUP], doubts={MARKUP[:4]: MARKUP})
    page.set_viewport_size({"width": 380, "height": 800})
    page.reload()
    for where in ("#recordings", "#doubts"):
        expect(page.locator(where)).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        if where == "#recordings":
            open_recording(page, ODD)
    assert page.locator("#traces").evaluate(ORANGE) > 100


def test_behind_a_proxy_the_pages_work_or_name_the_remedy(browser, out, expect):
    with behind_proxy(out) as link, browser.new_page() as page:
        page.goto(link[:-1])
        open_recording(page)
        page.keyboard.press("x")
        expect(page.get_by_text("Overruled")).to_have_count(1)
        assert page.url.startswith(link)
        expect(page.get_by_role("alert")).to_be_hidden()
    with (
        behind_proxy(out, passes_host=False, is_told=False) as link,
        browser.new_page() as page,
    ):
        page.goto(link)
        if (
            browser.browser_type.name == "firefox"
        ):  # it sends an Origin only with a POST
            page.get_by_role("button", name="Apply").click()
        expect(page.get_by_role("alert")).to_contain_text("--public-url")


def test_the_switches_the_grid_and_the_enlarged_view(page, out, expect):
    open_recording(page)
    heart = component_of(out, "ecg")
    expect(page.locator("#components")).not_to_contain_text(": 0.00")
    page.keyboard.press("g")
    expect(page.locator(".tile:visible")).to_have_count(12)
    page.locator(f"#tile-{heart}").click()
    expect(page.locator(f"#tile-{heart}")).to_have_text(re.compile(r"\d%Heart$"))
    page.keyboard.press("e")
    expect(page.get_by_label("Rows of the image")).to_have_value("beats")
    mean = page.locator(".mean canvas")
    assert mean.evaluate(ORANGE) > 50

    switch = page.get_by_role("switch", name="Heart")
    expect(switch).to_contain_text(
        re.compile(r"\d components?, \d+% of \w+ power removed")
    )
    switch.press("Space")
    expect(switch).not_to_be_checked()
    expect(switch).to_be_focused()
    expect(page.locator(f"#component-{heart}")).to_contain_text("Kept")
    assert "ecg" not in decisions(out).values()


def test_faults_are_edited_by_key_and_by_pointer(browser, expect, tmp_path_factory):
    out = copy_of_faulty_study(tmp_path_factory)

    def edited():
        rows = Decisions(out / "a_record.json").fault_rows
        return [
            (*astuple(r.fault)[:3], r.is_bad) for r in rows if r.is_bad != r.is_found
        ]

    with opened(browser, out) as page:
        expect(page.locator("#recordings")).to_contain_text("by condition")
        open_recording(page)
        for key in ("f", "ArrowDown", "x"):
            page.keyboard.press(key)
        expect(page.get_by_role("button", name="Mark as bad: P8")).to_be_visible()
        assert edited() == [("P8", None, None, False)]
        page.keyboard.press("x")

        page.locator("#change").click(position={"x": 1, "y": 20})
        for key in ("ArrowRight", "b", "Enter"):
            page.keyboard.press(key)
        page.get_by_role("button", name="All channels, 5–15 s", exact=True).click()
        assert edited() == [("", 5, 10, True)]
        page.keyboard.press("x")
        expect(page.get_by_text("Added")).to_have_count(0)

        traces = page.locator("#traces")
        page.keyboard.down("Shift")
        traces.drag_to(
            traces,
            source_position={"x": 200, "y": 90},
            target_position={"x": 260, "y": 90},
        )
        page.keyboard.up("Shift")
        page.get_by_label("Bad channel").select_option("C3")
        page.get_by_role("button", name="Mark as bad", exact=True).click()
        expect(page.get_by_text("Added")).to_have_count(1)
        ((channel, _, duration, _),) = edited()
        width = traces.bounding_box()["width"] - 64  # less the names, it shows 15 s
        assert (channel, duration) == ("C3", pytest.approx(15 * 60 / width, abs=0.05))

        settle(page)
        traces.click(position={"x": 40, "y": 130})
        expect(page.get_by_label("Bad channel")).not_to_have_value("")
        page.keyboard.press("Enter")
        expect(page.get_by_text("Added")).to_have_count(2)

        page.keyboard.press("a")
        expect(page.locator("#conditions b")).to_have_text(["left", "right"])
        assert page.locator("#conditions canvas").first.evaluate(ORANGE) > 50


def test_a_corrected_burst_is_listed_and_can_be_overruled(browser, expect, tmp_path):
    raw = blinking()
    raw._data[:, 800:1120] += 1e-4 * np.outer(
        np.linspace(-1, 1, 12), np.sin(np.arange(320) / 9) * np.hanning(320)
    )
    raw.save(source := tmp_path / "a_raw.fif")
    clean_study(source, out := tmp_path / "out", bursts="correct")
    with opened(browser, out) as page:
        open_recording(page)
        page.keyboard.press("f")
        expect(page.get_by_role("heading", name="Corrected bursts (1)")).to_be_visible()
        page.get_by_role(
            "button", name=re.compile("^Mark as good: All channels")
        ).last.click()
        expect(page.get_by_role("heading", name="Corrected bursts (0)")).to_be_visible()
    rows = Decisions(out / "a_record.json").fault_rows
    assert [r.fault.description for r in rows if not r.is_bad] == [
        "BAD_burst_corrected"
    ]


def test_apply_refuses_a_table_that_the_page_has_not_shown(page, out, expect):
    open_recording(page)
    before = (out / "a_clean_raw.fif").read_bytes()
    edit_table(out / "a_components.tsv", "\tbad\t", "\tgood\t")
    page.keyboard.press("w")
    expect(page.get_by_role("alert")).to_contain_text("edited elsewhere")
    assert (out / "a_clean_raw.fif").read_bytes() == before

    page.locator(".home").click()
    expect(page.locator("#recordings")).to_contain_text("Changed; press Apply")
    edit_table(out / "a_classes.tsv", "Line noise\tyes", "Line noise\tno")
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_role("alert")).to_contain_text("edited elsewhere")
    assert (out / "a_clean_raw.fif").read_bytes() == before


def test_a_switch_restores_a_persons_choice_and_ends_a_sign_off(page, out, expect):
    open_recording(page)
    card = page.locator("[aria-current]")
    for key in ("ArrowDown", "1", "r"):
        page.keyboard.press(key)
    expect(page.locator("#reviewed")).to_have_attribute("aria-pressed", "true")
    chosen = decisions(out)
    assert list(chosen.values()).count("eog") > 1
    switch = page.get_by_role("switch", name="Eyes")
    switch.click()
    expect(card).to_contain_text("Kept")
    expect(page.locator("#reviewed")).to_have_attribute("aria-pressed", "false")
    assert "eog" not in decisions(out).values()
    switch.click()
    expect(card).not_to_contain_text("Kept")
    assert decisions(out) == chosen
    assert "True" in {row_of(out, index)["pending"] for index in (0, 1)}


def test_the_form_speaks_its_own_words_and_selects_what_it_added(
    browser, expect, tmp_path_factory
):
    out = copy_of_faulty_study(tmp_path_factory)
    with opened(browser, out) as page:
        open_recording(page)
        for key in ("f", "ArrowDown"):
            page.keyboard.press(key)
        page.fill("#fault-from", "9")
        page.fill("#fault-to", "500")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(
            '"From" must come before "to"'
        )
        page.keyboard.press("Escape")
        page.get_by_label("Bad channel").select_option("C3")
        page.get_by_label("Bad channel").press("Enter")
        expect(page.locator("#fault-list [aria-current]")).to_contain_text("C3")
        page.keyboard.press("x")
        expect(page.locator("#fault-list")).not_to_contain_text("Added")
    assert not Decisions(out / "a_record.json").is_pending


def test_the_study_is_sorted_by_a_measure_and_a_recording_excluded(page, out, expect):
    page.get_by_label("Sort by").select_option("seconds")
    expect(page.locator("#recordings a")).to_have_text(["a", ODD])
    page.fill("#rule", ODD)
    page.locator("#reason").press_sequentially(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#recordings tr").last).to_contain_text(f"Excluded {MARKUP}")
    expect(page.locator("#methods")).to_contain_text("1 was excluded")
    page.wait_for_selector("#quality-plot circle[fill=none]")
    assert page.evaluate("window.hacked") is None
    page.get_by_role("button", name=f"Stop excluding {ODD}").click()
    expect(page.locator("#methods")).not_to_contain_text("excluded")


def test_an_apply_moves_no_recording_and_a_corrected_table_is_not_failed(
    page, out, expect
):
    names, table = page.locator("#recordings a"), out / "a_components.tsv"
    expect(names).to_have_text(["a", ODD])
    whole = table.read_bytes()
    edit_table(table, "\tbad\t", "\tperhaps\t")
    page.reload()
    expect(page.locator("#recordings")).to_contain_text("perhaps")
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_role("alert")).to_contain_text("perhaps")
    table.write_bytes(whole)
    page.reload()
    expect(page.locator("#recordings tr").first).to_contain_text("Blinks are left")
    expect(page.locator("#recordings")).not_to_contain_text("perhaps")

    # The Apply ends the doubt that put "a" first.
    open_recording(page)
    for key in "6w":
        page.keyboard.press(key)
    expect(page.get_by_role("status")).to_have_text("Applied to 1 recording")
    edit_record(out, "a", doubts={})
    edit_record(out, ODD, doubts={"eog": "Blinks are left."})
    page.locator(".home").click()
    expect(names).to_have_text(["a", ODD])
