from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from fleet_beam.cli import main
from tests.beam.report import browser
from tests.beam.report.runs import write
from tests.needs import need


class Page:
    def __init__(self, driver, downloads):
        self.driver, self._downloads = driver, downloads
        where = {"behavior": "allow", "downloadPath": str(downloads)}
        driver.execute_cdp_cmd("Browser.setDownloadBehavior", where)

    def download(self, button, name):
        self.find(button).click()
        path = self._downloads / name
        self.wait(lambda: path.exists() and path.stat().st_size)
        return path

    def wait(self, condition):
        WebDriverWait(self.driver, 30, 0.05).until(lambda _: condition())

    def settle(self, action, *arguments):
        """Do what changes the address, and return once the page has followed it."""
        run = self.driver.execute_script
        run("moved = false; addEventListener('hashchange', () => (moved = true), {once: true})")
        action(*arguments)
        self.wait(lambda: run("return moved"))

    def follow(self, selector):
        self.settle(self.find(selector).click)

    def visit(self, **address):
        self.settle(self.driver.execute_script, "location.hash = arguments[0]", urlencode(address))

    def address(self):
        return dict(parse_qsl(urlsplit(self.driver.current_url).fragment, keep_blank_values=True))

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def search(self, box, text):
        self.find(box).send_keys(Keys.CONTROL, "a", Keys.NULL, text)

    def facts(self):
        return dict(zip(self.texts("#facts dt"), self.texts("#facts dd"), strict=True))

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.driver.execute_script(script, selector)

    def plot(self, expression, chart="#chart"):
        script = f"const plot = document.querySelector('{chart} .plot'); return plot.{expression}"
        return self.driver.execute_script(script)

    def drawn(self, chart="#chart"):
        return self.plot("data.map((trace) => trace.y)", chart)


@pytest.fixture(scope="package")
def driver():
    need(browser.CHROMIUM and browser.DRIVER, "chromium and chromedriver are not on PATH")
    with browser.start() as driver:
        yield driver


@pytest.fixture
def show(driver, tmp_path):
    def show(rows=None, width=1280):
        if rows is not None:
            write(tmp_path, rows)
        assert main(["report", str(tmp_path)]) == 0
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        driver.get((tmp_path / "report.html").as_uri())
        return Page(driver, tmp_path / "downloads")

    yield show
    # A script error, or a request that the page's policy blocked, would be logged.
    assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert driver.execute_script("return performance.getEntriesByType('resource')") == []
