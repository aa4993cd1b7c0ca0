"""`Home.simulate_power_loss` must lose what a real power loss does."""

from decimal import Decimal

from tests.history.journal_file import execute_sql


async def test_power_cut_loses_all_that_is_not_written(home, meter):
    await home.reload()
    await home.wait(400)
    meter.consume("0.01")
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    meter.silent = True

    await home.simulate_power_loss()
    # The reload would write a reading that had survived in the journal's batch.
    await home.reload()
    values = await execute_sql(home, "SELECT value FROM readings")
    assert ("1234.56",) in values
    assert ("1234.57",) not in values
