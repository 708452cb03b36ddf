"""A sequence of products that does not hold them all in memory."""

import io
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, BinaryIO, TypeVar

from ...errors import InputError
from ...products.calibration import Calibration
from ...products.frame import Frame
from ...products.instrument import Instrument, Mode
from ...products.reference import Reference

MAX_IN_MEMORY = 16
"""So that a flat with its darks, or a set of laser flats, never goes through the disk."""

Item = TypeVar("Item")


class LazySequence(Sequence[Item]):
    """Items beyond the first few wait in a temporary file. An item stays one object for as long as anyone holds it."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._loaders: list[Callable[[], Item]] = []
        self._in_use: weakref.WeakValueDictionary[int, Item] = weakref.WeakValueDictionary()
        self._spool = _Spool()
        for item in items:
            self.add(item)

    def add(self, item: Item) -> None:
        stored = len(self) >= MAX_IN_MEMORY and self._track(len(self), item) and self._spool.store(item)
        self.add_loader(stored or (lambda: item))

    def add_loader(self, load: Callable[[], Item]) -> None:
        """Add an item that `load` can give whenever it is wanted."""
        self._loaders.append(load)

    def pick(self, indices: Iterable[int]) -> "LazySequence[Item]":
        picked = LazySequence[Item]()
        picked._loaders = [partial(self.__getitem__, index) for index in indices]
        return picked

    def __len__(self) -> int:
        return len(self._loaders)

    def __iter__(self) -> Iterator[Item]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return self.pick(chosen)
        if (item := self._in_use.get(chosen)) is None:
            self._track(chosen, item := self._loaders[chosen]())
        return item

    def _track(self, index: int, item: Item) -> bool:
        try:
            self._in_use[index] = item
        except TypeError:  # such as a number, which takes no weak reference
            return False
        return True


class _Spool:
    """A nameless temporary file of pickles. What many products share stays in memory, and keeps its identity."""

    def __init__(self) -> None:
        self._shared: dict[int, object] = {}

    def store(self, item: Item) -> Callable[[], Item] | None:
        """A function that loads the item again; None if it cannot be pickled."""
        buffer = io.BytesIO()
        try:
            _Pickler(buffer, self._shared).dump(item)
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
        try:
            start = self._file.tell()
            self._file.write(buffer.getbuffer())
            self._file.flush()
        except OSError as error:
            cause = f"cannot hold the gathered products: {error.strerror}; name another folder in $TMPDIR"
            raise InputError(tempfile.gettempdir(), cause) from error
        return partial(self._load, start, buffer.tell())

    @cached_property
    def _file(self) -> BinaryIO:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _load(self, start: int, size: int) -> Any:
        return _Unpickler(io.BytesIO(os.pread(self._file.fileno(), size, start)), self._shared).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: BinaryIO, shared: dict[int, object]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._shared = shared

    def persistent_id(self, part: object) -> int | None:
        is_raw_frame = isinstance(part, Frame) and part.product is None
        if not (is_raw_frame or isinstance(part, (type, Instrument, Mode, Reference, Calibration))):
            return None
        self._shared[id(part)] = part
        return id(part)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, shared: dict[int, object]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, key: int) -> object:
        return self._shared[key]
