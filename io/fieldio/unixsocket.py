"""Unix sockets for their owner alone, in a directory whose path may be of any length."""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def _short(path: Path) -> Iterator[str]:
    """A socket's address holds only 108 bytes, so reach the directory through a descriptor."""
    directory = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{directory}/{path.name}"
    finally:
        os.close(directory)


@contextmanager
def listen(path: Path) -> Iterator[socket.socket]:
    """Replaces the socket that a killed process left behind."""
    with socket.socket(socket.AF_UNIX) as listener, _short(path) as address:
        if path.is_socket():
            path.unlink()
        listener.bind(address)
        try:
            os.chmod(address, 0o600)  # before listen, so nobody else can ever have connected
            listener.listen()
            yield listener
        finally:
            with suppress(OSError):
                os.unlink(address)


@contextmanager
def connect(path: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as connection:
        with _short(path) as address:
            connection.connect(address)
        yield connection


def peer_uid(connection: socket.socket) -> int:
    credentials = struct.Struct("iII")
    _, uid, _ = credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))
    return int(uid)
