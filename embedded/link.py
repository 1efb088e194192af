"""Requests and replies over a serial port that may drop, double or damage bytes. docs/embedded.md has the protocol."""

import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from time import monotonic
from typing import NamedTuple

import serial

VERSION = 1
MAX_PAYLOAD = 2**16 - 1
_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_HEADER, _CRC = struct.Struct("<BBH"), struct.Struct("<I")
_REPLY = 0x80  # added to the command in its reply, so that a port that echoes is not taken for a board
_FIRST_PATIENCE = 0.03  # seconds, beyond the expected time of a reply, after which a request is first repeated
_POLL = 0.01


class Command(IntEnum):
    HELLO = 1
    RESET = 2
    SET = 3
    STEP = 4
    DETAILS = 5
    PREPARE = 6
    STACK = 7
    REFUSED = 0x7E  # only as a reply
    DAMAGED = 0x7F  # only as a reply


class Frame(NamedTuple):
    sequence: int
    command: int
    payload: bytes

    def encode(self) -> bytes:
        body = _HEADER.pack(self.sequence, self.command, len(self.payload)) + self.payload
        body += _CRC.pack(zlib.crc32(body))
        return _FLAG + body.replace(_ESCAPE, b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


class Decoder:
    """Cuts a stream of bytes into frames."""

    def __init__(self) -> None:
        self._pending = b""

    def take(self, data: bytes) -> Iterator[Frame | None]:
        """Each frame that `data` completes, or None for one that is damaged."""
        *pieces, rest = (self._pending + data).split(_FLAG)
        self._pending = rest[-4 * MAX_PAYLOAD :]
        return (_decode(piece) for piece in pieces if piece)


def _decode(piece: bytes) -> Frame | None:
    body = piece.replace(b"\x7d\x5e", _FLAG).replace(b"\x7d\x5d", _ESCAPE)
    if len(body) < _HEADER.size + _CRC.size or _CRC.pack(zlib.crc32(body[: -_CRC.size])) != body[-_CRC.size :]:
        return None
    sequence, command, length = _HEADER.unpack_from(body)
    payload = body[_HEADER.size : -_CRC.size]
    return Frame(sequence, command, payload) if length == len(payload) else None


class LinkError(Exception):
    """A request got no reply. Its text completes a sentence that starts with the name of the board."""


class Link:
    """The host's end. It repeats a request until the reply with its sequence number arrives."""

    def __init__(self, port: str, baud: int, timeout: float) -> None:
        self._port = serial.Serial(port, baud, timeout=_POLL, write_timeout=timeout)
        self._decoder = Decoder()
        self._sequence = 0
        self._usual: dict[Command, float] = {}  # how long the reply to each command has lately taken
        self.repeats = 0

    def request(self, command: Command, payload: bytes, timeout: float) -> bytes:
        self._sequence = (self._sequence + 1) % 256
        try:
            reply = self._exchange(Frame(self._sequence, command, payload), timeout)
        except (OSError, serial.SerialException) as error:
            raise LinkError(f"is no longer connected ({error})") from None
        if reply.command == Command.REFUSED | _REPLY:
            raise LinkError("has restarted and lost the controller's state, as it refuses the request")
        return reply.payload

    def close(self) -> None:
        self._port.close()

    def _exchange(self, request: Frame, timeout: float) -> Frame:
        wire, command = request.encode(), Command(request.command)
        sending = 10 * len(wire) / self._port.baudrate
        patience = _FIRST_PATIENCE + sending + 2 * self._usual.get(command, 0.0)
        self._port.write(wire)
        begun = heard = monotonic()
        received, repeated = 0, False
        while (now := monotonic()) < begun + timeout + sending:
            data = self._port.read(self._port.in_waiting or 1)
            frames = list(self._decoder.take(data))
            for frame in filter(None, frames):
                if frame.sequence == request.sequence and frame.command in (command | _REPLY, Command.REFUSED | _REPLY):
                    self._usual[command] = 0.0 if repeated and received else monotonic() - begun
                    return frame
            damaged = any(frame is None or frame.command == Command.DAMAGED | _REPLY for frame in frames)
            received += damaged or (bool(data) and command == Command.HELLO)
            heard = now if data else heard
            if damaged or now - heard > patience:
                # Silence may only mean a slow step, so the wait grows. The board does not run a repeat again.
                patience = patience if damaged else min(1.5 * patience, timeout / 8)
                self._port.write(wire)
                heard, repeated = monotonic(), True
                self.repeats += 1
        raise LinkError(f"has sent {'nothing that makes sense' if received else 'no answer'} for {timeout:g} s")
