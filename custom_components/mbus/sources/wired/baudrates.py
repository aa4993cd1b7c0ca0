"""Switches meters to another baud rate."""

from contextlib import suppress
from dataclasses import replace

from ...core.health import add_pending_write
from ...core.meter import Meter
from ...core.write_errors import RefusedError, WriteError
from ...mbuslib import BAUD_RATES, BusError, Route
from .poller import Poller
from .write_commands import (
    WriteSession,
    create_not_applied_error,
    open_session,
    save_pending_write,
)

_TEST_READOUT_COUNT = 3
_MAX_REVERT_ATTEMPTS = 6
# In seconds, for one meter. A meter whose turn comes later is saved again.
_MAX_SWITCH_SECONDS = 60


def check_baudrate(poller: Poller, baudrate: int, rates: tuple[int, ...]) -> None:
    """Raise `RefusedError` if the link's rate is fixed or `rates` lacks `baudrate`."""
    if not poller.master.line.link.can_switch_baudrate:
        raise RefusedError("fixed_rate")
    if baudrate not in rates:
        rate_list = ", ".join(map(str, rates))
        raise RefusedError("unsupported_rate", baudrate=baudrate, rates=rate_list)


async def set_baud_rate(poller: Poller, meter: Meter, baudrate: int) -> None:
    """Switch `meter` to `baudrate`, and confirm it before the meter reverts."""
    model = meter.state.catalog.model
    check_baudrate(poller, baudrate, model.baud_rates if model else BAUD_RATES)
    async with open_session(poller, meter) as session:
        old = session.route
        if baudrate == old.baudrate:
            return
        pending_write, rates = meter.state.pending_write, [old.baudrate, baudrate]
        if not (
            pending_write
            and pending_write.deadline > poller.manager.clock()
            and {*rates} <= {*pending_write.baudrates}
        ):
            meter.state = add_pending_write(
                meter.state, [], rates, poller.manager.clock()
            )
            await save_pending_write(poller, meter)
        acknowledged = await session.send(session.model.build_set_baud_rate(baudrate))
        # Also without an acknowledgement: it may be lost, or the meter detects rates.
        new = replace(old, baudrate=baudrate)
        if await _is_reliable(session, new):
            moved = replace(session.readout, route=new)
            await poller.manager.update_settings(
                meter, poller.routes.correct_settings(meter.state, moved)
            )
            return
        has_moved = await _revert_baudrate(session, new)
        if (await session.read_back()).route.baudrate == baudrate:
            return
        raise (
            WriteError("unreliable_rate")
            if has_moved
            else create_not_applied_error(acknowledged)
        )


async def _is_reliable(session: WriteSession, route: Route) -> bool:
    """Return whether full readouts on `route` need no more retries than before."""
    poller, baseline = session.poller, session.readout
    options = replace(poller.routes.build_read_options(session.meter.state), reset=None)
    for _ in range(_TEST_READOUT_COUNT):
        try:
            readout = await poller.master.read(route, options)
        except BusError:
            return False
        if readout.retries > baseline.retries or readout.complete < baseline.complete:
            return False
    return True


async def _revert_baudrate(session: WriteSession, route: Route) -> bool:
    """Switch the meter back from `route`, and return whether it had switched.

    It may receive commands although its replies are unreadable.
    """
    master, old = session.poller.master, session.route
    options = session.poller.routes.build_read_options(session.meter.state)
    command = session.model.build_set_baud_rate(old.baudrate)
    check = replace(
        options.as_identity_check(), single_attempt=True, try_all_select_variants=False
    )
    for attempt in range(_MAX_REVERT_ATTEMPTS):
        with suppress(BusError):
            await master.read(old, check)
            return attempt > 0
        with suppress(BusError):
            await master.send(route, options, command, readdress=True)
    return True


async def set_all_baud_rates(poller: Poller, baudrate: int) -> dict[str, str | None]:
    """Switch all meters to `baudrate`; return each ID's failure cause, or None."""
    check_baudrate(poller, baudrate, BAUD_RATES)
    reasons: dict[str, str | None] = {}
    meters = dict(poller.manager.meters)
    # One commit covers them all, and spares an SD card 250 of them.
    for position, meter in enumerate(meters.values(), 1):
        rates = [poller.routes.get_baudrate(meter.state.settings), baudrate]
        meter.state = add_pending_write(
            meter.state,
            [],
            rates,
            poller.manager.clock() + position * _MAX_SWITCH_SECONDS,
        )
    try:
        for meter in meters.values():
            # If this meter is deleted meanwhile, the next one saves them all.
            with suppress(RefusedError):
                await save_pending_write(poller, meter)
                break
    except WriteError as error:
        for meter in meters.values():
            # The write is not sent. An earlier one may still have taken effect.
            meter.state = replace(
                meter.state,
                pending_write=meter.state.pending_write
                and replace(meter.state.pending_write, deadline=0),
            )
        return dict.fromkeys(meters, error.cause)
    for meter_id, meter in meters.items():
        try:
            await set_baud_rate(poller, meter, baudrate)
        except (BusError, WriteError) as error:
            reasons[meter_id] = str(error.cause)
        else:
            reasons[meter_id] = None
    return reasons
