"""The connection to the C agents. Its frames are described in agents/worker.h."""

import json
import os
import struct
from typing import Any

Head = dict[str, Any]

LENGTHS = struct.Struct("=II")
READ_BYTES = 1 << 16
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
_decode = json.JSONDecoder().decode


def _frame(head: Head, data: bytes) -> bytes:
    text = _encode(head).encode()
    return LENGTHS.pack(len(text), len(data)) + text + data


class Channel:
    def __init__(self, fd: int) -> None:
        self.fd = fd
        self._input, self._behind = bytearray(), b""
        # An exception in the middle of a question would leave half a frame, so it is put off.
        self.is_asking = False
        self.interruption: BaseException | None = None

    def send(self, head: Head, data: bytes = b"") -> None:
        self._write(_frame(head, data))

    def _write(self, frames: bytes) -> None:
        rest = memoryview(frames)
        while rest:
            rest = rest[os.write(self.fd, rest) :]

    def _read_until(self, length: int) -> None:
        while len(self._input) < length:
            chunk = os.read(self.fd, READ_BYTES)
            if not chunk:
                raise EOFError
            self._input += chunk

    def receive(self) -> tuple[Head, bytes]:
        """Raises EOFError once the program has ended."""
        self._read_until(LENGTHS.size)
        head_length, data_length = LENGTHS.unpack_from(self._input)
        end = LENGTHS.size + head_length
        self._read_until(end + data_length)
        head, data = self._input[LENGTHS.size : end], self._input[end : end + data_length]
        del self._input[: end + data_length]
        return _decode(head.decode()), bytes(data)

    def send_behind_next_question(self, head: Head, data: bytes) -> None:
        """For a reply that does not depend on the answer. It saves a round trip."""
        self._behind = _frame(head, data)

    def ask(self, head: Head, data: bytes = b"") -> tuple[Head, bytes]:
        frames, self._behind = _frame(head, data) + self._behind, b""
        self.is_asking = True
        try:
            self._write(frames)
            answer = self.receive()
        finally:
            self.is_asking = False
        if self.interruption:
            interruption, self.interruption = self.interruption, None
            raise interruption
        if "error" in answer[0]:
            raise RuntimeError(answer[0]["error"])
        return answer
