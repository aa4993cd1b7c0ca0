import pytest

from custom_components.mbus.mbuslib.master.master import Master


@pytest.fixture
async def master(bus):
    master = Master(await bus.serve_tcp(), 2400)
    yield master
    await master.aclose()
