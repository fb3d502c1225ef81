import os
import shutil

import pytest


@pytest.fixture(scope="module")
def open_page():
    """Opens a file in headless Chromium at a phone's width. Gives the page, and its errors and network requests."""
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)

        def opened(path):
            page, problems = browser.new_page(viewport={"width": 390, "height": 844}, offline=True), []
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or problems.append(r.url))
            page.goto(path.as_uri())
            return page, problems

        yield opened
        browser.close()
