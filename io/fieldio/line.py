"""A byte stream to a terminal, over a serial port or a socket, on which no call blocks for long."""

import os
import select
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

WAKE_S = 0.2  # how soon a wait notices that the service is stopping
STALL_S = 3.0  # a reader that takes nothing for this long has gone away
READ_BYTES = 256
TTY_BUFFER_BITS = 4096 * 11  # a serial driver takes more only when its buffer has all but drained


def ready(fd: int, events: int, timeout_s: float) -> bool:
    """Unlike select, poll takes descriptors above 1023. A hang-up counts as ready."""
    poll = select.poll()
    poll.register(fd, events)
    return bool(poll.poll(1000 * timeout_s))


class Line:
    """Works on the descriptor itself: pyserial's write spins on a full buffer."""

    def __init__(self, fd: int, stop: threading.Event, stall_s: float = STALL_S) -> None:
        os.set_blocking(fd, False)
        self._fd = fd
        self._stop = stop
        self._stall_s = stall_s

    def read(self) -> bytes:
        """What has arrived, or nothing after a short wait. Raises EOFError or OSError when the far end has gone."""
        if not ready(self._fd, select.POLLIN, WAKE_S):
            return b""
        if data := os.read(self._fd, READ_BYTES):
            return data
        raise EOFError("the far end hung up")

    def write(self, data: bytes) -> None:
        """Raises TimeoutError when nobody is reading."""
        deadline = time.monotonic() + self._stall_s
        while data:
            try:
                data = data[os.write(self._fd, data) :]
                deadline = time.monotonic() + self._stall_s
            except BlockingIOError:
                if self._stop.wait(WAKE_S) or time.monotonic() > deadline:
                    raise TimeoutError("nobody is reading") from None

    def discard(self) -> None:
        """Empty a serial port's queues."""
        with suppress(termios.error):
            termios.tcflush(self._fd, termios.TCIOFLUSH)


@contextmanager
def open_serial(path: str, baud: int, parity: str, stop: threading.Event) -> Iterator[Line]:
    """Raises OSError when the port is missing, in use, or refuses the settings."""
    try:
        port = serial.Serial(path, baud, parity=parity, exclusive=True)
    except (ValueError, termios.error) as error:
        raise OSError(f"the port refuses {baud} baud, parity {parity}: {error}") from None
    with port:
        line = Line(port.fileno(), stop, STALL_S + TTY_BUFFER_BITS / baud)
        try:
            yield line
        finally:
            line.discard()  # or closing waits for the output to drain
