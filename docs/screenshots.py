"""Rewrite the manual's screenshots: python docs/screenshots.py [FOLDER].

It cleans a few public recordings, and needs Playwright and Chromium on the PATH. FOLDER
is docs/images by default.
"""

import shutil
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
from playwright.sync_api import sync_playwright

from mne_icaplus import clean_study, datasets
from mne_icaplus.review import ReviewServer


def clean(folder, recordings, **options):
    """Clean some files into a new folder, and return it."""
    if failed := clean_study(recordings, folder, **options).failed:
        raise RuntimeError(failed)
    return folder


@contextmanager
def review(page, folder, name):
    """Serve a study, with one recording's page open."""
    with ReviewServer(folder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(server.url)
        page.get_by_role("link", name=name, exact=True).click()
        page.wait_for_selector("#viewer[aria-busy=false]")
        yield
        page.goto("about:blank")
        server.shutdown()


def screenshot(page, path, *keys):
    """Press some keys, and save the page once its plots have loaded."""
    for key in keys:
        page.keyboard.press(key)
    page.wait_for_selector(".viewer[aria-busy=false]:visible")
    page.wait_for_selector(".card[aria-current]:has-text('of that')", state="attached")
    page.wait_for_timeout(1000)
    page.screenshot(path=path)


def main(page, scratch, images):
    """Write every image."""
    files = [datasets.fetch(f"eegmmidb/S00{each}R03.edf") for each in (1, 2, 4, 5, 7)]
    out = clean(scratch / "motor-imagery", files)
    shutil.copy(out / "S005R03_before_after.png", images / "before_after.png")
    page.goto((out / "index.html").as_uri())
    page.screenshot(path=images / "study.png")
    with review(page, out, "S001R03"):
        screenshot(page, images / "review.png")

    datasets.load_ssvep(5).save(path := scratch / "subject05_raw.fif")
    with review(page, clean(scratch / "ssvep", path), "subject05"):
        screenshot(page, images / "review_component.png", "g", "e")

    datasets.load_faces().save(path := scratch / "faces_raw.fif")
    with review(page, clean(scratch / "faces", path, repair=True), "faces"):
        screenshot(page, images / "review_averages.png", "g", "a")
        screenshot(page, images / "review_faults.png", "f", "ArrowDown")


if __name__ == "__main__":
    mne.set_log_level("error")
    images = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "images"
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1366, "height": 800})
        page.set_default_timeout(180_000)
        main(page, Path(scratch), images)
