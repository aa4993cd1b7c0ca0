"""The simulated water meter that most radio tests use."""

from decimal import Decimal

from simulator import RadioMeter, WaterMeter

VOLUME = Decimal("456.789")
HOUR, DAY = 3600, 86400


def create_meter(security="none", meter_id="12345678", **options):
    return RadioMeter(WaterMeter(meter_id, moving=False), security, **options)


async def restart(home):
    async with home.stop_process():
        pass
    await home.wait(5)
