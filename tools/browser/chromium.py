"""A headless Chromium that can only reach the local instance."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
import os
import re
import shutil

from playwright.async_api import Page, async_playwright, expect

from tools.errors import ToolError

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = [
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Home Assistant would fetch these from the internet on the browser's behalf.
_PROXIED = re.compile(r"/api/(map_tiles|brands/(?!integration/mbus/))")


def find_chromium() -> str:
    """Return the path of the program in CHROMIUM, or of a Chromium on PATH."""
    names = [setting] if (setting := os.environ.get("CHROMIUM")) else _NAMES
    for name in names:
        if path := shutil.which(name):
            return path
    raise ToolError(
        f"Cannot find {names[0]}. Install Chromium, or set CHROMIUM to its path."
    )


@asynccontextmanager
async def open_page(chromium: str, url: str, language: str) -> AsyncIterator[Page]:
    """Yield a page of `chromium` with base `url` and `language`, in a new profile."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium,
            args=_FLAGS,
            # The format of a date input follows this, and not the page's locale.
            env=os.environ | {"LANGUAGE": language},
        )
        page = await browser.new_page(
            base_url=url,
            locale=language,
            viewport={"width": 1280, "height": 900},
            reduced_motion="reduce",
            service_workers="block",
        )
        page.set_default_timeout(60_000)
        expect.set_options(timeout=30_000)
        await page.route(_PROXIED, lambda route: route.abort())
        yield page
