"""A page object for the panel, which finds elements by translated text."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
import csv
from datetime import date
import json
from pathlib import Path
import re

from playwright.async_api import Download, Locator

from tools.demo.setup import ROOT

from .frontend_page import FrontendPage, require

_TRANSLATIONS_DIRECTORY = ROOT / "custom_components/mbus/panel/www/words"
_DESKTOP, _PHONE = (1280, 900), (390, 844)
_OVERFLOWS = "element => element.scrollWidth > element.clientWidth"


class PanelPage:
    """The operations that the panel's scenarios share."""

    def __init__(self, frontend: FrontendPage, language: str) -> None:
        self.frontend, self.page = frontend, frontend.page
        self.root = frontend.page.locator("mbus-panel")
        self.rows = self.root.locator("table:not(.deleted) tbody tr")
        self.dialog = self.root.get_by_role("dialog")
        self.translations: dict[str, str] = json.loads(
            (_TRANSLATIONS_DIRECTORY / f"{language}.json").read_text(encoding="utf-8")
        )

    async def open(self, view: str = "meters") -> None:
        """Load the panel with its session state cleared, and open `view`."""
        await self.page.evaluate("sessionStorage.removeItem('mbus.choices')")
        await self.page.goto("/mbus")
        await self.rows.first.wait_for()
        await self.find_control("link", f"tab.{view}").click()

    def find_control(
        self, role: str, key: str, within: Locator | None = None
    ) -> Locator:
        """Return the first control with `role` named by `key`, inside `within`."""
        parent = within or self.root
        return parent.get_by_role(role, name=self.translations[key], exact=True).first

    def find_field(self, key: str) -> Locator:
        """Return the input labelled with the translation of `key`."""
        label = self.page.get_by_text(self.translations[key], exact=True)
        return self.root.locator("label", has=label).locator("input, select, textarea")

    async def type_date(self, key: str, day: date) -> None:
        """Type `day` key by key into the field `key`, in the browser's date format."""
        await self.find_field(key).press_sequentially(
            day.strftime(await self._detect_date_format())
        )

    async def _detect_date_format(self) -> str:
        """Return the order of a date input, which depends on the language packs."""
        page = await self.page.context.browser.new_page()
        await page.set_content("<input type=date>")
        await page.locator("input").press_sequentially("01022003")
        value = await page.locator("input").input_value()
        await page.close()
        return {"2003-01-02": "%m%d%Y", "2003-02-01": "%d%m%Y"}[value]

    def find_row(self, text: str) -> Locator:
        """Return the first row that contains `text`."""
        return self.rows.filter(has_text=text).first

    async def wait_for_text(self, key: str, within: Locator | None = None) -> None:
        """Wait for the text of `key` in `within`, with any placeholder values."""
        pattern = ".*".join(
            map(re.escape, re.split(r"\{\w+\}", self.translations[key]))
        )
        text = (within or self.page).get_by_text(re.compile(pattern))
        await text.filter(visible=True).first.wait_for()

    async def wait_for_message(self, key: str) -> None:
        """Wait for a toast with the translation of `key`."""
        await self.wait_for_text(key, self.page.locator("notification-manager"))

    async def choose_row_action(self, row: Locator, key: str) -> None:
        """Click the item `key` in the menu of `row`."""
        await self.find_control("button", "actions", row).click()
        await self.find_control("menuitem", key).click()

    async def save(self, key: str) -> Download:
        """Click the button `key`; return the download that it starts."""
        async with self.page.expect_download() as download:
            await self.find_control("button", key).click()
        return await download.value

    async def download(self, key: str) -> str:
        """Click the button `key`; return the text of the downloaded file."""
        path = Path(await (await self.save(key)).path())
        return await asyncio.to_thread(path.read_text, encoding="utf-8-sig")

    async def iter_csv_downloads(self) -> AsyncIterator[tuple[list[list[str]], str]]:
        """Yield the view's CSV rows and decimal separator for each dialect."""
        for dialect, separator, decimal in (("point", ",", "."), ("comma", ";", ",")):
            await self.find_field("csv.format").select_option(dialect)
            lines = (await self.download("csv.download")).splitlines()
            yield list(csv.reader(lines, delimiter=separator)), decimal

    async def take_screenshots(self, name: str) -> None:
        """Save screenshots `name` for a light desktop and a dark phone."""
        await self._take_screenshot(f"panel-{name}")
        async with self._use_viewport(_PHONE, "dark"):
            await self._take_screenshot(f"panel-{name}-phone")

    async def take_inverse_theme_screenshots(self, name: str) -> None:
        """Save screenshots `name` for a dark desktop and a light phone."""
        async with self._use_viewport(_DESKTOP, "dark"):
            await self._take_screenshot(f"panel-{name}-dark")
        async with self._use_viewport(_PHONE, "light"):
            await self._take_screenshot(f"panel-{name}-phone-light")

    async def _take_screenshot(self, name: str) -> None:
        await self.frontend.take_screenshot(name)
        for element in await self.root.locator("header, main, .card, dialog").all():
            require(not await element.evaluate(_OVERFLOWS), f"{name} to fit its width")

    @asynccontextmanager
    async def _use_viewport(
        self, size: tuple[int, int], scheme: str
    ) -> AsyncIterator[None]:
        await self._set_viewport(size, scheme)
        yield
        await self._set_viewport(_DESKTOP, "light")

    async def _set_viewport(self, size: tuple[int, int], scheme: str) -> None:
        await self.page.set_viewport_size({"width": size[0], "height": size[1]})
        await self.page.emulate_media(color_scheme=scheme)
