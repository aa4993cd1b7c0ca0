"""The demo's radio meters, their neighbours, and the stick that hears them all."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from decimal import Decimal

from simulator import (
    IU891A,
    RadioMeter,
    RadioNetwork,
    WaterMeter,
    create_neighbours,
)
from tools.errors import ToolError
from tools.instance import Client, add_receiver, wait_until

from .building import InstalledMeter
from .check import compare_with_simulator, format_readings
from .console import print_progress
from .devices import Device, fetch_devices
from .setup import wait_for_first_readings

_NEIGHBOUR_COUNT = 4


@dataclass(frozen=True, slots=True)
class RadioInstallation:
    """A receiver's config entry, and the meters that it hears."""

    entry_id: str
    network: RadioNetwork
    meters: list[RadioMeter]
    neighbours: list[RadioMeter]

    async def wait_until_heard(self, client: Client) -> None:
        """Make all meters transmit until the panel lists each of them as nearby."""
        meters = [*self.meters, *self.neighbours]

        async def is_heard() -> bool:
            for meter in meters:
                self.network.transmit(meter)
            event = await client.fetch_first_event(
                "mbus/nearby", config_entry_id=self.entry_id
            )
            heard_ids = {row["id"] for row in event.get("nearby", {}).values()}
            return heard_ids >= {meter.id for meter in meters}

        await wait_until(is_heard, "the receiver to hear every radio meter")


def create_radio_meters(*, moving: bool) -> list[RadioMeter]:
    """Return two encrypting water meters, which count only if `moving`."""
    return [
        RadioMeter(WaterMeter("54120871", moving=moving), "mode5", rssi=-58),
        RadioMeter(WaterMeter("54120964", moving=moving), "ell", rssi=-71, mode="C"),
    ]


@asynccontextmanager
async def run_receiver(
    client: Client, meters: list[RadioMeter]
) -> AsyncIterator[RadioInstallation]:
    """Yield a new receiver entry, whose stick hears `meters` and some neighbours."""
    print_progress("Adding a simulated radio receiver")
    stick, neighbours = IU891A(), create_neighbours(_NEIGHBOUR_COUNT)
    async with RadioNetwork([*meters, *neighbours], [stick]) as network:
        entry_id = await add_receiver(client, await stick.serve_tcp())
        yield RadioInstallation(entry_id, network, meters, neighbours)


async def add_meters(client: Client, radio: RadioInstallation) -> None:
    """Add the two meters of `radio` by the panel's meter list, which takes keys."""
    rows = zip(radio.meters, ("Irrigation,Garden", "Washbasin,Workshop"), strict=True)
    response = await client.send_command(
        "mbus/list/set",
        config_entry_id=radio.entry_id,
        text="ID,Name,Area,Key\n"
        + "".join(f"{meter.id},{cells},{meter.key}\n" for meter, cells in rows),
        apply=True,
    )
    if not response["applied"]:
        raise ToolError(f"The radio meter list was refused: {response['errors']}")


async def check_readings(
    client: Client, radio: RadioInstallation
) -> tuple[list[Device], list[str]]:
    """Print the radio meters' readings; return the devices and the failures."""
    await radio.wait_until_heard(client)
    meter_ids = {meter.id for meter in radio.meters}
    await wait_for_first_readings(client)
    devices = [d for d in await fetch_devices(client) if d.serial_number in meter_ids]
    print(*format_readings(devices), sep="\n", flush=True)
    installed = [
        InstalledMeter(m.model, None, Decimal("0.001"), rssi=m.rssi)
        for m in radio.meters
    ]
    return devices, list(compare_with_simulator(devices, installed))
