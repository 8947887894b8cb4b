"""`edgetune console CONFIG`: joins this terminal to the running service's console."""

import argparse
import os
import socket
import sys
import termios
import threading
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from edge.cli.arguments import add_config, read_config
from edge.cli.main import Failure
from fieldio import unixsocket

CHUNK_BYTES = 4096


def configure(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.epilog = "Commands can be piped in: echo status | edgetune console CONFIG"


def run(args: argparse.Namespace) -> int:
    from edge.service.console.config import SOCKET_NAME

    path = read_config(args.config).state_path / SOCKET_NAME
    try:
        with unixsocket.connect(path) as connection, _keys_as_typed():
            threading.Thread(target=_send_input, args=(connection,), daemon=True).start()
            _show_output(connection)
    except (FileNotFoundError, ConnectionRefusedError):
        raise Failure(f"no service is running with this configuration: nothing answers on {path}") from None
    except PermissionError:
        raise Failure(f"{path} is for the service's own user: run this as that user, or with sudo") from None
    except NotADirectoryError as error:
        raise Failure(f"cannot open {path}: {error.strerror}") from None
    return 0


@contextmanager
def _keys_as_typed() -> Iterator[None]:
    """The service echoes and edits the line, as it does on the serial port, and hides the passphrase."""
    if not sys.stdin.isatty():
        yield
        return
    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin, termios.TCSANOW)
    try:
        yield
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSANOW, before)


def _send_input(connection: socket.socket) -> None:
    with suppress(OSError):
        last = b"\n"
        while data := os.read(sys.stdin.fileno(), CHUNK_BYTES):
            connection.sendall(data)
            last = data[-1:]
        if last not in b"\r\n" and not sys.stdin.isatty():
            connection.sendall(b"\n")
        connection.shutdown(socket.SHUT_WR)


def _show_output(connection: socket.socket) -> None:
    last = b"\n"
    with suppress(ConnectionResetError):  # it hung up with some of our input unread
        while data := connection.recv(CHUNK_BYTES):
            sys.stdout.buffer.write(data.replace(b"\r", b""))
            sys.stdout.buffer.flush()
            last = data[-1:]
    if last != b"\n":
        print()
