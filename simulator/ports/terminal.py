"""A Linux pseudo-terminal that simulates a serial level converter."""

import asyncio
from contextlib import suppress
import fcntl
import os
from pathlib import Path
import select
import struct
import termios
import tty

from .connection import Connection, Host

# Unlike tcgetattr, these carry any rate as a plain number.
TCGETS2, TCSETS2, TCSETSF2 = 0x802C542A, 0x402C542B, 0x402C542D
# The input flags, the rest, and the output rate.
TERMIOS2 = struct.Struct("I36sI")


class TerminalPort(Connection):
    """A terminal. Opening one signals nothing, so a master counts once it sends."""

    def __init__(self, host: Host, link: Path | None) -> None:
        super().__init__()
        self._host = host
        self._link = link
        self._path = ""
        self._fd = -1
        self._attached = False

    @property
    def baudrate(self) -> int:
        """The baud rate set by the master."""
        return self._read_termios()[2]

    async def open(self) -> str:
        """Create the terminal, and return the link or else its own path."""
        if self._fd < 0:
            self._create()
        return str(self._link or self._path)

    async def close(self) -> None:
        """Close the terminal and remove its symlink."""
        self._destroy()

    def write(self, data: bytes) -> None:
        """Send `data` to the master; discard it if the write fails."""
        with suppress(OSError):
            os.write(self._fd, data)

    def drop(self) -> None:
        """Disconnect the master by replacing the terminal."""
        self._destroy()
        self._create()

    def attach_if_open(self) -> None:
        """Attach a master that has opened the terminal, even if it has sent nothing."""
        if self._fd >= 0 and not self._attached:
            poll = select.poll()
            poll.register(self._fd, select.POLLHUP)
            self._attached = not poll.poll(0) and self._host.attach(self)

    def _create(self) -> None:
        self._fd, slave_fd = os.openpty()
        self._path = os.ttyname(slave_fd)
        tty.setraw(slave_fd)
        os.close(slave_fd)
        os.set_blocking(self._fd, False)
        # A terminal that nobody has open is always readable, so watch for edges.
        self._epoll = select.epoll()
        self._epoll.register(self._fd, select.EPOLLIN | select.EPOLLET)
        asyncio.get_running_loop().add_reader(self._epoll.fileno(), self._read)
        if self._link:
            try:
                self._remove_link()
                self._link.symlink_to(self._path)
            except OSError:
                self._destroy()
                raise

    def _destroy(self) -> None:
        if self._fd < 0:
            return
        self._detach()
        asyncio.get_running_loop().remove_reader(self._epoll.fileno())
        self._epoll.close()
        os.close(self._fd)
        self._fd = -1
        self._remove_link()

    def _remove_link(self) -> None:
        if self._link and self._link.is_symlink():
            self._link.unlink()

    def _detach(self) -> None:
        self._host.detach(self)
        self._attached = self.unresponsive = False

    def _read_termios(self) -> tuple[int, bytes, int]:
        return TERMIOS2.unpack(fcntl.ioctl(self._fd, TCGETS2, bytes(TERMIOS2.size)))

    def _set_ignbrk_flag(self, *, flush: bool = False) -> None:
        """Set IGNBRK for the master's next tcsetattr to clear; `flush` drops input.

        A pseudo-terminal drops the parity bit, and glibc reports EINVAL if that was
        the only change asked for, as it is whenever a port is opened again at 8E1.
        """
        flags, rest, rate = self._read_termios()
        if flush or not flags & termios.IGNBRK:
            self.configuration_count += 1
            settings = TERMIOS2.pack(flags | termios.IGNBRK, rest, rate)
            fcntl.ioctl(self._fd, TCSETSF2 if flush else TCSETS2, settings)

    def _read(self) -> None:
        self._epoll.poll(0)
        while self._fd >= 0:
            try:
                data = os.read(self._fd, 4096)
            except BlockingIOError:
                return
            except OSError:
                self._set_ignbrk_flag(flush=self._attached)
                self._detach()
                return
            self._set_ignbrk_flag()
            self._attached = self._attached or self._host.attach(self)
            if self._attached:
                self._host.receive(self, data)
