"""Frames through an MQTT 5 broker at QoS 1, a frame to a message. Version 5 says so when it refuses a message.

PREFIX/BOX/frames     every numbered frame; one topic, because a broker keeps the order only within a topic
PREFIX/BOX/presence   retained: the box's greeting, or its farewell, which is also its last will
"""

import select
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from fieldio.endpoint import CONNECT_S, Credentials, Endpoint
from fieldio.framing import MAX_FRAME_BYTES, BadFrame, Frame, unpack_one
from fieldio.line import WAKE_S, ready

KEEPALIVE_S = 30
WINDOW = 10  # messages in flight; inside the least that common brokers allow
FAREWELL_S = 0.5
SESSION_S = 30 * 86400  # how long the broker keeps messages for a subscriber that is away
RETRY_S = 2.0


class _Connection:
    """A client that the caller's thread drives, and whose every failure is a ConnectionError."""

    def __init__(self, endpoint: Endpoint, credentials: Credentials, name: str) -> None:
        self._endpoint = endpoint
        self._refusal = ""
        self.client = Client(CallbackAPIVersion.VERSION2, name, protocol=MQTTProtocolVersion.MQTTv5)
        self.client.connect_timeout = CONNECT_S
        self.client.on_connect = self.client.on_publish = lambda _, __, ___, code, ____: self._note(code)
        self.client.on_subscribe = lambda _, __, ___, codes, ____: self._note(codes[0])
        if endpoint.secure:
            self.client.tls_set_context(credentials.tls())
        if credentials.username:
            self.client.username_pw_set(credentials.username, credentials.password())

    def open(self, **session: Any) -> None:
        self.client.connect(self._endpoint.host, self._endpoint.port, KEEPALIVE_S, **session)
        while not self.client.is_connected():  # the keep-alive ends the wait for a silent broker
            self.pump(WAKE_S)

    def pump(self, timeout_s: float) -> None:
        """As paho's `loop`, which cannot take a descriptor above 1023."""
        connection: Any = self.client.socket()
        if connection is None:
            raise ConnectionError("the broker closed the connection")
        if not (self._endpoint.secure and connection.pending()):
            ready(connection.fileno(), select.POLLIN | (select.POLLOUT if self.client.want_write() else 0), timeout_s)
        result = self.client.loop_read() or self.client.loop_write() or self.client.loop_misc()
        if self._refusal or result:
            raise ConnectionError(self._refusal or error_string(result))

    def close(self) -> None:
        self.client.disconnect()

    def _note(self, code: ReasonCode) -> None:
        if code.is_failure:
            self._refusal = f"the broker refused: {code}"


class MqttUplink:
    """One connection. The spool does the resending, so the broker keeps no session for the box."""

    def __init__(
        self, endpoint: Endpoint, credentials: Credentials, box: str, greeting: bytes, farewell: bytes
    ) -> None:
        self._frames, self._presence = (f"{endpoint.topic}/{box}/{leaf}" for leaf in ("frames", "presence"))
        self._farewell = farewell
        self._in_flight: deque[tuple[int, MQTTMessageInfo]] = deque()
        self.acknowledged = 0
        self._connection = _Connection(endpoint, credentials, f"{endpoint.topic}/{box}")
        self._client = self._connection.client
        self._client.will_set(self._presence, farewell, qos=1, retain=True)
        self._connection.open()
        self._client.publish(self._presence, greeting, qos=1, retain=True)

    @property
    def has_room(self) -> bool:
        return len(self._in_flight) < WINDOW

    def send(self, seq: int, packed: bytes) -> None:
        message = self._client.publish(self._frames, packed, qos=1)
        if message.rc:
            raise ConnectionError(error_string(message.rc))
        self._in_flight.append((seq, message))

    def pump(self, timeout_s: float) -> None:
        self._connection.pump(timeout_s)
        while self._in_flight and self._in_flight[0][1].is_published():
            self.acknowledged = max(self.acknowledged, self._in_flight.popleft()[0])

    def close(self) -> None:
        """A broker publishes no will after a clean disconnect, so say farewell first."""
        deadline = time.monotonic() + FAREWELL_S
        with suppress(OSError):
            farewell = self._client.publish(self._presence, self._farewell, qos=1, retain=True)
            while not (farewell.rc or farewell.is_published()) and time.monotonic() < deadline:
                self._connection.pump(WAKE_S)
        self._connection.close()


class MqttSubscriber:
    """Hands every box's frames to `take`, and acknowledges each when it returns. The session outlives the process."""

    def __init__(
        self,
        endpoint: Endpoint,
        credentials: Credentials,
        name: str,
        take: Callable[[list[Frame]], None],
        report: Callable[[str], None],
    ) -> None:
        self._connect = partial(_Connection, endpoint, credentials, name)
        self._topics = f"{endpoint.topic}/+/+"
        self._take = take
        self._report = report
        self._stop = threading.Event()
        self._connect()  # bad credentials are refused now

    def serve_forever(self) -> None:
        while not self._stop.is_set():
            try:
                self._serve()
            except (OSError, ValueError) as error:
                self._report(f"no link to the broker: {error}")
                self._stop.wait(RETRY_S)

    def shutdown(self) -> None:
        self._stop.set()

    def _serve(self) -> None:
        connection = self._connect()
        connection.client.manual_ack_set(True)
        connection.client.on_message = self._receive
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_S
        properties.MaximumPacketSize = 2 * MAX_FRAME_BYTES  # or paho would take in any size before we could refuse it
        try:
            connection.open(clean_start=False, properties=properties)
            connection.client.subscribe(self._topics, qos=1)
            self._report(f"subscribed to {self._topics}")
            while not self._stop.is_set():
                connection.pump(WAKE_S)
        finally:
            connection.close()

    def _receive(self, client: Client, _: object, message: MQTTMessage) -> None:
        try:
            self._take([unpack_one(bytes(message.payload))])
        except BadFrame as error:  # acknowledged all the same, or the broker would offer it for ever
            self._report(f"ignored a message on {message.topic}: {error}")
        client.ack(message.mid, message.qos)
