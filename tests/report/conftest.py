import os
import shutil

import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

CHROMIUM, DRIVER = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
FLAGS = "headless disable-gpu disable-quic no-first-run disable-sync disable-background-networking"


class Browser(webdriver.Chrome):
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


@pytest.fixture
def browser(tmp_path_factory):
    if not (CHROMIUM and DRIVER):
        pytest.skip("needs chromium and chromedriver")
    options, folder = webdriver.ChromeOptions(), tmp_path_factory.mktemp("browser")
    options.binary_location = CHROMIUM
    flags = [*FLAGS.split(), "disable-component-update", f"user-data-dir={folder / 'profile'}"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with Browser(options, webdriver.ChromeService(DRIVER)) as opened:
        opened.folder = folder
        yield opened
