"""A receiver's config entry, to which a test passes frames."""

from contextlib import AsyncExitStack

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.mbus.mbuslib import ReceivedFrame
from simulator import IU891A


class Receiver:
    """A simulated stick and its entry. Frames bypass the port, to have exact times."""

    def __init__(self, home, entry, stick):
        self.home, self.entry, self.stick = home, entry, stick

    @property
    def source(self):
        return self.entry.runtime_data.radio

    async def send_frame(self, frame, seconds=1, rssi=-70):
        """Receive `frame`, which has no CRCs, and then wait for `seconds`."""
        self.source.receive_frame(ReceivedFrame(frame, rssi))
        await self.home.wait(seconds)

    async def transmit(self, meter, seconds=1):
        """Receive and return the next frame of the `RadioMeter`, and wait."""
        await self.send_frame(frame := meter.build_frame(), seconds, meter.rssi)
        return frame

    async def add_meter(self, meter, key=None):
        """Add `meter` by its ID, with `key` or else its own, and return it."""
        await self.source.async_add_meter(meter.id, meter.key if key is None else key)
        await self.home.wait(1)
        return meter


@pytest.fixture
async def add_receiver(home):
    """Return a function that sets up a further `Receiver`."""

    async def add_receiver():
        stick = await sticks.enter_async_context(IU891A())
        data = {
            "source": "radio_serial",
            "device": await stick.serve_tcp(),
            "mode": "ct",
        }
        entry = MockConfigEntry(domain="mbus", data=data)
        entry.add_to_hass(home.hass)
        assert await home.hass.config_entries.async_setup(entry.entry_id)
        home.entry = home.entry or entry
        await home.wait(5)
        return Receiver(home, entry, stick)

    async with AsyncExitStack() as sticks:
        yield add_receiver


@pytest.fixture
async def receiver(add_receiver):
    """Return a `Receiver` whose entry is `home.entry`."""
    return await add_receiver()
