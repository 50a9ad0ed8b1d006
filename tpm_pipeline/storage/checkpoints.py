"""Unfinished work, kept in a partition's folder so that a step that was stopped can carry on."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .files import replacing


class Saved(NamedTuple):
    iterations: int
    content: bytes


@dataclass(frozen=True)
class Checkpoint:
    """The file has a line of its seal, a line of the iterations done, and then the content."""

    path: Path
    inputs: str
    """A digest of all that the work depends on."""

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(self.inputs.encode() + body).hexdigest().encode()

    def save(self, saved: Saved) -> None:
        body = b"%d\n%b" % saved
        with replacing(self.path) as partial:
            partial.write_bytes(self._seal(body) + b"\n" + body)

    def load(self) -> Saved | None:
        """None if there is none, or it is damaged, or it was made from other inputs."""
        try:
            seal, _, body = self.path.read_bytes().partition(b"\n")
        except FileNotFoundError:
            return None
        if seal != self._seal(body):
            return None
        iterations, _, content = body.partition(b"\n")
        return Saved(int(iterations), content)
