import numpy as np
import pyarrow as pa
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.beam.report.runs import ring, series, table, unpack, with_rings


def test_it_opens_on_the_sharpest_rise_and_follows_clicks(show):
    page = show(
        series("calm", [100, 110, 105, 100], top=lambda day: ["regular"])
        + series("raided", [100, 100, 9000, 9100], spread=0.1, top=lambda day: [f"day {day}", "b"])
    )
    assert page.texts("#streams .name") == ["raided", "calm"]
    assert page.find("#rise").text == (
        "Sharpest rise at 2025-03-03: from 100 to about 9,000 (8,100 to 9,900)."
    )
    assert page.drawn()[:3] == [
        [90, 90, 8100, 8190],
        [110, 110, 9900, 10010],
        [100, 100, 9000, 9100],
    ]
    assert page.find("#chart path.js-line").get_attribute("d")
    assert page.texts("#top-left td") == ["day 2", "4,500", "b", "3,000"]

    ActionChains(page.driver).move_to_element(page.find("#chart .point")).pause(
        0.3
    ).click().perform()
    page.wait(lambda: page.texts("#top-left .name") == ["day 0", "b"])

    page.find("#streams tr").send_keys(Keys.DOWN)
    assert page.find("#key").text == "calm"
    assert page.drawn()[0] == [100, 110, 105, 100]


def test_keys_and_ids_are_shown_as_text(show):
    keys = ["</script><b>bold</b>", "<!--<script>", "$run &amp; %{x}", "__proto__", "日本語"]
    rows = [row for key in keys for row in series(key, [1, 4], top=lambda day: keys)]
    page = show(rows + series("a\u202eb\n", [1, 9], top=lambda day: keys))
    assert page.find("#key").text == r"a\u{202e}b\u{a}"
    assert sorted(page.texts("#streams .name")[1:]) == sorted(keys)
    assert page.texts("#top-left .name") == keys
    assert page.texts("main b") == []


def test_each_window_has_its_own_ranking_and_a_change_of_window_or_order_keeps_the_choice(show):
    page = show(
        series("a", [1, 900], window="30d")
        + series("b", [1, 4], window="30d")
        + series("a", [1, 1], window="1d")
        + series("b", [1, 4], window="1d")
    )
    assert page.texts("#streams .name") == ["a", "b"]
    assert "--top" in page.find("#no-top").text
    Select(page.find("#window")).select_by_value("1d")
    assert page.texts("#streams .name") == ["b", "a"]
    assert (page.find("#key").text, page.drawn()[0]) == ("a", [1, 1])
    Select(page.find("#order")).select_by_value("peak")
    assert page.texts("#streams [aria-current=true] .name") == ["a"]
    assert page.address() == {"stream": "a", "window": "1d", "at": "2025-03-02T00:00:00Z"}


def test_the_column_that_orders_the_streams_is_the_one_shown(show):
    page = show(series("a", [1, 900, 2]) + series("b", [950, 940, 30]))
    for order, shown in {
        "peak": ["Highest", "b", "950", "2025-03-01", "a", "900", "2025-03-02"],
        "latest": ["Latest", "b", "30", "2025-03-03", "a", "2", "2025-03-03"],
        "difference": ["Rise", "a", "+899", "2025-03-02", "b", "none", ""],
    }.items():
        Select(page.find("#order")).select_by_value(order)
        assert page.texts("#measure, #streams td:not(:first-child, .spark)") == shown


def test_the_chart_is_read_stepped_and_zoomed_by_keyboard(show):
    days = [[ring("abc", "xyz")] if day == 10 else [] for day in range(41)]
    rows = [row | {"butterflies": 2.0 * day} for day, row in enumerate(with_rings("tea", *days))]
    page = show(rows)
    page.follow("#to-stream")

    def after(*keys):
        page.press(*keys)
        said = page.find("#chart .readout").text
        assert page.find("#chart .plot").get_attribute("aria-valuetext") == said
        return said

    assert after(Keys.TAB) == "2025-03-11: 20 (exact)"
    assert after(Keys.RIGHT, Keys.RIGHT, Keys.LEFT) == "2025-03-12: 22 (exact)"
    page.press("+", "+")
    assert page.plot("layout.xaxis.range")[0].startswith("2025-03-07")
    assert page.plot("layout.xaxis.range")[1].startswith("2025-03-17")
    assert after(Keys.END, Keys.RIGHT) == "2025-04-10: 80 (exact)"
    assert page.plot("layout.xaxis.range")[0].startswith("2025-03-31")
    assert after(Keys.PAGE_UP, "0") == "2025-03-11: 20 (exact)"
    assert page.plot("layout.xaxis.autorange")
    assert page.find("#raised").text == "Alert a1, a ring of 3 × 3."

    page.settle(page.driver.back)
    assert page.address() == {"alert": "a1"}


def test_a_run_with_one_report_a_stream_is_ranked_by_count(show):
    rows = series("few", [5], window=None) + series("many", [7000], window=None, spread=0.5)
    page = show([row | {"time": None} for row in rows])
    assert page.texts("#streams .number") == ["1", "7,000", "2", "5"]
    assert page.find("#rise").text == "One report, at row 1,000: about 7,000 (3,500 to 10,500)."


def test_any_of_ten_thousand_streams_can_be_found(show):
    keys, days = 10_000, 30
    counts = np.full((keys, days), 100.0)
    counts[:, 20:] += np.arange(keys)[:, None]
    rows = table(series("", [0] * days)).take(np.tile(np.arange(days), keys))
    rows = rows.set_column(0, "key", pa.array(np.repeat([f"shop {n}" for n in range(keys)], days)))
    page = show(rows.set_column(3, "butterflies", pa.array(counts.ravel())))

    assert page.texts("#streams .name") == [f"shop {9999 - n}" for n in range(20)]
    page.find("#counts-view .next").click()
    assert page.find("#counts-view .shown").text == "21 to 40 of 10,000"
    page.find("#search").send_keys("SHOP 42")
    assert page.find("#key").text == "shop 42"
    assert page.drawn()[0] == [100] * 20 + [142] * 10


@pytest.mark.parametrize("name", ["estimates.parquet", "date=2024-03-02/000000-0.parquet"])
def test_a_folder_of_the_first_release_opens_on_its_counts(show, tmp_path, name):
    unpack(f"{'live' if '/' in name else 'replay'}.v1.base64", tmp_path / "estimates" / name)
    page = show()
    assert page.find("#key").text == "shop"
    assert page.drawn()[0] == [1]
    assert sorted(page.texts("#top-left .name")) == ["007", "bob"]
    assert "--rings 3" in page.find("#try-rings").text
    assert not page.find("#tabs").is_displayed()
