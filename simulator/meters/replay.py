"""A meter that sends recorded telegrams."""

from decimal import Decimal
from random import Random

from .. import frames
from ..faults import SPIKING_FAULTS, Fault
from ..frames import Request
from ..records import increase_totals
from .link import Answer, Meter


class Replay(Meter):
    """Replays `telegrams` in order, changing only the address and assigned fields."""

    # Recordings of Saia-Burgess meters are sent that manufacturer's rate command.
    RATE_CONTROLS = (0x43, *frames.SND_UD)

    def __init__(
        self,
        telegrams: list[bytes],
        address: int | None = None,
        extra: dict[int, bytes] | None = None,
        *,
        baudrate: int = 2400,
    ) -> None:
        if address is None:
            first = telegrams[0] if telegrams else b""
            recorded = first[frames.A_FIELD] if frames.is_long(first) else 0
            address = recorded if recorded <= frames.LAST_ADDRESS else 0
        super().__init__("00000000", address, baudrate)
        self.manufacturer, self.version, self.medium = "", 0, 0
        self.extra = dict(extra or {})
        self._recorded_header = b""
        self.telegrams = telegrams

    @property
    def telegrams(self) -> list[bytes]:
        """The telegrams of a readout. Assigning them also sets the identity."""
        return self._telegrams

    @telegrams.setter
    def telegrams(self, telegrams: list[bytes]) -> None:
        if not telegrams:
            raise ValueError("A replay needs at least one telegram")
        self._telegrams = list(telegrams)
        self._recorded_header = b""
        if frames.has_long_header(
            first := frames.strip_authentication_layer(telegrams[0])
        ):
            header = first[frames.HEADER : frames.RECORDS]
            manufacturer_code = int.from_bytes(header[4:6], "little")
            self.id = header[3::-1].hex().upper()
            # The first letter keeps the spare top bit, which some meters set.
            letters = (
                manufacturer_code >> 10,
                manufacturer_code >> 5 & 31,
                manufacturer_code & 31,
            )
            self.manufacturer = "".join(chr(64 + letter) for letter in letters)
            self.version, self.medium, self.access_number, self.status = header[6:10]
            self._recorded_header = header[:10]

    def _matches_selection(self, mask: bytes) -> bool:
        return bool(self._recorded_header) and super()._matches_selection(mask)

    def _get_telegram_count(self) -> int:
        return len(self._telegrams)

    def _count_access(self) -> None:
        # Only the endless repeat needs to differ from the recording.
        if self.repeats_last_telegram:
            super()._count_access()

    def _build_telegram(self, index: int, spike: Decimal) -> bytes:
        return self._rewrite(self._telegrams[index % len(self._telegrams)], spike)

    def _dispatch(self, request: Request, random: Random) -> Answer | None:
        if request.ci not in self.extra or request.control not in frames.SND_UD:
            return super()._dispatch(request, random)
        if (fault := self._take_next_fault(write=False)) is Fault.SILENCE:
            return None
        spike = self._generate_spike(random) if fault in SPIKING_FAULTS else Decimal(0)
        return self._build_answer(
            self._rewrite(self.extra[request.ci], spike), fault, random
        )

    def _rewrite(self, frame: bytes, spike: Decimal) -> bytes:
        if not frames.is_long(frame):
            return frame
        if self._recorded_header and frames.has_long_header(frame):
            header = self.secondary_address + bytes([self.access_number, self.status])
            for offset, recorded in enumerate(self._recorded_header):
                if header[offset] != recorded:
                    byte = header[offset : offset + 1]
                    frame = frames.patch_frame(frame, frames.HEADER + offset, byte)
        frame = frames.patch_frame(frame, frames.A_FIELD, bytes([self.address]))
        return increase_totals(frame, spike) if spike else frame
