"""A configuration directory with configured meters, as after a restart."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import TemporaryDirectory

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant
from homeassistant.setup import async_setup_component

from custom_components.mbus.const import DOMAIN

from .gateway import Gateway, serve
from .instance import BenchBus, run_home_assistant
from .jobs import run_isolated
from .meters import create_ale3_meters
from .results import check


@asynccontextmanager
async def prepare_configured_meters(count: int) -> AsyncIterator[tuple[str, Gateway]]:
    """Yield a configuration directory with `count` meters, and their gateway."""
    with (
        TemporaryDirectory(prefix="mbus-bench-") as directory,
        serve(create_ale3_meters(count)) as gateway,
    ):
        await run_isolated(_prepare, directory, gateway.url, count)
        yield directory, gateway


async def set_up_integration(hass: HomeAssistant) -> BenchBus:
    """Set up the integration in `hass` as at startup; return its only bus."""
    await async_setup_component(hass, DOMAIN, {})
    await hass.async_block_till_done()
    (entry,) = hass.config_entries.async_entries(DOMAIN)
    check(entry.state is ConfigEntryState.LOADED, f"the bus is {entry.state}")
    return BenchBus(hass, entry)


async def _prepare(directory: str, url: str, count: int) -> None:
    async with run_home_assistant(directory) as hass:
        await BenchBus.add(hass, url, create_ale3_meters(count))
