"""`edgetune monitor`: a small reference supervisor."""

import argparse
import shutil
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from edge.cli.main import Failure
from edge.service.telemetry.board import Board
from edge.service.telemetry.inbox import Inbox, Log, json_line
from fieldio.endpoint import Credentials, Endpoint
from fieldio.framing import Frame
from fieldio.tcp import TcpListener

REDRAW_S = 1.0
HOME, CLEAR_LINE, CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "url",
        nargs="?",
        default="tcp://127.0.0.1:7020",
        metavar="URL",
        help="tcp:// or tls:// to listen on, or the mqtt:// or mqtts:// broker to call (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print each new frame as a JSON line, and no table")
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="append JSON lines; with it, a restart repeats and loses nothing"
    )
    for flag, text in (
        ("--ca-file", "tls: accept only boxes with a certificate from this CA; mqtts: the broker's CA"),
        ("--cert-file", "our own certificate, in PEM"),
        ("--key-file", "its key, if that is in another file"),
        ("--password-file", "the password for the broker"),
    ):
        parser.add_argument(flag, type=Path, metavar="FILE", help=text)
    parser.add_argument("--username", metavar="NAME", help="the user at the broker")
    parser.add_argument(
        "--client-id",
        default="edgetune-monitor",
        metavar="NAME",
        help="the session at the broker; each monitor needs its own (default: %(default)s)",
    )


class Receiver(Protocol):
    def serve_forever(self) -> None: ...

    def shutdown(self) -> None: ...


class Monitor:
    """Takes frames from the receiver's threads, one batch at a time."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._live = sys.stdout.isatty() and not as_json
        self._inbox = Inbox()
        self._board = Board()
        self._log: Log | None = None
        self._lock = threading.Lock()
        self._last_report = ""
        self._error: OSError | None = None

    def resume(self, path: Path) -> None:
        self._log = Log(path)
        for frame in self._log.replay():
            for new in self._inbox.sift([frame]):
                self._board.take(new, heard=None)

    def take(self, frames: list[Frame]) -> None:
        """Once a frame could not be recorded, no other is taken: its number would hide the loss."""
        with self._lock:
            if self._error:
                raise self._error
            new = self._inbox.sift(frames)
            try:
                lines = "".join(map(json_line, new)) if self._log or self._as_json else ""
                if self._log and lines:
                    self._log.write(lines)
                news = "".join(f"{line}\n" for frame in new if (line := self._board.take(frame, time.monotonic())))
                if not self._live:
                    print(lines if self._as_json else news, end="", flush=True)
            except OSError as error:
                self._error = error
                raise

    def report(self, text: str) -> None:
        with self._lock:
            if text != self._last_report and not self._error:
                self._last_report = text
                line = self._board.announce(text, time.time())
                if not self._live:
                    print(line, file=sys.stderr, flush=True)

    def watch(self) -> OSError:
        """Returns only when the record cannot be kept."""
        while not self._error:
            if self._live:
                with self._lock:
                    lines = self._board.draw(
                        self._inbox.streams.values(), time.monotonic(), *shutil.get_terminal_size()
                    )
                print(HOME + "".join(f"{line}{CLEAR_LINE}\n" for line in lines) + CLEAR_BELOW, end="", flush=True)
            time.sleep(REDRAW_S)
        return self._error


def run(args: argparse.Namespace) -> int:
    monitor = Monitor(args.json)
    try:
        if args.log:
            monitor.resume(args.log)
    except (OSError, ValueError) as error:
        raise Failure(f"cannot use the log {args.log}: {error}") from None
    try:
        receiver = _receiver(args, monitor)
    except ValueError as error:
        raise Failure(error) from None
    threading.Thread(target=receiver.serve_forever, daemon=True).start()
    try:
        fault = monitor.watch()
    finally:
        receiver.shutdown()
    if isinstance(fault, BrokenPipeError):
        raise fault
    raise Failure(f"cannot record frames, so the boxes keep them: {fault}")


def _receiver(args: argparse.Namespace, monitor: Monitor) -> Receiver:
    endpoint = Endpoint.parse(args.url)
    credentials = Credentials(args.ca_file, args.cert_file, args.key_file, args.username, args.password_file)
    credentials.check(endpoint)
    if endpoint.mqtt:
        from fieldio.mqtt import MqttSubscriber  # an extra

        return MqttSubscriber(endpoint, credentials, args.client_id, monitor.take, monitor.report)
    try:
        listener = TcpListener(endpoint, credentials, monitor.take, monitor.report)
    except OSError as error:
        raise Failure(f"cannot listen on {endpoint}: {error.strerror}") from None
    monitor.report(f"listening on {replace(endpoint, port=listener.server_address[1])}")
    return listener
