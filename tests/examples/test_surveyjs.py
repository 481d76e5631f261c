"""The SurveyJS example in Chromium, on one origin, calling a real server on another."""

import json
import signal
import threading
import tomllib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from playwright.sync_api import expect

import emendo
from emendo.cli.tour import DATA
from tests.browser import HeldCall, for_a_fixture, tab, with_npm_packages
from tests.examples import guide
from tests.examples.scripts import ROOT
from tests.processes import free_port

pytestmark = pytest.mark.full
browser = pytest.fixture(for_a_fixture, scope="module", name="browser")
WARNING = "Did you mean 2,100?"
KNOWN = {"id": "A17", "register": 4800, "state": "AK"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = with_npm_packages(ROOT / "examples/surveyjs", tmp_path_factory.mktemp("web") / "site")
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever).start()
        site.folder, site.origin = folder, f"http://localhost:{site.server_port}"
        yield site
        site.shutdown()


@pytest.fixture(scope="module")
def server(site, tmp_path_factory):
    store = guide.fit_as_told(tmp_path_factory.mktemp("checkout"))
    with guide.served_as_told(store, "--poll-seconds", 0.05, origin=site.origin) as server:
        yield server


@pytest.fixture
def nowhere():
    """The address of a server that is not running."""
    return f"http://127.0.0.1:{free_port()}"


@pytest.fixture
def page(browser, site, server, nowhere):
    with tab(browser, site.origin, server.url, nowhere) as page:
        open_form(page, site, server.url)
        yield page


def open_form(page, site, url):
    script = (ROOT / "examples/surveyjs/questionnaire.js").read_text()
    (site.folder / "questionnaire.js").write_text(script.replace(guide.URL, url))
    page.goto(site.origin)


def answer(page, **answers):
    for name, value in answers.items():
        page.get_by_role("textbox", name=name).fill(str(value))


def panel(page, name):
    return page.locator(".sd-panel").filter(has=page.get_by_role("textbox", name=name))


def next_request(page, action):
    with page.expect_response(lambda r: r.request.method == "POST") as call:
        action()
    return call.value.request.post_data_json


def complete(page):
    page.get_by_role("button", name="Complete").click()


def submit(page):
    complete(page)
    expect(page.locator("#submitted")).not_to_be_empty()
    return json.loads(page.locator("#submitted").inner_text())


def test_a_zero_a_refusal_and_a_blank_stay_apart(page):
    answer(page, industrial=0)
    panel(page, "other").get_by_text("I cannot say").click()
    answer(page, residential=2100000)
    expect(page.get_by_text(WARNING)).to_be_visible()
    request = next_request(page, lambda: answer(page, residential=2100))
    expect(page.get_by_text(WARNING)).to_be_hidden()
    record = {**KNOWN, "residential": 2100, "industrial": 0, "other": None}
    assert request["record"] == record
    assert submit(page) == {"record": record, "checkedBy": request["model"]}


def test_a_warning_holds_the_form_until_that_very_answer_is_confirmed(page):
    page.get_by_role("textbox", name="residential").press_sequentially("2100000")
    expect(page.get_by_text(WARNING)).to_be_visible()
    assert next_request(page, lambda: complete(page))["complete"]
    confirm = panel(page, "residential").get_by_text("I confirm this answer")
    confirm.click()
    expect(page.get_by_text(WARNING)).to_be_hidden()
    answer(page, residential=2200000)
    expect(page.get_by_text("Did you mean 2,200?")).to_be_visible()
    confirm.click()
    record = {**KNOWN, "residential": 2200000, "residential_status": "confirmed"}
    assert submit(page)["record"] == record


def test_a_number_with_separators_goes_as_typed_and_its_reading_can_be_accepted(page):
    page.get_by_role("textbox", name="residential").press_sequentially("1.718,3")
    expect(panel(page, "residential")).to_contain_text("with no separators or units")
    panel(page, "residential").get_by_text("Change it to 1718.3").click()
    expect(page.get_by_role("textbox", name="residential")).to_have_value("1718.3")
    assert submit(page)["record"] == {**KNOWN, "residential": 1718.3}


def test_an_offer_is_withdrawn_as_soon_as_an_answer_changes(page):
    answer(page, residential=2100000)
    expect(page.get_by_text("Change it to 2100")).to_be_visible()
    slow = HeldCall(page, "**/EditRecord", "2200000")
    answer(page, residential=2200000)
    slow.wait()
    expect(page.get_by_text("Change it to")).to_have_count(0)
    answer(page, residential=2300000)
    slow.release()
    page.get_by_text("Change it to 2300").click()
    assert submit(page)["record"] == {**KNOWN, "residential": 2300}


def test_a_hard_rule_cannot_be_confirmed_but_an_answer_can_be_withdrawn(page):
    answer(page, residential=2100, commercial=1700, industrial=0, other=200, total=4400)
    message = panel(page, "total").get_by_text("do not add up to the total")
    expect(message).to_be_visible()
    expect(page.get_by_text("I confirm this answer")).to_have_count(0)
    next_request(page, lambda: complete(page))
    expect(message).to_be_visible()
    panel(page, "total").get_by_text("I cannot say").click()
    assert submit(page)["record"]["total"] is None


def test_a_slow_reply_does_not_bring_back_a_mended_warning(page):
    slow = HeldCall(page, "**/EditRecord", "2100000")
    answer(page, residential=2100000)
    slow.wait()
    next_request(page, lambda: answer(page, residential=2100))
    slow.release()
    assert not page.get_by_text(WARNING).count()
    assert not page.get_by_text("not checked").count()


def test_the_interview_goes_on_when_the_service_is_down(page, site, nowhere):
    open_form(page, site, nowhere)
    answer(page, residential=2100000)
    expect(panel(page, "residential")).to_contain_text("This answer was not checked.")
    expect(page.locator("#status")).to_contain_text("Please carry on")
    assert submit(page) == {"record": {**KNOWN, "residential": 2100000}, "checkedBy": None}
    expect(page.locator("#status")).to_have_text("Your answers were not checked.")


def test_checking_resumes_when_a_hung_service_comes_back(page, server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        answer(page, residential=2100000)
        expect(page.get_by_text("This answer was not checked.")).to_be_visible()
    finally:
        server.process.send_signal(signal.SIGCONT)
    answer(page, industrial=0)
    expect(page.get_by_text(WARNING)).to_be_visible()
    expect(page.get_by_text("not checked")).to_have_count(0)
    expect(page.locator("#status")).to_be_empty()


def test_a_refit_reaches_only_new_interviews_and_its_text_stays_text(page, site, server):
    answer(page, residential=2100000)
    expect(page.get_by_text(WARNING)).to_be_visible()
    spec = tomllib.loads((DATA / "utilities.toml").read_text())
    spec["variables"]["residential"]["label"] = markup = "<img src=x onerror=alert(1)>"
    with emendo.local(server.store) as client:
        before = client.edit("utilities", {}).model
        client.fit(spec, pd.read_csv(DATA / "utilities-raw.csv")[:500])
        try:
            page.wait_for_timeout(500)
            assert next_request(page, lambda: answer(page, residential=2200000))["model"] == before
            expect(page.get_by_text("Residential revenue 2,200,000")).to_be_visible()
            open_form(page, site, server.url)
            answer(page, residential=2100000)
            expect(page.get_by_text(f"{markup} 2,100,000")).to_be_visible()
        finally:
            client.publish(before)
