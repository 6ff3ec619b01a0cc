"""A saved file: a zip of one JSON document, which follows the schema, and plain arrays."""

import importlib
import io
import json
import os
import secrets
import shutil
import sys
import zipfile
from pathlib import Path
from types import ModuleType
from typing import IO, Any, TypeVar

import numpy as np

from .._version import __version__
from ..exceptions import StorageError
from .migrations import MIGRATIONS
from .schema import CONVERTED, FORMAT_VERSION, LIBRARIES, PUBLIC, RECORDS, fields_of

_FORMAT_NAME = "meboost_sm"
_MANIFEST = "manifest.json"
_PUBLIC_CLASSES: dict[str, Any] = {}
_TAGS = {cls: tag for tag, (cls, _) in RECORDS.items()}

File = str | os.PathLike[str] | IO[bytes]


Public = TypeVar("Public")


def saved(cls: type[Public]) -> type[Public]:
    """Let a public class be saved, with the fields that `schema.PUBLIC` lists under its name.

    The class holds each field in an attribute with a leading underscore, and its `_restore`
    takes them all as keywords.
    """
    _PUBLIC_CLASSES[cls.__name__] = cls
    return cls


def _public_tag(value: Any) -> str | None:
    """Return the name of the public class that `value` belongs to, if there is one."""
    return next((tag for tag, cls in _PUBLIC_CLASSES.items() if isinstance(value, cls)), None)


def pickled(value: Any) -> tuple[Any, ...]:
    """Serve as ``__reduce__``, so that a pickle holds the same bytes as a saved file."""
    return from_bytes, (to_bytes(value),)


def _library_name(value: Any) -> dict[str, Any] | None:
    """Return how to find a module or function of one of `LIBRARIES`; None if it is not one."""
    if isinstance(value, ModuleType) and value.__name__ in LIBRARIES:
        return {"module": value.__name__, "attribute": None}
    name = str(getattr(value, "__name__", ""))
    owners = [x for x in LIBRARIES if getattr(sys.modules.get(x), name, None) is value]
    return {"module": owners[0], "attribute": name} if owners else None


class _Writer:
    """Turns values into JSON, and writes each array that they hold to the zip, once."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        # Holding each array keeps its id from being reused.
        self.written: dict[int, tuple[str, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, (bool, int, float, str)):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.encode(list(pair)) for pair in value.items()]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return {"array": self.add_array(value)}
        if type(value) in _TAGS or _public_tag(value):
            return self.record(value)
        if name := _library_name(value):
            return {"record": "LibraryName", "fields": name}
        raise StorageError(
            f"Cannot save your own {type(value).__name__} {getattr(value, '__name__', value)!r}, "
            "which the formula uses, because a saved file carries only plain data. Compute the "
            "term as a column of the data, and fit again."
        )

    def record(self, value: Any) -> dict[str, Any]:
        tag = _public_tag(value) or _TAGS[type(value)]
        prefix = "_" if tag in PUBLIC else ""
        stored = {}
        for name, attribute in fields_of(tag).items():
            item = getattr(value, prefix + attribute)
            if (tag, name) in CONVERTED and item is not None:
                item = CONVERTED[tag, name].write(item)
            stored[name] = self.encode(item)
        return {"record": tag, "fields": stored}

    def add_array(self, array: Any) -> str:
        if id(array) not in self.written:
            name = f"arrays/{len(self.written)}.npy"
            with self.archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            self.written[id(array)] = name, array
        return self.written[id(array)][0]


def _decode(node: Any, archive: zipfile.ZipFile, version: int) -> Any:
    """Undo `_Writer.encode`, for a file of format `version`."""
    if isinstance(node, list):
        return [_decode(item, archive, version) for item in node]
    if not isinstance(node, dict):
        return node
    if "tuple" in node:
        return tuple(_decode(node["tuple"], archive, version))
    if "dict" in node:
        return dict(_decode(node["dict"], archive, version))
    if "array" in node:
        with archive.open(node["array"]) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    stored = {name: _decode(item, archive, version) for name, item in node["fields"].items()}
    return _build_record(node["record"], stored, version)


def _build_record(tag: str, stored: dict[str, Any], version: int) -> Any:
    """Bring a record's stored fields up to the current format, and build it."""
    for earlier in range(version, FORMAT_VERSION):
        tag, stored = MIGRATIONS[earlier](tag, stored)
    if tag == "LibraryName":
        if stored["module"] not in LIBRARIES:
            raise ValueError(f"it names the module {stored['module']!r}")
        module = importlib.import_module(stored["module"])
        return getattr(module, stored["attribute"], None) if stored["attribute"] else module
    values = {}
    for name, attribute in fields_of(tag).items():
        item = stored[name]
        if (tag, name) in CONVERTED and item is not None:
            item = CONVERTED[tag, name].read(item)
        values[attribute] = item
    build = _PUBLIC_CLASSES[tag]._restore if tag in PUBLIC else RECORDS[tag][0]
    return build(**values)


def _write(value: Any, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        content = _Writer(archive).encode(value)
        manifest = {
            "format": _FORMAT_NAME,
            "version": FORMAT_VERSION,
            "release": __version__,
            "content": content,
        }
        archive.writestr(_MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)


def to_bytes(value: Any) -> bytes:
    """Return the archive of `value`."""
    buffer = io.BytesIO()
    _write(value, buffer)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Any:
    """Undo `to_bytes`."""
    return read_file(io.BytesIO(data))


from_bytes.__module__ = "meboost_sm._archive"  # the name by which pickles find it


def write_file(value: Any, file: File) -> None:
    """Save `value`. A file at the path is replaced only by a complete new one that loads."""
    if not isinstance(file, (str, os.PathLike)):
        data = to_bytes(value)
        from_bytes(data)
        file.write(data)
        return
    path = Path(file).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist; create it first.")
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as handle:
            _write(value, handle)
            handle.flush()
            os.fsync(handle.fileno())
        read_file(partial)  # never leave a file that cannot be opened
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _content(archive: zipfile.ZipFile, name: str) -> Any:
    # A member's checksum is only checked at its end, long after its header is parsed.
    if archive.testzip() is not None:
        raise zipfile.BadZipFile("a checksum is wrong")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != _FORMAT_NAME:
        raise KeyError("format")
    if manifest["version"] > FORMAT_VERSION:
        raise StorageError(
            f"{name} has format version {manifest['version']}, which is newer than this release "
            f"reads (up to {FORMAT_VERSION}). Upgrade meboost_sm to {manifest['release']} or later."
        )
    return _decode(manifest["content"], archive, manifest["version"])


def read_file(file: File) -> Any:
    """Load what `write_file` saved."""
    if isinstance(file, (str, os.PathLike)):
        with open(Path(file).expanduser(), "rb") as handle:
            return read_file(handle)
    name = repr(getattr(file, "name", "The file"))
    try:
        with zipfile.ZipFile(file) as archive:
            return _content(archive, name)
    except (StorageError, MemoryError):
        raise
    except Exception as error:
        raise StorageError(
            f"{name} is truncated or damaged, or was not written by save() ({error}). "
            "Copy or save it again; open a pickle with pickle.load."
        ) from error
