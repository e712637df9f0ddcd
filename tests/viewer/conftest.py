import os
import re
from contextlib import ExitStack

import pytest

from tests.cases import viewer_driver


@pytest.fixture(scope="package")
def browser():
    """Chromium. Without it the test is skipped, or fails if FBGSTRAIN_REQUIRE_BROWSER is set."""
    from playwright.sync_api import Error

    with ExitStack() as stack:
        try:
            browser = stack.enter_context(viewer_driver.chromium())
        except Error as error:
            give_up = pytest.fail if os.environ.get("FBGSTRAIN_REQUIRE_BROWSER") else pytest.skip
            cause = error.message.splitlines()[0]
            give_up(f"Chromium did not start; install it, or run `make browser` ({cause})")
        yield browser


@pytest.fixture
def page(browser):
    """A laptop's window. The test fails if it has an error, or asks anything of another host."""
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * viewer_driver.PATIENCE_S)
    page, problems, urls = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.set_default_timeout(1000 * viewer_driver.PATIENCE_S)

    def on_message(message):
        # Each test stops its viewer under the open page.
        if message.type == "error" and "net::ERR_" not in message.text:
            problems.append(message.text)

    page.on("console", on_message)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert problems == []
    hosts = {re.match(r"\w+://[^/]*", url)[0] for url in urls if not url.startswith("data:")}
    assert len(hosts) == 1
    assert hosts.pop().startswith("http://127.0.0.1:")
