"""The try-it page in Chromium, found and worked by the names that a screen reader gives."""

import json
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import emendo
from tests.browser import HeldCall, for_a_fixture, tab, with_npm_packages
from tests.processes import EMENDO, emendo_server, environment

pytestmark = pytest.mark.full
browser = pytest.fixture(for_a_fixture, scope="module", name="browser")
MARKUP = "<img src=x onerror=alert(1)>"
KOBO_FORM = Path(__file__).parents[2] / "examples" / "kobo" / "form.xlsx"
TOKEN = "page-0123456789abcdef"
FIRMS = {
    "name": "firms",
    "id": "id",
    "variables": {
        "staff": {"type": "integer"},
        "goods": {"type": "number", "translations": {"fr": "biens"}},
        "services": {"type": "number"},
        "turnover": {"type": "number"},
    },
    "steps": [{"targets": ["goods", "services", "turnover"], "covariates": ["staff"]}],
    "rules": [
        {"name": "sum", "check": "turnover == goods + services", "message": "The parts differ."},
        {"name": "small", "check": "staff < 90", "severity": "soft", "message": "So many staff?"},
    ],
    "messages": {"fr-CA": {"did_you_mean": "Vouliez-vous dire {suggested} ?"}},
}
HOMES = {
    "name": "homes",
    "id": ["home", "person"],
    "group": "home",
    "variables": {
        "relation": {"type": "category", "levels": ["head", "child"]},
        "age": {"type": "integer", "minimum": 0},
        "hours": {"type": "number", "applicable_if": "age >= 16"},
    },
    "rules": [
        {"check": 'count(relation == "head") == 1', "message": "Name one head."},
        {"check": "hours < 90", "severity": "soft", "message": "So many hours?"},
    ],
}
WATER = {
    "name": "water",
    "variables": {
        "born": {"type": "date", "date_format": "DD/MM/YYYY"},
        "sources": {"type": "multiple", "levels": ["piped", "deep well", "truck"]},
    },
    "rules": [{"check": "count_selected(sources) < 3", "severity": "soft", "message": "All?"}],
}
HOSTILE = {
    "name": "markup",
    "id": "id",
    "variables": {
        "__proto__": {"type": "number", "label": MARKUP},
        "constructor": {"type": "category", "levels": [MARKUP, "b"]},
    },
    "rules": [{"name": MARKUP, "check": 'constructor == "b"', "severity": "soft"}],
}


def firms(seed):
    """Goods are ten times staff, give or take, and a third of the firms sell no services."""
    random = np.random.default_rng(seed)
    staff = random.integers(5, 100, 400)
    goods = np.round(10 * staff * random.lognormal(0, 0.1, 400))
    services = np.round(2 * staff * random.lognormal(0, 0.1, 400)) * (np.arange(400) % 3 > 0)
    columns = {"staff": staff, "goods": goods, "services": services, "turnover": goods + services}
    return {"id": list(range(400)), **{name: cells.tolist() for name, cells in columns.items()}}


@pytest.fixture(scope="module")
def page_server():
    with emendo_server(None, "--try-it") as server, emendo.local(server.store) as client:
        server.client = client
        client.fit(FIRMS, firms(0))
        client.fit(HOMES)
        client.fit(HOSTILE)
        client.fit(WATER)
        client.fit(client.draft(form=KOBO_FORM, name="kobo").spec)
        yield server


@pytest.fixture
def page(browser, page_server):
    with tab(browser, page_server.url) as page:
        page.goto(page_server.url)
        expect(page.locator("#summary")).to_have_text("No warnings.")
        yield page


def box(within, name):
    text, codes = (within.get_by_role(r, name=name, exact=True) for r in ("textbox", "combobox"))
    return text.or_(codes)


def button(within, name):
    return within.get_by_role("button", name=name)


def answer(within, **answers):
    for name, value in answers.items():
        box(within, name).fill(str(value))


def says(within, name, pattern):
    expect(box(within, name)).to_have_accessible_description(re.compile(pattern))


def request(page):
    return json.loads(page.locator("#request").text_content())


def test_a_record_is_checked_and_mended_by_keyboard_alone(page):
    def tab_to(target):
        for _ in range(8):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab did not reach {target}")

    tab_to(box(page, "staff"))
    page.keyboard.type("20")
    says(page, "goods", r"^Plausible: 1\d\d to [23]\d\d ")
    tab_to(box(page, "goods"))
    page.keyboard.type("203000")
    says(page, "goods", r"Did you mean 203\?")
    expect(box(page, "goods")).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_role("status")).to_contain_text("Did you mean 203? 1 flagged answer.")
    tab_to(button(page, "Use 203 for goods"))
    page.keyboard.press("Enter")
    expect(box(page, "goods")).to_have_value("203")
    expect(box(page, "goods")).to_be_focused()
    says(page, "goods", "^Looks right")
    expect(page.get_by_role("status")).to_have_text("No warnings.")


def test_a_zero_no_answer_and_a_blank_differ_until_the_interview_is_complete(page):
    answer(page, id="9007199254740993", staff=20, services=0)
    page.get_by_role("checkbox", name="No answer for goods").check()
    says(page, "goods", "^Goods has no answer")
    says(page, "services", "^Looks right")
    says(page, "turnover", "^Plausible")
    expected = {"id": "9007199254740993", "staff": 20, "goods": None, "services": 0}
    assert request(page)["record"] == expected
    answer(page, goods=203)
    page.get_by_role("checkbox", name="The interview is complete").check()
    says(page, "turnover", r"^Turnover has no answer.* A file would get 203\.")
    expect(page.locator(".question").get_by_role("button")).to_have_count(0)
    assert request(page)["record"] == {**expected, "goods": 203}


def test_a_typed_separator_or_capital_is_mended_and_no_imputation_is_offered(page):
    answer(page, staff=20, goods="two hundred")
    says(page, "goods", "Type it in digits")
    expect(button(page, "Use")).to_have_count(0)
    answer(page, staff=98, goods="1.018,3")
    button(page, "Use 1018.3 for goods").click()
    says(page, "goods", "^Looks right")
    page.get_by_label("Model").select_option("homes")
    answer(page, relation="Head")
    button(page, "Use head for relation").click()
    expect(box(page, "relation")).to_have_value("head")


@pytest.mark.parametrize("change", [{"goods": 198}, {"staff": 21}])
def test_a_suggestion_cannot_be_pressed_while_the_next_reply_is_on_its_way(page, change):
    answer(page, staff=20, goods=203000)
    use = button(page, "Use 203 for goods")
    expect(use).to_be_enabled()
    slow = HeldCall(page, "**/EditRecord", json.dumps(change, separators=(",", ":"))[1:-1])
    answer(page, **change)
    slow.wait()
    use.click(force=True)
    button(page, "Confirm goods").click(force=True)
    slow.release()
    assert request(page)["record"] == {"staff": 20, "goods": 203000, **change}
    assert "acknowledged" not in request(page)


def test_a_rounded_range_agrees_with_the_verdict(page):
    def shown(value):
        answer(page, goods=value)
        expect(page.locator("#interview")).to_have_attribute("data-waiting", "false")
        text = page.locator(".question", has=box(page, "goods")).locator(".verdict").inner_text()
        low, high = re.search(r"Plausible: (\S+) to (\S+)", text.replace(",", "")).groups()
        assert "Looks right" in text and float(low) <= value <= float(high), text
        return json.loads(page.locator("#reply").text_content())["fields"]["goods"]

    answer(page, staff=99, services=200)
    usual = shown(990)
    for end in ("low", "high"):
        for shift in (-4.4, 0, 4.4):
            shown(round(usual[end] + shift, 2))


def test_a_confirmation_covers_one_value_and_can_be_withdrawn(page):
    answer(page, staff=20, goods=203000)
    button(page, "Confirm goods").click()
    says(page, "goods", "^Confirmed")
    answer(page, goods=204000)
    says(page, "goods", r"Did you mean 204\?")
    answer(page, goods=203000)
    says(page, "goods", "^Confirmed")
    button(page, "Withdraw confirmations").click()
    says(page, "goods", r"Did you mean 203\?")


def test_a_soft_rule_can_be_confirmed_and_a_hard_one_cannot(page):
    answer(page, staff=95, goods=950, services=190, turnover=1177)
    rules = page.get_by_role("list", name="Failed rules")
    expect(rules.get_by_role("listitem")).to_contain_text(["The parts differ.", "So many staff?"])
    rules.get_by_role("button").click()  # This fails if there are two.
    expect(rules.get_by_role("listitem")).to_have_count(1)
    expect(rules).to_contain_text("The parts differ.")
    expect(page.get_by_role("heading", name="Result")).to_be_focused()


def test_the_language_changes_messages_and_labels_and_keeps_the_answers(page):
    answer(page, staff=20, goods=203000)
    page.get_by_label("Language").select_option("fr-ca")
    says(page, "biens", r"^Biens 203,000 .* Vouliez-vous dire 203 \?")


def test_members_are_checked_together_and_keep_their_own_verdicts(page):
    page.get_by_label("Model").select_option("homes")
    answer(page, home="H1")
    button(page, "Add a member").click()
    first, second = (page.get_by_role("group", name=f"Member {n}") for n in (1, 2))
    expect(box(second, "person")).to_be_focused()
    answer(first, relation="head", age=40)
    answer(second, relation="head", age=9, hours=30)
    says(second, "hours", "^Hours does not apply")
    expect(box(first, "hours")).to_have_attribute("aria-invalid", "false")
    expect(page.get_by_role("listitem")).to_contain_text(["Name one head."])
    expect(page.get_by_role("listitem")).to_have_count(1)
    button(second, "Clear the answer for hours").click()
    button(page, "Remove member 1").click()
    expect(page.get_by_role("listitem")).to_have_count(0)
    expect(box(first, "age")).to_have_value("9")
    assert request(page)["record"] == {"home": "H1"}
    assert request(page)["members"] == [{"relation": "head", "age": 9}]


def test_a_roster_fails_for_want_of_a_head_only_once_it_is_listed_and_two_heads_are_named(page):
    page.get_by_label("Model").select_option("homes")
    answer(page, relation="child", age=9)
    says(page, "hours", "^Does not apply")
    expect(page.locator("#summary")).to_have_text("No warnings.")
    page.get_by_role("checkbox", name="Every member is listed").check()
    expect(page.get_by_role("listitem")).to_have_text([re.compile(r"Name one head\.(?! Members)")])
    for number in (2, 3):
        button(page, "Add a member").click()
        answer(page.get_by_role("group", name=f"Member {number}"), relation="head")
    expect(page.get_by_role("listitem")).to_contain_text(
        ["Name one head. Members concerned: 2, 3."]
    )


def test_a_confirmation_stays_with_one_member_and_leaves_with_them(page):
    page.get_by_label("Model").select_option("homes")
    button(page, "Add a member").click()
    for number in (1, 2):
        answer(page.get_by_role("group", name=f"Member {number}"), age=40, hours=95)
    rules = page.get_by_role("listitem")
    expect(rules).to_contain_text(["Member 1: So many hours?", "Member 2: So many hours?"])
    rules.first.get_by_role("button").click()
    expect(rules).to_have_count(1)
    expect(rules).to_contain_text("Member 2: So many hours?")
    button(page, "Remove member 1").click()
    expect(rules).to_contain_text("rule So many hours?")


def test_text_from_the_spec_and_the_user_stays_text(page):
    page.get_by_label("Model").select_option("markup")
    box(page, MARKUP).fill("<b>1</b>")
    says(page, MARKUP, f'^"<b>1</b>" is not a valid answer for {re.escape(MARKUP)}')
    answer(page, constructor=MARKUP)
    expect(page.get_by_role("listitem")).to_contain_text([MARKUP])
    assert request(page)["record"] == {"__proto__": "<b>1</b>", "constructor": MARKUP}
    assert page.locator("main :is(img, b)").count() == 0


def test_the_policy_refuses_html_and_inline_scripts(browser, page_server):
    with browser.new_page() as page:
        page.goto(page_server.url)
        with pytest.raises(Exception, match="TrustedHTML"):
            page.evaluate("() => { document.body.innerHTML = '<b>' }")
        with pytest.raises(Exception, match=r"TrustedScript|Security Policy"):
            page.add_script_tag(content="1")


def test_a_slow_reply_never_overwrites_a_newer_one(page):
    slow = HeldCall(page, "**/EditRecord", "203000")
    answer(page, staff=20, goods=203000)
    slow.wait()
    answer(page, goods=203)
    says(page, "goods", "^Looks right")
    slow.release()
    assert page.locator("#summary").inner_text() == "No warnings."


def test_a_slow_model_never_replaces_a_later_choice(page):
    slow = HeldCall(page, "**/GetArtefact", "homes")
    page.get_by_label("Model").select_option("homes")
    slow.wait()
    page.get_by_label("Model").select_option("markup")
    expect(box(page, "constructor")).to_be_visible()
    slow.release()
    assert request(page)["model"].startswith("markup@")


def test_without_the_server_old_verdicts_go_and_the_answers_stay(page):
    answer(page, staff=20, goods=203)
    says(page, "goods", "^Looks right")
    page.route("**/EditRecord", lambda route: route.abort(), times=1)
    answer(page, goods=203000)
    expect(page.get_by_role("alert")).to_have_text("The server cannot be reached.")
    expect(page.locator("#summary")).to_have_text("Not checked.")
    says(page, "goods", "^number$")
    answer(page, services=0)
    says(page, "goods", r"Did you mean 203\?")
    expect(page.locator("#problem")).to_be_empty()


def test_the_version_is_kept_until_starting_again(page, page_server):
    before = request(page)["model"]
    version = page_server.client.fit(FIRMS, firms(1)).version
    answer(page, staff=20)
    assert request(page)["model"] == before != f"firms@{version}"
    button(page, "Start again").click()
    expect(page.locator("#pinned")).to_have_text(f"firms@{version}")
    expect(box(page, "staff")).to_be_empty()
    page.reload()
    page.get_by_label("Model").select_option(before)
    expect(page.locator("#pinned")).to_have_text(before)


def test_a_token_is_asked_for_and_is_not_kept(browser, page_server, tmp_path):
    (tmp_path / "tokens.toml").write_text(
        f'tokens = [{{ name = "a", token = "{TOKEN}", scopes = ["edit"], prefixes = ["firms"] }},'
        f' {{ name = "b", token = "{TOKEN}0", scopes = ["edit"], prefixes = ["other"] }}]'
    )
    flags = "--try-it", "--tokens", tmp_path / "tokens.toml"
    with emendo_server(page_server.store, *flags) as server, tab(browser, server.url) as page:
        page.goto(server.url)
        expect(page.get_by_role("alert")).to_have_text("This server needs a token.")
        for token, problem in (
            ("wrong", "does not know this token"),
            (f"“{TOKEN}”", "no token can have"),
            (f"{TOKEN}0", "no model to try"),
        ):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_role("alert")).to_contain_text(problem)
        page.get_by_label("Token").fill(f"{TOKEN} ")
        page.keyboard.press("Enter")
        answer(page, staff=20, goods=203000)
        says(page, "goods", r"Did you mean 203\?")
        assert page.context.storage_state() == {"cookies": [], "origins": []}
        assert page.url == f"{server.url}/"


def test_axe_finds_no_fault_in_either_theme_and_a_phone_needs_no_sideways_scroll(page, tmp_path):
    packages = with_npm_packages(Path(__file__).parent / "axe", tmp_path / "axe")
    page.evaluate((packages / "node_modules" / "axe-core" / "axe.min.js").read_text())
    answer(page, staff=95, goods=950000, turnover=1140)
    page.get_by_role("checkbox", name="No answer for services").check()
    page.get_by_text("Request", exact=True).click()
    says(page, "services", "^Services has no answer")
    for theme, width in (("light", 1280), ("dark", 320)):
        page.emulate_media(color_scheme=theme)
        page.set_viewport_size({"width": width, "height": 720})
        found = page.evaluate("() => axe.run({ preload: false })")
        assert not [(v["id"], v["nodes"][0]["html"]) for v in found["violations"]]
        assert "color-contrast" in {rule["id"] for rule in found["passes"]}
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width


def test_the_demo_serves_the_page_until_it_is_interrupted(browser):
    command = [*EMENDO, "demo", "--try-it"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as demo:
        try:
            line = next(line for line in demo.stdout if line.startswith("Open "))
            url, size, total = re.match(r"Open (\S+)/ .* of (\d+) .* of (\d+)", line).groups()
            with tab(browser, url) as page:
                page.goto(url)
                answer(page, **{"size on the register": size, "total revenue": total})
                says(page, "total revenue", r"Did you mean 4,512\?")
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.terminate()


def test_dates_are_typed_and_choices_are_ticked(page):
    page.get_by_label("Model").select_option("water")
    answer(page, born="31/02/2020")
    says(page, "born", "Type a date that exists, like 31/12/1999.* date as DD/MM/YYYY")
    choices = page.get_by_role("group", name="sources")
    answer(page, sources="truck")
    expect(choices.get_by_label("truck")).to_be_checked()
    choices.get_by_label("deep well").check()
    choices.get_by_label("piped").check()
    expect(page.locator("#rules")).to_contain_text("All?")
    assert request(page)["record"]["sources"] == "piped; deep well; truck"


def test_an_imported_form_has_its_order_choices_languages_and_skips(page):
    page.get_by_label("Model").select_option("kobo")
    household, member = (page.get_by_role("group", name=n) for n in ("Household", "Member 1"))
    pays = household.get_by_role("radiogroup", name="Do you pay for water?")
    pays.get_by_label("No").check()
    expect(box(page, "Monthly bill")).to_be_hidden()
    asked = ["District", "Sources of water", "Do you pay for water?", "Litres in your tank, if any"]
    expect(household.locator(".label:visible")).to_have_text(["_household", *asked])
    pays.get_by_label("Yes").check()
    answer(household, **{"Monthly bill": -5})
    expect(box(page, "Monthly bill")).to_have_attribute("aria-invalid", "true")
    assert request(page)["record"] == {"pays": "yes", "bill": -5}
    pays.get_by_label("No").check()
    says(page, "Monthly bill", "does not apply")  # a skipped question stays while it has an answer

    answer(member, Age=9)
    expect(box(member, "Has paid work?")).to_be_hidden()
    answer(member, Age=30)
    expect(box(member, "Has paid work?")).to_be_visible()
    page.get_by_label("Language").select_option("fr")
    expect(page.get_by_role("group", name="Sources d'eau").get_by_label("Puits")).to_be_visible()
