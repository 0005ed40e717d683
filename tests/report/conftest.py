import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

CHROMIUM, DRIVER = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
FLAGS = "headless disable-gpu disable-quic no-first-run disable-sync disable-background-networking"


class Browser(webdriver.Chrome):
    def open(self, folder):
        """The page is copied, since it must work with no file beside it."""
        self.get(f"file://{shutil.copy(folder / 'report.html', self.folder)}")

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
    flags.append("disable-features=BackForwardCache")  # The driver sometimes loses a page that comes back from it.
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with Browser(options, webdriver.ChromeService(DRIVER)) as opened:
        opened.folder = folder
        yield opened
