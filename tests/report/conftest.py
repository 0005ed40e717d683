import os
import shutil

import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

FLAGS = "headless disable-gpu disable-quic no-first-run disable-sync disable-background-networking"


class Reader:
    """What the tests do with a page, in either browser."""

    def open(self, folder):
        """The page is copied, since it must work with no file beside it."""
        self.get(f"file://{shutil.copy(folder / 'report.html', self.folder)}")

    def get(self, url):
        """Under load, the driver's own can return before the page's scripts have run."""
        super().get(url)
        self.wait_until_loaded("location.protocol === arguments[0]", url.partition(":")[0] + ":")

    def back(self):
        """The driver's own sometimes fails just after a page has loaded, with "Not attached to an active page"."""
        left = self.current_url
        self.execute_script("setTimeout(() => history.back())")
        self.wait_until_loaded("location.href !== arguments[0]", left)

    def refresh(self):
        """The driver's own sometimes returns before the new page has loaded."""
        self.execute_script("window.isStale = true")
        super().refresh()
        self.wait_until_loaded("!window.isStale")

    def wait_until_loaded(self, condition, *arguments):
        script = f"return {condition} && document.readyState === 'complete'"
        WebDriverWait(self, 30, 0.05, [WebDriverException]).until(lambda _: self.execute_script(script, *arguments))

    def texts(self, selector):
        return self.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )

    def choose(self, control, text):
        Select(self.find_element(By.ID, control)).select_by_visible_text(text)

    def plotted(self, plot):
        return self.execute_script(f"return document.getElementById('{plot}').data")


class Chromium(Reader, webdriver.Chrome):
    @classmethod
    def started(cls, folder):
        binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
        if not (binary and driver):
            pytest.skip("needs chromium and chromedriver")
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        flags = [*FLAGS.split(), "disable-component-update", f"user-data-dir={folder / 'profile'}"]
        for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        return cls(options, webdriver.ChromeService(driver))

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < height}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def errors(self):
        return self.get_log("browser")


class Firefox(Reader, webdriver.Firefox):
    @classmethod
    def started(cls, folder):
        binary, driver = shutil.which("firefox-esr") or shutil.which("firefox"), shutil.which("geckodriver")
        if not (binary and driver):
            pytest.fail("BROWSER=firefox needs firefox and geckodriver")
        options = webdriver.FirefoxOptions()
        options.binary_location = binary
        options.add_argument("-headless")
        options.enable_bidi = True
        browser = cls(options, webdriver.FirefoxService(driver))
        browser.raised = []
        browser.script.add_javascript_error_handler(browser.raised.append)
        return browser

    def resize(self, width, height):
        self.browsing_context.set_viewport(self.current_window_handle, {"width": width, "height": height})

    def errors(self):
        return self.raised


@pytest.fixture
def browser(tmp_path_factory):
    """Chromium, unless the environment says BROWSER=firefox."""
    folder = tmp_path_factory.mktemp("browser")
    with (Firefox if os.environ.get("BROWSER") == "firefox" else Chromium).started(folder) as opened:
        opened.folder = folder
        yield opened
