"""An import that fails leaves no negative month, and the next one completes it."""

from datetime import timedelta

from homeassistant.components.recorder import get_instance
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util
import pytest

from simulator import WaterMeter
from simulator.meters.utility import UtilityMeter
from simulator.records import encode_bcd, encode_dib

from .conftest import (
    BERLIN,
    MONTH_END_READINGS,
    MONTHLY_CONSUMPTION,
    drop_writes_after,
    get_monthly_changes,
    get_statistics,
)


class HeatCostAllocator(UtilityMeter):
    """A meter whose total is dimensionless, so its statistics have no unit."""

    TOTALS, POWER, LOAD = ("23456",), 0, WaterMeter.LOAD
    manufacturer, version, medium = "SIM", 1, 8

    def _encode_counters(self, total, storage):
        return encode_dib(0x0C, storage) + b"\x6e" + encode_bcd(total, 4)

    def _encode_measurements(self):
        return b""


@pytest.mark.parametrize("recorded", [0, 7500])
async def test_total_without_a_unit_is_imported(
    berlin_home, profile_directory, recorded
):
    rule = "{when: {quantity: heat_cost_units}, then: {kind: lifetime}}"
    (profile_directory / "sim.yaml").write_text(f"maker: SIM\nrules: [{rule}]")
    meter = HeatCostAllocator("11111111", 1)
    meter.months, meter.zone = MONTH_END_READINGS, BERLIN
    await berlin_home.add_bus(meter)
    await berlin_home.wait(recorded)
    (imported,) = (
        await berlin_home.call_action("import_history", meter, response=True)
    )["imported"]
    assert (imported["unit"], imported["sum"]) == (None, 13456)
    meter.consume(4)
    await berlin_home.wait(4600)
    assert await get_monthly_changes(berlin_home, meter, imported["name"]) == [
        *MONTHLY_CONSUMPTION[:-1],
        956 + 4,
    ]


@pytest.mark.parametrize("write_count", [0, 1, 2])
async def test_dropped_write_raises_error_and_next_import_completes(
    berlin_home, heat_meter, write_count
):
    await berlin_home.wait(7500)
    with drop_writes_after(write_count), pytest.raises(HomeAssistantError) as exc_info:
        await berlin_home.call_action("import_history", heat_meter)
    assert exc_info.value.translation_key == "import_not_saved"
    assert await get_monthly_changes(berlin_home, heat_meter) == (
        [13456] if write_count == 2 else [0]
    )
    await berlin_home.call_action("import_history", heat_meter)
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION


async def test_negative_month_of_an_earlier_release_is_corrected(
    berlin_home, heat_meter, hass
):
    """That release wrote the months with negative sums, and failed to adjust them."""
    await berlin_home.wait(7500)
    await berlin_home.call_action("import_history", heat_meter)
    energy, max_age = (
        berlin_home.get_entity_id(heat_meter, "Energy"),
        timedelta(days=9999),
    )
    get_instance(hass).async_adjust_statistics(
        energy, dt_util.utcnow() - max_age, -13456, "kWh"
    )
    assert min((await get_statistics(berlin_home, energy, "month")).values()) == -13456
    await berlin_home.call_action("import_history", heat_meter)
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION


async def test_repair_can_be_ignored_in_its_dialog(berlin_home, heat_meter):
    dialog = await berlin_home.open_repair("history")
    assert (await dialog.submit(ignore=True))["reason"] == "ignored"
    await berlin_home.reload()
    await berlin_home.wait(1000)
    assert berlin_home.issues["history"].dismissed_version
    assert await get_monthly_changes(berlin_home, heat_meter) == []
