"""A simulated meter whose register values a test sets directly."""

from decimal import Decimal

from simulator import Replay
from tests.telegrams import build_frame


class RegisterMeter(Replay):
    """A meter without a profile, whose binary registers share one header."""

    def __init__(self, header, medium, *counts):
        self.header, self.kind = header, medium
        super().__init__(self._build_telegrams(counts), 1)

    def _build_telegrams(self, counts):
        size = int(self.header[1])
        records = (self.header + n.to_bytes(size, "little").hex() for n in counts)
        return [bytes(build_frame("".join(records), medium=self.kind))]

    def set_registers(self, *counts):
        self.telegrams, self.id = self._build_telegrams(counts), self.id


async def add_meter_with_statistics(home, meter, name="Energy", register=None):
    """Add `meter`, wait for statistics, and return the entity ID of sensor `name`."""
    if register is not None:
        meter.totals = dict.fromkeys(meter.totals, Decimal(0)) | {1: Decimal(register)}
    await home.add_bus(meter)
    await home.wait(600)
    return home.get_entity_id(meter, name)
