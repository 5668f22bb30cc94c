"""Hands the messages that nobody asked for to whoever listens for their type."""

from collections.abc import Callable
from typing import Any, TypeVar

from pixelserver.messages import Message

M = TypeVar("M", bound=Message)


class Events:
    def __init__(self) -> None:
        self._listeners: list[tuple[type[Message], Callable[[Any], None]]] = []

    def on(self, kind: type[M], listener: Callable[[M], None]) -> None:
        self._listeners.append((kind, listener))

    def __call__(self, message: Message) -> None:
        for kind, listener in self._listeners:
            if isinstance(message, kind):
                listener(message)
