"""Links, searches and accounts, in a browser."""

import pytest
from selenium.webdriver import Keys

from tests.beam.report.runs import HOUR, ring, series, suspect, with_rings

PERSIAN = "\u0639\u0644\u06cc\u200c\u0631\u0636\u0627"

# What is wider than its box or the screen. A ring's block scrolls by itself.
CUT_OFF = """
const width = document.documentElement.clientWidth;
const parts = document.querySelectorAll("section, section :is(p, td, th, dd, button, text)");
return [...parts]
  .filter((part) => !part.closest("#block") && part.getClientRects().length)
  .filter((part) => {
    const { left, right } = part.getBoundingClientRect();
    const overflows = !part.closest("svg") && part.scrollWidth > part.clientWidth + 1;
    return left < 0 || right > width || overflows;
  })
  .map((part) => part.textContent);
"""
IN_SIGHT = (
    "const {top} = arguments[0].getBoundingClientRect(); return top >= 0 && top < innerHeight"
)


def test_a_link_to_an_alert_or_an_account_survives_a_reload_and_back(show):
    odd = "a&b=c #%20+"
    page = show(
        with_rings("tea", [ring("abc", "xyz"), ring([odd, *"pq"], "uvw", id="b2", score=9)])
    )
    page.find("#rings tr:nth-child(2)").click()
    page.follow("#members-left a")
    assert page.address() == {"account": odd}
    page.driver.refresh()
    assert page.find("#account-title").text == f"account {odd}"
    for expected, members in [("b2", [odd, *"pq"]), ("a1", list("abc"))]:
        page.settle(page.driver.back)
        assert page.find("#ring").is_displayed()
        assert (page.facts()["Alert id"], page.texts("#members-left li")) == (expected, members)

    page.visit(alert="c3")
    assert page.find("#missing").text == "This page has no alert c3."
    assert not page.find("#ring").is_displayed()


def test_exact_matches_come_first_and_each_says_what_matched(show):
    page = show(
        with_rings(
            "tea",
            [
                ring(["1376", "b", "c"], "xyz", id="0123456789abcdef", score=900.0),
                ring("pqr", "xyz", id="ab76cdef01234567", score=800.0),
                ring(["76", PERSIAN, "a\u200cb"], "xyz", id="c3", score=700.0),
            ],
        )
    )
    for typed, found in {
        "76": ["Matches account 76", "Partly matches account 1376"],
        "ab76cd": ["Partly matches alert ab76cdef01234567"],
        PERSIAN: [f"Matches account {PERSIAN}"],
        PERSIAN.replace("\u200c", ""): [f"Matches account {PERSIAN}"],
        r"a\u{200c}b": [r"Matches account a\u{200c}b"],
    }.items():
        page.search("#alert-search", typed)
        assert page.texts("#rings .remark") == found
    assert page.address() == {"alert": "c3"}

    page.follow("#show-accounts")
    page.search("#account-search", "76")
    assert page.texts("#account-rows .name") == ["76", "1376"]
    page.search("#account-search", "y")
    assert page.find("#account-title").text == "item y"
    assert len(page.texts("#account-alerts tr")) == 3


def test_an_account_has_its_alerts_its_scores_and_its_partners(show):
    days = [[suspect("a", 2.5, b=2)], [suspect("z", 9.0, b=4)], [suspect("a", 7.25, b=3, z=5)]]
    rows = with_rings("tea", [], [], [ring("abc", "xyz")])
    page = show([row | {"suspects": day} for row, day in zip(rows, days, strict=True)])
    page.follow("#members-left a")
    assert page.texts("#account-rows td")[:6] == ["z", "0", "9", "a", "1", "7.25"]
    assert page.texts("#account-alerts td") == ["a1", "tea", "2025-03-03", "named by it"]
    assert page.drawn("#score-chart")[0] == [2.5, 7.25]
    page.find("#score-chart .plot").send_keys(Keys.LEFT)
    assert page.find("#score-chart .readout").text == "2025-03-01: score 2.5"
    assert page.texts("#partner-rows td") == ["z", "5", "b", "3"]
    page.follow("#partner-rows a")
    assert page.find("#no-account-alerts").is_displayed()


@pytest.mark.slow
def test_without_suspects_an_account_has_the_scores_and_partners_of_its_rings(show):
    weak = ring("apq", "uvw", id=None, alert=False, score=12.0)
    page = show(with_rings("tea", [weak], [ring("abc", "xyz"), weak], []))
    page.visit(account="a")
    assert page.drawn("#score-chart")[0] == [12, 500]
    assert page.texts("#partner-rows td") == ["b", "3", "c", "2"]
    assert "--suspects" in page.find("#score-note").text


@pytest.mark.slow
def test_on_a_phone_nothing_is_cut_off_and_choosing_a_row_shows_its_detail(show):
    name = "United Kingdom of Great Britain and Northern Ireland"
    rings = [ring([f"{n}" * 30, *"bc"], "xyz", id=f"{n:016x}", score=1e6 + n) for n in range(30)]
    counts = series(name, [1, 589_801_986_131], spread=0.1, top=lambda day: ["u" * 50])
    rows = [row | {"rings": day} for row, day in zip(counts, [[], rings], strict=True)]
    rows += [row | {"rings": []} for n in range(30) for row in series(f"shop {n}", [1, 2])]
    page = show([row | {"time": row["time"] + HOUR / 3600} for row in rows], width=390)
    for view, title in [("alerts", "ring-title"), ("accounts", "account-title"), ("counts", "key")]:
        if view != "alerts":
            page.follow(f"#show-{view}")
        assert not page.driver.execute_script(IN_SIGHT, page.find(f"#{title}"))
        page.find(f"#{view}-view tr[tabindex]").click()
        assert page.driver.execute_script(IN_SIGHT, page.find(f"#{title}"))
        assert page.driver.execute_script(CUT_OFF) == []


@pytest.mark.slow
def test_the_arrow_keys_walk_a_list_past_the_end_of_its_page(show):
    page = show(
        with_rings("tea", [ring("abc", "xyz", id=f"n{n}", score=99 - n) for n in range(22)])
    )
    page.find("#alert-order").send_keys(Keys.TAB)
    page.press(*[Keys.DOWN] * 21, Keys.UP)
    assert (page.address(), page.find("#alerts-view .shown").text) == (
        {"alert": "n20"},
        "21 to 22 of 22",
    )
