"""Reads the JSON stores in which earlier releases kept their meters."""

from contextlib import suppress
from dataclasses import dataclass, field
import logging
from pathlib import Path
from typing import Any, override
from zlib import crc32

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant
from homeassistant.helpers.json import json_bytes_sorted
from homeassistant.helpers.storage import Store

from ...const import DOMAIN
from ...core.meter_state import MeterState
from ...history.events import JournalEvent
from ..subentry_format import parse_settings
from . import store_1, store_2, store_3

_LOGGER = logging.getLogger(__name__)


@dataclass(slots=True)
class LegacyStores:
    """The content of the stores, and their files."""

    meters: dict[str, MeterState] = field(default_factory=dict)
    """By unique ID. A configured meter without a readable part has no totals."""
    events: list[JournalEvent] = field(default_factory=list)
    """The stored months of store 2."""
    paths: list[Path] = field(default_factory=list)

    def rename_files(self) -> None:
        """Mark the files as migrated. This blocks."""
        for path in self.paths:
            with suppress(FileNotFoundError):
                path.rename(f"{path}.migrated")


class _VersionedContent(Exception):  # noqa: N818
    """Carries a file's content past Home Assistant, which would save it at once."""


class _LegacyStore(Store[dict[str, Any]]):
    @override
    async def _async_migrate_func(self, major: int, minor: int, data: Any) -> Any:
        raise _VersionedContent(major, data)

    async def async_load_any_version(self) -> tuple[int, Any]:
        """Return the file's version and data, or 0 and None if it is unreadable."""
        try:
            await self.async_load()
        except _VersionedContent as content:
            return content.args[0], content.args[1]
        except Exception as error:  # The file can hold anything at all.
            _LOGGER.warning("The store %s is damaged: %r", self.key, error)
        return 0, None


async def async_read_legacy_stores(hass: HomeAssistant) -> LegacyStores:
    """Return the meters of the stores of all entries, and the deleted ones."""
    stores, entries = LegacyStores(), hass.config_entries.async_entries(DOMAIN)
    for entry in (None, *entries):
        name, contents = entry.entry_id if entry else "retired", []
        for key in (f"{DOMAIN}.{name}", f"{DOMAIN}.cache.{name}"):
            store = _LegacyStore(hass, 0, key, max_readable_version=3)
            stores.paths.append(Path(store.path))
            contents.append(await store.async_load_any_version())
        (version, data), (_, cache) = contents
        if version:
            await hass.async_add_executor_job(
                _parse_store, stores, version, data, cache, entry
            )
    for entry in entries:
        for subentry in entry.subentries.values():
            if subentry.unique_id not in stores.meters:
                settings = parse_settings(subentry.data).strip_keys()
                stores.meters[settings.unique_id] = MeterState("", "", settings)
    return stores


def _parse_store(
    stores: LegacyStores, version: int, data: Any, cache: Any, entry: ConfigEntry | None
) -> None:
    """Add the readable meters in a store's `data` to `stores`."""
    is_valid = isinstance(data, dict) and isinstance(data.get("meters"), dict)
    parts: dict[str, Any] = data["meters"] if is_valid else {"meters": None}
    for name, part in parts.items():
        subentry, events = entry and entry.subentries.get(name), list[JournalEvent]()
        try:
            if version == 3:
                meter = store_3.parse_meter(cache, name, **part)
            elif version == 2:
                meter, events = store_2.parse_meter(part)
            elif entry and subentry:
                port = entry.data[CONF_DEVICE]
                converted = store_1.convert_to_store_2(part, subentry.data, port)
                meter, _ = store_2.parse_meter(converted)
            else:
                continue
            # Store 1 had no checksums, and store 2 had none at first.
            totals = json_bytes_sorted(part.get("totals") or part.get("ledger", {}))
            if data.get("checksums", {}).get(name) not in (None, crc32(totals)):
                raise ValueError("the totals do not match their checksum")
        except Exception as error:  # The file can hold anything at all.
            _LOGGER.warning("The part %r of a store is damaged: %r", name, error)
            continue
        stores.events += events
        # A deleted meter that was added again is in two stores.
        if subentry or meter.settings.unique_id not in stores.meters:
            stores.meters[meter.settings.unique_id] = meter
