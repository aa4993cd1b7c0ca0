"""Continues a configured meter on another physical meter, whatever its source is."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from ..core.meter import Meter
from ..core.meter_state import MeterResult
from ..core.replacement import switch_to_successor
from ..core.settings import MeterSettings, get_physical_id
from ..core.transformers import inherit_ratios
from ..issues.repair_issues import IssueType
from ..mbuslib import DiscoveredMeter, ProfileEditor
from ..registry.history_access import async_accumulate_final_readings
from .source_context import SourceContext
from .wired.bus_settings import get_default_title, has_default_title


async def async_replace_meter(
    context: SourceContext,
    meter: Meter,
    successor: DiscoveredMeter,
    address_successor: Callable[[MeterSettings], Awaitable[None]],
) -> None:
    """Continue the totals, entities and custom name of `meter` on `successor`.

    `address_successor` gets the settings that `successor` inherits. It applies them
    with the new address, and ingests a first readout, while the manager's lock is held.
    """
    hass, entry, manager, issues, translations, _ = context
    previous = meter.state
    async with manager.lock.acquire(urgent=True):
        await meter.recovered.wait()
        effects = switch_to_successor(meter, successor.telegram, manager.clock())
        # Commit first: the state has what the successor has counted so far.
        await manager.publish_result(MeterResult(meter.state, effects))
        await address_successor(_build_successor_settings(meter, successor))
    await async_accumulate_final_readings(hass, manager, meter, previous.physical_id)
    issues.async_delete_issue(IssueType.OTHER_METER, previous.id)
    subentry = entry.subentries.get(previous.id)
    if subentry and has_default_title(previous, subentry.title, translations):
        title = get_default_title(meter.profiles, successor, translations)
        hass.config_entries.async_update_subentry(entry, subentry, title=title)


def _build_successor_settings(
    meter: Meter, successor: DiscoveredMeter
) -> MeterSettings:
    """Return the settings of `meter` without those of the physical predecessor."""
    previous = meter.state.settings
    settings = replace(
        inherit_ratios(previous, meter.interpret([successor.telegram])),
        confirmed_commands=frozenset(),
        building=replace(
            previous.building, calibrated_until=None, accepted_faults=frozenset()
        ),
    )
    if get_physical_id(successor.secondary) == meter.state.physical_id:
        editor = ProfileEditor(settings.profile, [successor.telegram])
        settings = replace(settings, profile=editor.render_without_offsets())
    return settings
