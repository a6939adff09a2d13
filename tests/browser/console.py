"""Drives the helpdesk example and its console in headless Chromium. See scripts/browser-test."""

import json
import os
import pathlib
import re
import shutil
import signal
import subprocess
import unittest
import urllib.request

from selenium import webdriver
from selenium.common.exceptions import NoAlertPresentException, WebDriverException
from selenium.webdriver import ActionChains
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

SCRIPT = "<script>alert(1)</script>"
PATIENCE = 120
WIDTH = 1180
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars""".split()

# What a keyboard or a screen reader would stumble on.
UNLABELLED = """return [...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
    .filter(field => !field.labels.length && !field.ariaLabel).map(field => field.outerHTML)"""
OVERFLOW = "return document.documentElement.scrollWidth - innerWidth"


class Console(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        # Chromium does not start as root with its sandbox on.
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        cls.browser = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        cls.addClassCleanup(cls.browser.quit)

    def setUp(self):
        """Each test has a service of its own, on a new SQLite file."""
        variables = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}
        self.service = subprocess.Popen(
            [os.environ["HELPDESK"]],
            env=variables | {"PORT": "0"},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            # A shell's background job inherits a SIGINT that is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.addCleanup(self.service.kill)
        self.address = re.search(r"http://127\.0\.0\.1:\d+", self.service.stdout.readline())[0]
        self.resize(WIDTH, 760)

    def tearDown(self):
        log = [entry["message"] for entry in self.browser.get_log("browser")]
        self.service.send_signal(signal.SIGINT)
        output, _ = self.service.communicate(timeout=PATIENCE)
        self.assertEqual((self.service.returncode, output), (0, "Stopped, with 0 jobs still running.\n"))
        self.assertEqual([line for line in log if "Content Security Policy" in line], [])

    def test_a_change_of_group_changes_the_next_request(self):
        self.assertEqual(self.tickets("north_agent"), [1, 3])
        self.sign_in("north_admin")
        self.follow(self.link("Open the access console"))
        self.follow(self.link("North agent"))
        self.find("[type=radio][value=supervisor]").click()
        self.follow(self.find("button.primary"))
        self.assertIn("Saved", self.find("[role=status]").text)

        self.assertEqual(self.tickets("north_agent"), [1, 2, 3, 4])
        self.assertEqual(self.tickets("south_agent"), [5, 6])
        self.sign_in("north_agent")
        self.assertIn("Invoice shows the wrong address", self.find("#tickets").text)

    def test_a_group_named_like_a_script_shows_as_text(self):
        self.sign_in("north_admin")
        self.open("groups")
        self.follow(self.link("New group"))
        for field in ["identifier", "name", "category"]:
            self.find(f"#{field}").send_keys(SCRIPT)
        self.follow(self.find("button.primary"))
        self.assertEqual(self.find("h1").text, SCRIPT)
        for page in ["groups", "user?id=north_agent", "matrix", "rule", "audit"]:
            self.open(page)
            self.assertRaises(NoAlertPresentException, lambda: self.browser.switch_to.alert)
            self.assertIn(SCRIPT, self.find("main").text, page)
            self.assertEqual(self.browser.find_elements(By.TAG_NAME, "script"), [], page)

    def test_the_keyboard_alone_changes_access(self):
        self.sign_in("north_admin")
        self.open("user?id=north_agent")
        self.press(Keys.TAB)
        self.assertEqual(self.browser.switch_to.active_element.text, "Skip to content")
        self.press(Keys.ENTER)
        self.tab_to("[type=radio][value=agent]")
        self.press(Keys.ARROW_DOWN, Keys.ARROW_DOWN)
        self.tab_to("[role=switch][value=reporting]")
        self.press(Keys.SPACE)
        self.tab_to("button.primary")
        self.leave(lambda: self.press(Keys.ENTER))
        groups = self.fetch("north_admin", "/access/users/north_agent")["groups"]
        self.assertEqual(groups, ["supervisor", "reporting"])

    def test_every_page_fits_and_labels_its_fields(self):
        self.sign_in("north_customer")
        self.look("front")
        self.open("users")
        self.look("denied")
        self.sign_in("north_admin")

        self.open("rule")
        self.find("#identifier").send_keys("open_tickets")
        Select(self.find("#model")).select_by_value("helpdesk_ticket")
        self.find("[name=groups][value=agent]").click()
        self.find("#rule").send_keys('Q(staus="open")')
        self.follow(self.find("button.primary"))
        self.assertIn("did you mean status?", self.find("#rule-fault").text)
        self.assertEqual(self.find("#rule").get_property("value"), 'Q(staus="open")')
        self.look("rule-refused")
        self.find("#rule").clear()
        self.find("#rule").send_keys('Q(status="open")')
        self.follow(self.find("button.primary"))
        self.look("rule")

        self.open("matrix?id=agent")
        self.assertEqual(len(self.browser.find_elements(By.CSS_SELECTOR, ".granted")), 3)
        self.find("[aria-label='delete helpdesk_ticket']").click()
        self.find("[aria-label='delete helpdesk_article']").click()
        self.follow(self.find("button.primary"))
        self.assertIn("beyond what the caller holds", self.find(".fault").text)
        self.look("matrix")

        self.open("user?id=north_agent")
        Select(self.find("[name='period.0']")).select_by_value("reporting")
        self.browser.execute_script("arguments[0].value = '2099-01-31T18:00'", self.find("[name='until.0']"))
        self.follow(self.find("button.primary"))
        self.assertEqual(self.fetch("north_agent", "/report"), {"open": 4})

        explain = "explain?id=north_customer&table=helpdesk_ticket&key=1"
        for page in ["user?id=north_agent", "users", "groups", "group?id=supervisor", "rules", explain, "audit"]:
            self.open(page)
            for summary in self.browser.find_elements(By.CSS_SELECTOR, "td summary")[:2]:
                summary.click()
            self.look(page.split("?")[0])

        self.sign_in("operator")
        self.open("groups")
        Select(self.find("#tenant")).select_by_value("south")
        self.follow(self.find(".tenants button"))
        self.follow(self.link("New group"))
        self.look("group-new")

    def fetch(self, user, path):
        request = urllib.request.Request(self.address + path, headers={"Cookie": f"demo_user={user}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.load(reply)

    def tickets(self, user):
        return [ticket["id"] for ticket in self.fetch(user, "/tickets")]

    def sign_in(self, user):
        self.browser.get(self.address)
        self.follow(self.find(f"button[value={user}]"))

    def open(self, page):
        self.browser.get(f"{self.address}/access/console/{page}")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def link(self, text):
        return self.browser.find_element(By.LINK_TEXT, text)

    def follow(self, element):
        self.leave(element.click)

    def leave(self, action):
        """Does something that loads another page, and waits for that."""
        self.browser.execute_script("window.left = true")
        action()
        loaded = "return !window.left && document.readyState == 'complete'"
        wait = WebDriverWait(self.browser, PATIENCE, ignored_exceptions=[WebDriverException])
        wait.until(lambda browser: browser.execute_script(loaded))

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        wanted = self.find(selector)
        for _ in range(60):
            self.press(Keys.TAB)
            if self.browser.switch_to.active_element == wanted:
                return self.assertEqual(wanted.value_of_css_property("outline-style"), "solid")
        self.fail(f"the Tab key does not reach `{selector}`")

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def look(self, name):
        """Checks the page on a phone and on a desktop."""
        self.assertEqual(self.browser.execute_script(UNLABELLED), [], name)
        for width, suffix in [(390, "-narrow"), (WIDTH, "")]:
            self.resize(width, 480)
            if folder := os.environ.get("SCREENSHOTS"):
                self.resize(width, min(1400, self.browser.execute_script("return document.documentElement.scrollHeight")))
                pathlib.Path(folder).mkdir(parents=True, exist_ok=True)
                self.browser.save_screenshot(f"{folder}/{name}{suffix}.png")
            self.assertLessEqual(self.browser.execute_script(OVERFLOW), 0, f"{name} at {width} px")


if __name__ == "__main__":
    unittest.main()
