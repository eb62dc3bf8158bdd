"""The lists of what raresim knows: its events, its dynamics and its algorithms."""

from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

from .keys import AnyKey, add_keys, remove_keys


class Declared(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def new_keys(self) -> tuple[AnyKey, ...]: ...


Entry = TypeVar("Entry", bound=Declared)


class Registry(Generic[Entry]):
    """Entries in the order in which the page offers them.

    Adding one adds its keys to the file format.
    """

    def __init__(self, *entries: Entry) -> None:
        self._entries: list[Entry] = []
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        add_keys(entry.new_keys)
        self._entries.append(entry)

    def remove(self, entry: Entry) -> None:
        self._entries.remove(entry)
        remove_keys(entry.new_keys)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self))

    def __getitem__(self, name: str) -> Entry:
        return {entry.name: entry for entry in self}[name]
