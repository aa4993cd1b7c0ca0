"""A meter that transmits the records of a wired model by radio."""

from collections.abc import Callable, Container, Sequence
from dataclasses import KW_ONLY, dataclass
from random import Random

from ..meters.registers import RegisterMeter
from ..meters.utility import ElectricityMeter, HeatMeter, WaterMeter
from ..records import encode_integer, split_records
from .link_layer import FrameFormat, LinkMode, Transmission
from .telegram import Envelope, Security, build_payload

_FIRST_NEIGHBOUR_ID = 77310001


@dataclass(slots=True, eq=False)
class RadioMeter:
    """`model` has the identity, the registers and the status byte."""

    model: RegisterMeter
    security: Security = "none"
    key: str = ""
    """32 hex digits. An encrypting meter derives its default from its ID."""
    _: KW_ONLY
    interval: float = 16
    rssi: int = -70
    mode: LinkMode = "T"
    frame_format: FrameFormat = "A"
    module_id: str | None = None
    """The ID in the link address, if a radio module has its own."""
    full_frame_period: int = 1
    """One frame in this many is full, and the others are compact."""
    layouts: Sequence[Container[int]] = ()
    """The record indexes of each layout, which alternate. Empty: all records."""
    error_flags: int | None = None
    """If set, it is sent as a last record, with VIF FD 17."""
    counter: int = 0
    """The number of frames built so far."""

    repeater_delays: Sequence[float] = ()
    """The seconds after which each repeater's copy arrives."""
    loss_rate: float = 0
    cut_rate: float = 0
    is_paused_at: Callable[[float], bool] | None = None
    """Whether it skips the transmission that is due at a Unix time."""

    def __post_init__(self) -> None:
        if self.security != "none" and not self.key:
            self.key = Random(self.id).randbytes(16).hex().upper()

    @property
    def id(self) -> str:
        """The meter's ID."""
        return self.model.id

    def build_frame(self) -> bytes:
        """Return the next frame, from the L field on and without CRCs."""
        records = split_records(self.model.build_first_telegram())
        round_index, layout_index = divmod(self.counter, len(self.layouts) or 1)
        if self.layouts:
            layout = self.layouts[layout_index]
            records = [item for index, item in enumerate(records) if index in layout]
        if self.error_flags is not None:
            records.append((b"\x02\xfd\x17", encode_integer(self.error_flags, 2)))
        is_compact = round_index % self.full_frame_period > 0
        self.counter += 1
        envelope = Envelope(
            address=self._build_address(self.id),
            module_address=self._build_address(self.module_id)
            if self.module_id
            else None,
            security=self.security,
            key=bytes.fromhex(self.key),
            access_number=self.counter % 256,
            status=self.model.status,
            counter=self.counter,
            is_compact=is_compact,
        )
        return envelope.build_frame(build_payload(records, is_compact=is_compact))

    def build_transmission(self) -> Transmission:
        """Return the next frame with its signal strength, mode and format."""
        return Transmission(self.build_frame(), self.rssi, self.mode, self.frame_format)

    def _build_address(self, device_id: str) -> bytes:
        address = self.model.secondary_address
        return address[4:6] + bytes.fromhex(device_id)[::-1] + address[6:]


def create_neighbours(count: int, seed: int = 0) -> list[RadioMeter]:
    """Return `count` meters of mixed media and security, with IDs from 77310001."""
    random = Random(seed)
    models = (WaterMeter, HeatMeter, ElectricityMeter)
    securities: tuple[Security, ...] = ("none", "mode5", "ell", "mode7")
    return [
        RadioMeter(
            models[index % len(models)](str(_FIRST_NEIGHBOUR_ID + index), moving=True),
            securities[index % len(securities)],
            interval=random.uniform(16, 120),
            rssi=random.randrange(-100, -75),
        )
        for index in range(count)
    ]
