"""Headless Chromium from the PATH, and the npm packages that pages and examples need."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

# Only a failing test waits this long, and a busy machine should not fail one.
PATIENCE_MS = 30_000


def program(name):
    return shutil.which(name) or pytest.fail(
        f"{name} is not on the PATH. `make test-full` gets it."
    )


def with_npm_packages(source, folder):
    """Copy a folder, and install what its lock file names in the copy."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("node_modules"))
    command = [program("npm"), "ci", "--prefer-offline", "--no-audit", "--ignore-scripts"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return folder


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"),
            args=["--disable-gpu", "--disable-quic"],
            # Chromium cannot start its sandbox as root.
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
        )
        yield browser
        browser.close()


def for_a_fixture():
    with chromium() as browser:
        yield browser


@contextmanager
def tab(browser, *origins):
    """Yield a page. It must raise no error, break no policy, and ask only these origins."""
    faults = []

    def guard(route):
        if route.request.url.startswith(tuple(f"{origin}/" for origin in origins)):
            route.continue_()
        else:
            faults.append(f"asked for {route.request.url}")
            route.abort()

    with browser.new_context() as context:
        context.route("**/*", guard)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        yield page
    assert not faults


class HeldCall:
    """Holds back the next call to `url` whose body has `text`, as a slow network would."""

    def __init__(self, page, url, text):
        self._page, self._text, self._route = page, text, None
        page.route(url, self._hold)

    def _hold(self, route):
        if self._route is None and self._text in (route.request.post_data or ""):
            self._route = route
        else:
            route.fallback()

    def wait(self):
        for _ in range(PATIENCE_MS // 20):
            if self._route:
                return
            self._page.wait_for_timeout(20)
        pytest.fail(f"The page never sent {self._text}.")

    def release(self):
        """Deliver the server's real reply, and give the page time to misuse it."""
        self._route.fulfill(response=self._route.fetch())
        self._page.wait_for_timeout(400)
