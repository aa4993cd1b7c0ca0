"""A page object for the frontend, which finds elements by translated text."""

from pathlib import Path
import re

from playwright.async_api import Locator, Page

from tools.errors import ToolError
from tools.instance import PASSWORD, USERNAME

_LOCALIZE = """([key, values]) =>
  document.querySelector("home-assistant")?.hass?.localize(key, values)"""
# What the frontend shows when a translation or a placeholder's value is missing.
_RAW = re.compile(r"component\.mbus\S*|\{\w+\}|Translation error|\[formatjs")
# A slot has no box of its own, but the text in it has.
_CENTRE = """element => {
  const range = document.createRange();
  const nodes = element.assignedNodes ? element.assignedNodes({flatten: true}) : [];
  const isText = node => node.nodeType === Node.TEXT_NODE && node.data.trim();
  element.scrollIntoView({block: "nearest"});
  range.selectNodeContents([...nodes, ...element.childNodes].find(isText) ?? element);
  const box = range.getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2];
}"""
_ANIMATIONS_MS = 1500
_DIALOG_MARGIN = 16


def require(condition: object, expectation: str) -> None:
    """Raise ToolError, naming `expectation`, unless `condition` is true."""
    if not condition:
        raise ToolError(f"Expected {expectation}.")


class FrontendPage:
    """A Playwright page that saves its screenshots in `directory`."""

    def __init__(self, page: Page, directory: Path) -> None:
        self.page = page
        self.manual_images_directory = directory / "manual"
        self._directory = directory
        self._screenshot_count = 0

    async def log_in(self) -> None:
        """Log in as the owner through the login form."""
        await self.page.goto("/config/integrations/dashboard")
        await self.page.locator("input[name=username]").fill(USERNAME)
        await self.page.locator("input[name=password]").fill(PASSWORD)
        await self.page.keyboard.press("Enter")
        await self.page.locator("home-assistant-main").wait_for(state="attached")

    async def translate(self, key: str, **values: str) -> str:
        """Return the text of `key` (`ui.…` or ours) with `values`, once loaded."""
        if not key.startswith("ui."):
            key = f"component.mbus.{key}"
        text = await self.page.wait_for_function(
            _LOCALIZE, arg=[key, values], polling=100
        )
        return str(await text.json_value())

    def find_text(self, text: str | re.Pattern[str], *, exact: bool = False) -> Locator:
        """Return the last visible element with `text`."""
        return self.page.get_by_text(text, exact=exact).filter(visible=True).last

    async def find_button(self, key: str) -> Locator:
        """Return the buttons named by the translation of `key`."""
        return self.page.get_by_role(
            "button", name=await self.translate(key), exact=True
        )

    async def press(self, key: str) -> None:
        """Click the last button named by the translation of `key`."""
        await (await self.find_button(key)).last.click()

    async def choose(self, text: str, *, exact: bool = True) -> None:
        """Click the list row with `text` by position, since the row overlays it."""
        row = self.find_text(text, exact=exact)
        await row.wait_for()
        await self.page.wait_for_timeout(_ANIMATIONS_MS / 3)
        await self.page.mouse.click(*await row.evaluate(_CENTRE))

    async def wait_for_text(self, key: str, **values: str) -> None:
        """Wait until the translation of `key` with `values` is visible."""
        await self.find_text(await self.translate(key, **values)).wait_for()

    async def find_field(self, key: str) -> Locator:
        """Return the input labelled with the translation of `key`."""
        label = re.compile(rf"^\s*{re.escape(await self.translate(key))}\W*$")
        box = self.page.get_by_role("textbox", name=label)
        return box.or_(self.page.get_by_role("spinbutton", name=label)).last

    async def fill(self, key: str, value: object) -> None:
        """Set the input labelled by `key` to `value`."""
        await (await self.find_field(key)).fill(str(value))

    async def type_text(self, key: str, text: str) -> None:
        """Type `text` keystroke by keystroke, so that field `key` can filter it."""
        field = await self.find_field(key)
        await field.clear()
        await field.press_sequentially(text)

    async def select(self, key: str, option: str, *, exact: bool = False) -> None:
        """Select `option` in the drop-down list labelled by `key`."""
        label = await self.translate(key)
        await self.page.locator("ha-selector-select", has_text=label).first.click(
            position={"x": 100, "y": 30}
        )
        await self.choose(option, exact=exact)

    async def find_switch(self, key: str) -> Locator:
        """Return the switch labelled with the translation of `key`."""
        field = self.page.locator(
            "ha-selector-boolean", has_text=await self.translate(key)
        )
        return field.locator("ha-switch")

    async def submit(self) -> None:
        """Submit the open dialog's form."""
        await self.page.locator("ha-dialog-footer ha-button:visible").last.click()

    async def take_screenshot(self, name: str, *, settle: bool = True) -> None:
        """Save screenshot `name`; raise if it shows an untranslated key."""
        if settle:
            await self.page.mouse.move(0, 0)
            await self.page.wait_for_timeout(_ANIMATIONS_MS)
        self._screenshot_count += 1
        path = self._directory / f"{self._screenshot_count:02}-{name}.png"
        await self.page.screenshot(path=path)
        print(path, flush=True)
        untranslated = (
            await self.page.get_by_text(_RAW).filter(visible=True).all_inner_texts()
        )
        require(not untranslated, f"no raw text in {path.name}, but saw {untranslated}")

    async def save_manual_image(
        self, name: str, element: Locator | None = None, height: int = 1000
    ) -> None:
        """Save the top `height` px of `element`, or the dialog, as image `name`."""
        original_size = self.page.viewport_size
        # Tall enough for the longest form.
        await self.page.set_viewport_size(original_size | {"height": 1100})
        await self.take_screenshot(name)
        margin = 0 if element else _DIALOG_MARGIN
        box = await (element or self.page.locator("dialog[open]").last).bounding_box()
        clip = {
            "x": box["x"] - margin,
            "y": box["y"] - margin,
            "width": box["width"] + 2 * margin,
            "height": min(box["height"], height) + 2 * margin,
        }
        hidden = "notification-manager" if element else "home-assistant-main"
        await self.page.screenshot(
            path=self.manual_images_directory / f"{name}.png",
            clip=clip,
            style=f"{hidden} {{ opacity: 0 }}",
        )
        await self.page.set_viewport_size(original_size)
