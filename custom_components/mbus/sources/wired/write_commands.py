"""Write commands to meters. Each is sent once and verified by reading back.

`send_raw_command` sends the user's own bytes, for commands that no profile defines.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from ...core.health import add_pending_write
from ...core.meter import Meter
from ...core.write_errors import RefusedError, WriteError
from ...mbuslib import (
    MAX_INPUT_LENGTH,
    MAX_PRIMARY_ADDRESS,
    BusError,
    Command,
    HexError,
    MeterError,
    MeterModel,
    Readout,
    Route,
    WiredReadout,
    parse_hex,
)
from .poller import Poller

_MAX_READ_BACKS = 3
# From here on, an access number may reach 0 by merely counting.
_NEAR_ROLLOVER = 240
MAX_DATA = 252
_FIRST_COMMAND = 0x50


class WriteSession:
    """Exclusive use of the bus for one meter that has just answered."""

    def __init__(self, poller: Poller, meter: Meter, readout: WiredReadout) -> None:
        if meter.state.catalog.model is None:
            raise WriteError("no_values")
        self.poller = poller
        self.meter = meter
        self.model: MeterModel = meter.state.catalog.model
        self.readout = readout
        self.route = poller.routes.get_write_route(meter.state, readout)

    async def send(self, command: Command) -> bool:
        """Send `command`, and return whether the meter acknowledged it."""
        _require_configured(self.poller, self.meter)
        options = self.poller.routes.build_read_options(self.meter.state)
        return await self.poller.master.write(self.route, options, command)

    async def read_back(self) -> WiredReadout:
        """Return a readout from any route; raise `WriteError` if there is none."""
        try:
            return await self.poller.read(self.meter)
        except BusError as error:
            raise WriteError("unconfirmed") from error

    async def probe(self, route: Route) -> WiredReadout | None:
        """Return the meter's readout on `route` only, or None if that fails."""
        options = self.poller.routes.build_read_options(
            self.meter.state
        ).as_identity_check()
        with suppress(BusError):
            return await self.poller.master.read(route, options)
        return None


def _require_configured(poller: Poller, meter: Meter) -> None:
    """Raise `RefusedError` if the user has deleted `meter` during an await."""
    if not poller.is_configured(meter):
        raise RefusedError("meter_deleted")


async def save_pending_write(poller: Poller, meter: Meter) -> None:
    """Save the pending write of `meter` before it is sent, or raise `WriteError`."""
    if not await poller.manager.commit_state(meter):
        _require_configured(poller, meter)
        raise WriteError("not_saved")


def create_not_applied_error(acknowledged: bool) -> WriteError:
    """Return the error for a write, `acknowledged` or not, that had no effect."""
    return WriteError("ignored" if acknowledged else "not_acknowledged")


@asynccontextmanager
async def open_session(poller: Poller, meter: Meter) -> AsyncIterator[WriteSession]:
    """Acquire the bus lock, read `meter`, and yield a session for writing to it."""
    async with poller.master.lock.acquire(urgent=True):
        _require_configured(poller, meter)
        yield WriteSession(poller, meter, await poller.read(meter))


async def reset_partial_counter(poller: Poller, meter: Meter, counter: int) -> None:
    """Set the partial counter number `counter` of `meter` to zero."""
    async with open_session(poller, meter) as session:
        if counter not in session.model.partial_counters:
            raise RefusedError("no_such_counter", counter=counter)
        await _reset_counter(session, counter)


async def _reset_counter(session: WriteSession, subcode: int) -> None:
    meter, key = session.meter, session.model.partial_counters[subcode]
    readout = session.readout
    # Without a current accepted value, the reset could not be verified.
    for _ in range(_MAX_READ_BACKS):
        if (before := meter.get_accepted_register(key, readout)) is not None:
            break
        readout = await session.poller.read(meter)
    else:
        raise WriteError("no_values")
    acknowledged = await session.send(session.model.build_application_reset(subcode))
    meter.reset_key = key
    try:
        # A meter can take a moment to refresh its telegram.
        for _ in range(_MAX_READ_BACKS):
            after = meter.get_accepted_register(key, await session.read_back())
            if after is not None and (
                after < before or not after or (acknowledged and not before)
            ):
                return
    finally:
        meter.reset_key = None
    raise (
        WriteError("unconfirmed")
        if after is None
        else create_not_applied_error(acknowledged)
    )


async def send_application_reset(
    poller: Poller, meter: Meter, subcode: int | None
) -> None:
    """Send an application reset (CI 50) with the optional `subcode` to `meter`."""
    if subcode is not None and not 0 <= subcode <= 0xFF:
        raise RefusedError("subcode_out_of_range", subcode=subcode)
    async with open_session(poller, meter) as session:
        if subcode is not None and subcode in session.model.partial_counters:
            await _reset_counter(session, subcode)
            return
        before = session.readout.telegrams[0].access_number or 0
        acknowledged = await session.send(
            session.model.build_application_reset(subcode)
        )
        after = (await session.read_back()).telegrams[0].access_number
        # All that a reset visibly does is to restart the access number.
        has_restarted = after is not None and after <= 2 < before < _NEAR_ROLLOVER
        if not acknowledged and not has_restarted:
            raise WriteError("not_acknowledged")


async def _is_address_free(poller: Poller, address: int) -> bool:
    """Return whether no meter, configured or not, has `address`.

    The caller holds the bus lock.
    """
    if poller.routes.addresses[address]:
        return False
    for rate in poller.routes.baudrates:
        if not await poller.master.is_address_free(address, rate):
            return False
    return True


async def _is_own_address(session: WriteSession, address: int) -> bool:
    """Return whether the meter has `address` already, though its settings lack it."""
    return (
        not session.poller.routes.addresses[address]
        and await session.probe(Route(address, session.route.baudrate)) is not None
    )


async def set_primary_address(
    poller: Poller, meter: Meter, address: int | None
) -> None:
    """Give `meter` the primary `address`, or the lowest free one if it is None."""
    if address is not None and not 1 <= address <= MAX_PRIMARY_ADDRESS:
        raise RefusedError("address_out_of_range", address=address)
    async with open_session(poller, meter) as session:
        old = meter.state.settings.primary_address
        if address is None:
            address = await _find_free_address(poller)
        elif address == old:
            return
        elif not (
            await _is_address_free(poller, address)
            or await _is_own_address(session, address)
        ):
            raise RefusedError("address_in_use", address=address)
        addresses = [address] if old is None else [old, address]
        meter.state = add_pending_write(
            meter.state, addresses, [], poller.manager.clock()
        )
        await save_pending_write(poller, meter)
        acknowledged = await session.send(
            session.model.build_set_primary_address(address)
        )
        if await session.probe(Route(address, session.route.baudrate)) is None:
            await session.read_back()
            if meter.state.settings.primary_address != address:
                raise create_not_applied_error(acknowledged)
        poller.routes.clear_fallback_route(meter.state.id)
        moved = replace(meter.state.settings, primary_address=address)
        await poller.manager.update_settings(
            meter, replace(moved, has_own_address=True)
        )


async def _find_free_address(poller: Poller) -> int:
    for address in range(1, MAX_PRIMARY_ADDRESS + 1):
        if await _is_address_free(poller, address):
            return address
    raise WriteError("no_free_address")


async def needs_address(poller: Poller, meter: Meter) -> bool:
    """Return whether `meter` is at address 0, or shares its primary address."""
    settings, routes = meter.state.settings, poller.routes
    if settings.is_secondary_only or not poller.is_configured(meter):
        return False
    if not (address := settings.primary_address) or routes.addresses[address] > 1:
        return True
    if settings.has_own_address and meter.state.id not in routes.fallback_routes:
        return False
    options = routes.build_read_options(meter.state).as_identity_check()
    async with poller.master.lock.acquire(urgent=True):
        try:
            await poller.master.read(
                Route(address, routes.get_baudrate(settings)), options
            )
        except MeterError:
            return True
    await poller.manager.update_settings(
        meter, replace(meter.state.settings, has_own_address=True)
    )
    return False


def _get_tariff_command(meter: Meter, tariff: int) -> Command:
    model = meter.state.catalog.model
    commands = model.tariff_commands if model else {}
    if not commands:
        raise RefusedError("no_tariffs")
    if tariff not in commands:
        raise RefusedError("no_such_tariff", tariff=tariff)
    return commands[tariff]


async def set_tariff(poller: Poller, meter: Meter, tariff: int) -> None:
    """Switch the active tariff of `meter` to `tariff`."""
    async with open_session(poller, meter) as session:
        acknowledged = await session.send(_get_tariff_command(meter, tariff))
        if (active := await _read_tariff(poller, meter)) is None:
            raise WriteError("unconfirmed")
        if active != tariff:
            raise create_not_applied_error(acknowledged)


async def _read_tariff(poller: Poller, meter: Meter) -> int | None:
    """Read `meter` and return its active tariff, or None if it reports none."""
    with suppress(BusError):
        for _ in range(_MAX_READ_BACKS):
            readout = await poller.read(meter)
            if (
                tariff := meter.profiles.interpret(readout.all_telegrams).active_tariff
            ) is not None:
                return tariff
    return None


async def broadcast_tariff(poller: Poller, tariff: int) -> None:
    """Switch all tariff meters to `tariff` at the same moment."""
    failed_names = []
    async with poller.master.lock.acquire(urgent=True):
        meters = [
            meter
            for meter in poller.manager.meters.values()
            if (model := meter.state.catalog.model) and model.tariff_commands
        ]
        if not meters:
            raise RefusedError("no_tariff_meters")
        broadcasts = dict.fromkeys(
            (
                poller.routes.get_baudrate(meter.state.settings),
                _get_tariff_command(meter, tariff),
            )
            for meter in meters
        )
        for rate, command in broadcasts:
            await poller.master.broadcast_command(rate, command)
        for meter in filter(poller.is_configured, meters):
            if await _read_tariff(poller, meter) != tariff:
                failed_names.append(meter.state.display_name)
    if failed_names:
        raise WriteError("tariff_missed", name=", ".join(failed_names))


@dataclass(frozen=True, slots=True)
class CommandOutcome:
    """A meter's response to a raw command."""

    acknowledged: bool
    readout: Readout | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the outcome as a JSON-serializable dictionary."""
        if self.readout is None:
            return {"acknowledged": self.acknowledged}
        telegrams = self.readout.telegrams
        return {
            "acknowledged": self.acknowledged,
            "telegrams": [
                bytes(telegram.frame).hex(" ").upper() for telegram in telegrams
            ],
            "records": [
                r.as_dict() for telegram in telegrams for r in telegram.records
            ],
        }


async def send_raw_command(
    poller: Poller, meter: Meter, ci: object, data: object, *, read: bool
) -> CommandOutcome:
    """Send one SND_UD with the user input `ci` and `data` to `meter`, once.

    Return the outcome, which includes a readout if `read` is set.
    """
    fields = _parse_ci(ci), _parse_data(data)
    async with open_session(poller, meter) as session:
        command = Command(session.model.write_control, *fields)
        acknowledged = await session.send(command)
        if not read:
            return CommandOutcome(acknowledged)
        # A reset or a page would undo the command.
        options = replace(
            poller.routes.build_read_options(meter.state),
            first_only=False,
            reset=None,
            extra_requests=(),
            pages=(),
        )
        # So may an SND_NKE. A command with the FCB had one before it, and needs none.
        fetch = (
            poller.master.read_addressed_meter
            if command.has_fcb
            else poller.master.read
        )
        try:
            # Not published: these may be old values that look like present ones.
            return CommandOutcome(acknowledged, await fetch(session.route, options))
        except BusError as error:
            raise WriteError("unconfirmed") from error


def _parse_ci(user_input: object) -> int:
    # YAML makes numbers of both 0x51 and 51. No command lies below 0x50, which is 80.
    if isinstance(user_input, int | float) and user_input in range(50, 256):
        number = int(user_input)
        return number if number >= _FIRST_COMMAND else int(str(number), 16)
    with suppress(HexError):
        if isinstance(user_input, str) and len(ci := parse_hex(user_input)) == 1:
            return ci[0]
    raise RefusedError("invalid_ci")


def _parse_data(user_input: object) -> bytes:
    # A number does not preserve the entered digits: YAML reads 0102 as 66.
    if not isinstance(user_input, str | None):
        raise RefusedError("invalid_data")
    if len(user_input or "") > MAX_INPUT_LENGTH:
        raise RefusedError("data_too_long", limit=MAX_DATA)
    try:
        data = parse_hex(user_input or "")
    except HexError as error:
        raise RefusedError("invalid_data") from error
    if len(data) > MAX_DATA:
        raise RefusedError("data_too_long", limit=MAX_DATA)
    return data
