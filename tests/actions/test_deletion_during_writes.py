"""A meter that is deleted while a write waits or runs over its bus gets no command."""

import asyncio

from homeassistant.exceptions import ServiceValidationError
import pytest

from simulator import ALE3, DeltaMeter

from .test_bus_commands import expect_error, get_write_frames


async def start_action(home, action, meter=None, **data):
    """Return the task of `action` once it has sent its first request."""
    home.bus.requests.clear()
    task = asyncio.create_task(home.call_action(action, meter, **data))
    for _ in range(1000):
        if home.bus.requests:
            return task
        await asyncio.sleep(0.01)
    pytest.fail(f"{action} has sent no request")


def delete_meter(home, meter):
    subentry_id = home.get_subentry(meter).subentry_id
    home.hass.config_entries.async_remove_subentry(home.entry, subentry_id)


@pytest.mark.parametrize("index", [0, 1, 2])
async def test_rate_of_a_deleted_meter_is_not_changed(home, bus, index):
    meters = [ALE3(f"{address}" * 8, address) for address in (1, 2, 3)]
    await home.add_bus(*meters, url=await bus.serve_rfc2217())
    task = await start_action(home, "set_baud_rate", response=True, baudrate=9600)
    delete_meter(home, deleted := meters.pop(index))
    response = await task
    assert deleted.baudrate == 2400
    assert len(get_write_frames(bus)) == 2
    assert [row["id"] for row in response["moved"]] == [meter.id for meter in meters]
    assert response["stayed"] == []
    assert [meter.baudrate for meter in meters] == [9600, 9600]
    assert home.entry.data["baudrate"] == 9600


async def test_other_rates_are_changed_if_a_meter_is_deleted_at_the_start(home, bus):
    deleted, other = ALE3("11111111", 1), ALE3("22222222", 2)
    await home.add_bus(deleted, other, url=await bus.serve_rfc2217())
    task = asyncio.create_task(home.call_action("set_baud_rate", baudrate=9600))
    await asyncio.sleep(0)
    delete_meter(home, deleted)
    await task
    assert (deleted.baudrate, other.baudrate) == (2400, 9600)


@pytest.mark.parametrize("index", [0, 1, 2])
async def test_deleted_meter_gets_no_address(home, index):
    await home.add_bus(*(meters := [ALE3(digit * 8) for digit in "123"]))
    task = await start_action(home, "assign_addresses", response=True)
    delete_meter(home, deleted := meters.pop(index))
    changed = (await task)["changed"]
    assert deleted.address == 0
    assert [(row["id"], row["new_address"]) for row in changed] == [
        (meter.id, meter.address) for meter in meters
    ]


@pytest.mark.parametrize(
    ("action", "data"),
    [
        ("reset_partial_counter", {"counter": 1}),
        ("application_reset", {}),
        ("set_primary_address", {"address": 9}),
        ("set_baud_rate", {"baudrate": 9600}),
        ("send_command", {"ci": "50"}),
    ],
)
async def test_write_to_a_meter_ends_with_its_deletion(home, bus, action, data):
    await home.add_bus(meter := ALE3("11111111", 1), url=await bus.serve_rfc2217())
    task = await start_action(home, action, meter, **data)
    delete_meter(home, meter)
    with expect_error("meter_deleted", error_type=ServiceValidationError):
        await task
    assert get_write_frames(bus) == []


async def test_tariff_is_not_broadcast_for_a_deleted_meter(home, bus):
    delta, other = DeltaMeter("11111111", 1, variant="T"), ALE3("22222222", 2)
    await home.add_bus(delta, other)
    readout = await start_action(home, "read_meter", other)
    task = asyncio.create_task(home.call_action("set_tariff", tariff=2))
    await asyncio.sleep(0.01)
    delete_meter(home, delta)
    await readout
    with expect_error("no_tariff_meters", name=None):
        await task
    assert get_write_frames(bus) == []


async def test_waiting_poll_does_not_reset_a_deleted_meter(home, bus):
    await home.add_bus(meter := ALE3("11111111", 1), other := ALE3("22222222", 2))
    other.silent = True
    readout = await start_action(home, "read_meter", other)
    # The new setting requests a poll, which waits for the bus.
    await home.configure_meter(meter, advanced={"application_reset": "plain"})
    await asyncio.sleep(0.01)
    assert not readout.done()
    delete_meter(home, meter)
    with expect_error("no_answer", other.id):
        await readout
    await home.wait(10)
    assert get_write_frames(bus) == []
