"""The review page in Chromium, against real `emendo review` servers."""

import csv
import json
import re
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import emendo
from emendo_client.errors import InvalidRequest
from tests.browser import for_a_fixture, tab, with_npm_packages
from tests.certificates import Authority
from tests.processes import EMENDO, environment, free_port

pytestmark = pytest.mark.full
browser = pytest.fixture(for_a_fixture, scope="module", name="browser")
MARKUP = "<img src=x onerror=alert(1)>"
ITEMS = ["goods", "services", "turnover"]
FIRMS = {
    "name": "firms",
    "id": "id",
    "variables": {name: {"type": "number"} for name in ["staff", *ITEMS]},
    "steps": [{"targets": ITEMS, "covariates": ["staff"]}],
    "rules": [{"name": "The parts add up", "check": "turnover == goods + services"}],
}
FIRMS["variables"]["turnover"]["previous"] = "last"
HOMES = {
    "name": "homes",
    "id": ["home", "person"],
    "group": "home",
    "variables": {
        "relation": {"type": "category", "levels": ["head", "spouse", MARKUP], "label": MARKUP},
        "age": {"type": "integer", "minimum": 0, "maximum": 115},
    },
    "rules": [{"name": MARKUP, "check": 'count(relation == "head") == 1', "severity": "soft"}],
}
TOKENS = {name: f"{name}-0123456789abcdef" for name in ("clerk", "interviewer", "elsewhere")}


def firms():
    """F0 to F5 each have a turnover that is too large, F0 most of all. Its parts are true."""
    random = np.random.default_rng(1)
    staff = random.integers(5, 100, 300)
    goods, services = np.round([[10], [2]] * staff * random.lognormal(0, 0.1, (2, 300)))
    goods[0], services[0], staff[0] = 500, 100, 50
    turnover = goods + services
    last = np.round(turnover * random.lognormal(0, 0.05, 300))
    last[0] = 590
    turnover[:6] += [87_054, 50_000, 40_000, 30_000, 20_000, 10_000]
    columns = {"staff": staff, "goods": goods, "services": services, "turnover": turnover}
    ids = [f"F{k}" for k in range(300)]
    return pd.DataFrame({"id": ids, "phone": "555 0100", **columns, "last": last})


def homes():
    frame = pd.DataFrame({"home": np.repeat([MARKUP, *map(str, range(29))], 2), "age": 40})
    frame = frame.assign(person=[2, 1] * 30, relation=["spouse", "head"] * 30, note=MARKUP)
    return frame.assign(relation=frame["relation"].mask(frame.index == 0, "head"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    with emendo.local(f"sqlite:///{folder / 'store.db'}") as client:
        for spec, frame in ((FIRMS, firms()), (HOMES, homes())):
            frame.to_csv(folder / f"{spec['name']}.csv", index=False)
            client.fit(spec, frame)
    return folder


class Served:
    def __init__(self, folder, place, name, flags):
        self.decisions, self._log = place / "decisions.csv", place / "log"
        self._env = environment(EMENDO_STORE=f"sqlite:///{folder / 'store.db'}")
        options = ["--decisions", self.decisions, "--port", free_port(), "--keep-flagged", *flags]
        self._command = [*EMENDO, "review", name, folder / f"{name}.csv", *map(str, options)]
        self.start()

    def start(self):
        with self._log.open("a") as log:
            options = {"env": self._env, "stdout": subprocess.PIPE, "stderr": log, "text": True}
            self.process = subprocess.Popen(self._command, **options)
        line = next((line for line in self.process.stdout if line.startswith("Open ")), None)
        assert line, self._log.read_text()
        self.url = line.split()[1].rstrip("/")

    def kill(self):
        """Return all that it has printed since it was ready, and all that it has logged."""
        self.process.kill()
        return self.process.communicate()[0] + self._log.read_text()

    def saved(self, *columns):
        with self.decisions.open(encoding="utf-8", newline="") as file:
            return [tuple(row[name] for name in columns) for row in csv.DictReader(file)]


@contextmanager
def served(folder, place, name, *flags):
    server = Served(folder, place, name, flags)
    try:
        yield server
    finally:
        server.process.kill()
        server.process.wait()


@pytest.fixture(scope="module")
def one_server(folder, tmp_path_factory):
    with served(folder, tmp_path_factory.mktemp("served"), "firms") as server:
        yield server


@pytest.fixture
def server(one_server):
    """Removing the decisions and the claims puts the running server back at its start."""
    for file in (one_server.decisions, Path(f"{one_server.decisions}.claims")):
        file.unlink(missing_ok=True)
    return one_server


@pytest.fixture
def clerk(browser):
    with ExitStack() as stack:

        def signed_in(server, name, field="Your name"):
            page = stack.enter_context(tab(browser, server.url))
            page.goto(server.url)
            page.get_by_label(field).fill(name)
            return press(page, "Enter")

        yield signed_in


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        expect(page.locator("body")).not_to_have_attribute("data-busy", "true")
    return page


def shows(page, title):
    expect(page.get_by_role("heading", name=title, exact=True)).to_be_visible()


def figure(page, name):
    return page.get_by_role("table", name="Effect of your decisions").get_by_role("row", name=name)


def spaced(number):
    return f"{number:,.0f}".replace(",", "\u202f")


def test_a_clerk_sees_the_whole_record_and_decides_by_keyboard(server, clerk):
    page, total = clerk(server, "clerk 1"), firms()["turnover"].sum()
    shows(page, "Record F0")
    cell, answers = page.get_by_role("region", name="turnover"), page.get_by_role("table").first
    expect(cell).to_be_focused()
    expect(cell).to_have_accessible_description(
        re.compile("The parts add up.*600.*Last period 590")
    )
    for row in ("staff 50", "goods 500", "phone 555 0100"):
        expect(answers.get_by_role("row", name=row)).to_be_visible()
    expect(page.get_by_role("img", name="turnover against last")).to_be_visible()
    rules = page.get_by_role("region", name="Rules")
    expect(rules).to_contain_text("Fails: The parts add up")

    press(page, "a")
    expect(rules).to_contain_text("Now holds: The parts add up")
    expect(figure(page, "Total of turnover")).to_contain_text(spaced(total - 87_054))
    moved = f"Total of turnover moved by {-87_054 / total:.2%}"
    expect(page.get_by_role("status")).to_contain_text(moved)
    press(page, "Enter")
    shows(page, "Record F1")

    press(page, "u")
    shows(page, "Record F0")
    expect(figure(page, "Total of turnover")).to_contain_text(spaced(total))
    press(page, "m").keyboard.type("phoned, and a cab came")
    press(page, "Escape", "t").keyboard.type("six hundred")
    press(page, "Enter")
    expect(page.get_by_role("alert")).to_contain_text('"six hundred" is not a number')
    page.get_by_label("Type a value").fill("1 600")
    press(page, "Enter")
    expect(rules).to_contain_text("Fails")  # The blame now falls on a part.
    expect(page.get_by_role("status")).to_contain_text("more to decide")
    press(page, "n", "b", "n", "c")
    assert server.saved("id", "decision", "value", "reported", "by", "comment")[:3] == [
        ("F0", "change", "600", "87654", "clerk 1", ""),
        ("F0", "undo", "", "87654", "clerk 1", ""),
        ("F0", "change", "1600", "87654", "clerk 1", "phoned, and a cab came"),
    ]
    assert server.saved("id", "decision")[3:] == [("F1", "blank"), ("F2", "confirm")]


def test_what_a_clerk_typed_is_not_dropped_unnoticed(server, clerk):
    page = clerk(server, "clerk 1")
    press(page, "t").keyboard.type("60")
    page.get_by_role("button", name="Confirm", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("value that you typed is not saved")
    press(page, "t").keyboard.type("600")
    press(page, "Enter", "m").keyboard.type("too late")
    press(page, "Escape", "n")
    expect(page.get_by_role("alert")).to_contain_text("comment that you typed is not saved")
    shows(press(page, "n"), "Record F1")
    assert server.saved("decision", "value") == [("change", "600")]
    expect(press(page, "u").get_by_role("status")).to_contain_text("Undone")
    page.goto(f"{server.url}/#progress")
    expect(page.get_by_text("No one has a record open")).to_be_visible()


def test_two_clerks_get_different_records_and_a_conflict_overwrites_nothing(server, clerk):
    first, second = clerk(server, "clerk 1"), clerk(server, "clerk 2")
    shows(first, "Record F0")
    shows(second, "Record F1")
    press(second, "/").keyboard.type("F0")
    press(second, "Enter")
    expect(second.get_by_text("clerk 1 has this record open too")).to_be_visible()
    press(first, "a")
    press(second, "c")
    expect(second.get_by_role("alert")).to_contain_text(re.compile("Not saved.*by clerk 1"))
    expect(second.get_by_text("Changed to 600 by clerk 1")).to_be_visible()
    assert server.saved("decision", "by") == [("change", "clerk 1")]
    press(second, "b")
    press(first, "u")
    expect(first.get_by_role("alert")).to_contain_text(re.compile("Not saved.*by clerk 2"))
    assert server.saved("decision", "by") == [("change", "clerk 1"), ("blank", "clerk 2")]


def test_a_killed_server_loses_no_decision_and_no_claim_and_logs_no_answer(folder, tmp_path, clerk):
    with served(folder, tmp_path, "firms") as server:
        first, second = clerk(server, "clerk 1"), clerk(server, "clerk 2")
        press(first, "t").keyboard.type("no number")
        press(first, "Enter", "Escape", "a")
        assert server.kill() == ""
        press(second, "a")
        expect(second.get_by_role("alert")).to_contain_text("may not be saved")
        server.start()
        shows(press(first, "n"), "Record F2")
        expect(first.get_by_role("progressbar")).to_have_accessible_name(re.compile("^1 of"))
        press(second, "a")
        expect(second.get_by_role("alert")).to_be_hidden()
        assert server.saved("id", "by") == [("F0", "clerk 1"), ("F1", "clerk 2")]


def test_a_supervisor_sees_when_to_stop_and_which_check_wastes_time(server, clerk):
    page = clerk(server, "clerk 1")
    progress = page.get_by_role("progressbar")
    expect(progress).to_have_accessible_name(re.compile("6 more records can still change"))
    press(page, *["a", "n"] * 6)
    expect(progress).to_have_accessible_name(re.compile("unlikely to change the figures"))
    press(page, *["u"] * 6, *["c", "n"] * 6)
    page.get_by_role("button", name="Progress").click()
    expect(page.get_by_role("row", name="Mostly confirmed")).to_contain_text("100%")
    expect(page.get_by_role("row", name=re.compile("^clerk 1 6 "))).to_be_visible()
    expect(page.get_by_text("No one has a record open")).to_be_visible()


def test_a_household_is_shown_whole_and_its_text_stays_text(folder, tmp_path, clerk):
    with served(folder, tmp_path, "homes") as server:
        page = clerk(server, MARKUP)
        shows(page, f"Household {MARKUP}")
        expect(page.get_by_role("row", name="Member 1 2")).to_be_visible()
        page.get_by_role("button", name=f"head: {MARKUP}, member 2").click()
        page.get_by_label("Comment").fill("=1+1")
        page.get_by_label("Type a value").fill(MARKUP)
        press(page, "Enter")
        expect(page.get_by_role("region", name="Rules")).to_contain_text(f"Now holds: {MARKUP}")
        expect(page.get_by_role("listitem").filter(has_text="head (answer)")).to_be_visible()
        page.get_by_role("button", name="Progress").click()
        expect(page.get_by_role("rowheader", name=f"soft rule: {MARKUP}")).to_be_visible()
        assert page.locator("img").count() == 1
        ((person, value, comment),) = server.saved("person", "value", "comment")
        assert (person, value) == ("2", MARKUP) and not comment.startswith("=")


def test_axe_finds_no_fault_in_any_view_theme_or_width(server, clerk, tmp_path):
    packages = with_npm_packages(Path(__file__).parent / "axe", tmp_path / "axe")
    page = clerk(server, "clerk 1")
    page.evaluate((packages / "node_modules" / "axe-core" / "axe.min.js").read_text())
    for view, key in (("Records", "j"), ("Records", "c"), ("Progress", "Shift")):
        page.get_by_role("button", name=view).click()
        press(page, key)
        for theme, width in (("light", 1280), ("dark", 820), ("light", 360)):
            page.emulate_media(color_scheme=theme)
            page.set_viewport_size({"width": width, "height": 800})
            found = page.evaluate("() => axe.run({ preload: false })")
            assert not [(v["id"], v["nodes"][0]["html"]) for v in found["violations"]]
            assert "color-contrast" in {rule["id"] for rule in found["passes"]}
            assert page.evaluate("() => document.documentElement.scrollWidth") <= width


def status(server, name="next", body=None, tls=None, **headers):
    place = urlsplit(server.url).netloc
    connection = HTTPSConnection(place, context=tls) if tls else HTTPConnection(place)
    content = body if isinstance(body, bytes) else json.dumps({"clerk": "clerk 1", **(body or {})})
    connection.request(
        "POST", f"/api/{name}", content, {"content-type": "application/json"} | headers
    )
    with connection.getresponse() as response:
        assert response.status == 200 or b"87" not in response.read()
        return response.status


def test_other_origins_and_hosts_and_bad_requests_are_refused(server):
    assert status(server, origin=server.url) == 200
    assert status(server, origin="https://example.org") == 403
    assert status(server, host="example.org") == 403
    assert status(server, **{"content-type": "text/plain"}) == 400
    assert status(server, **{"content-length": str(2**30)}) == 429
    for body in (b"[", b"[]", {"clerk": " "}, {"clerk": 1}, {"skipped": ["\ud800"]}):
        assert status(server, body=body) == 400
    for decisions in ([], [1], [{"id": "F0", "decision": "delete"}]):
        assert status(server, "decide", {"decisions": decisions}) == 400
    assert status(server, "open", {"id": "nobody"}) == 404


def test_with_tokens_a_decision_is_signed_with_the_tokens_name(folder, tmp_path, clerk):
    extra = ['scopes = ["files"]', 'scopes = ["edit"]', 'scopes = ["files"]\nprefixes = ["x"]']
    entries = zip(TOKENS.items(), extra, strict=True)
    lines = [
        f'[[tokens]]\nname = "{n}"\ntoken = "{token}"\n{more}\n' for (n, token), more in entries
    ]
    (tokens := tmp_path / "tokens.toml").write_text("".join(lines))
    with served(
        folder, tmp_path, "firms", "--tokens", tokens, "--allowed-host", "192.0.2.1"
    ) as server:
        server.url = server.url.replace("192.0.2.1", "127.0.0.1")
        hosts = [status(server, host=name) for name in ("localhost", "192.0.2.1", "192.0.2.2")]
        assert hosts == [401, 401, 403]
        for name in ("interviewer", "elsewhere"):
            assert status(server, authorization=f"Bearer {TOKENS[name]}") == 403
        page = clerk(server, "a wrong token", "Your token")
        expect(page.get_by_role("alert")).to_contain_text("not one that this server knows")
        page.get_by_label("Your token").fill(TOKENS["clerk"])
        press(page, "Enter", "a")
        assert server.saved("by") == [("clerk",)]


def test_python_serves_the_page_over_tls_until_it_is_interrupted(folder, tmp_path):
    authority = Authority(tmp_path, "authority")
    certificate, key = authority.issue("server")

    def visit(url):
        visit.url = url
        assert status(visit, tls=ssl.create_default_context(cafile=authority.path)) == 200
        raise KeyboardInterrupt

    with emendo.local(f"sqlite:///{folder / 'store.db'}") as client:
        review = client.review("firms", firms(), decisions=tmp_path / "decisions.csv")
    with pytest.raises(KeyboardInterrupt):
        emendo.serve_review(
            review, port=0, tls_certificate=certificate, tls_key=key, on_ready=visit
        )
    # Both are refused before any socket is opened.
    with pytest.raises(InvalidRequest, match="give --tokens"):
        emendo.serve_review(review, host="0.0.0.0", insecure=True)
    with pytest.raises(InvalidRequest, match="give --tls-certificate"):
        emendo.serve_review(review, host="0.0.0.0", tokens="tokens.toml")
