"""The file format: a zip of one JSON document and plain arrays.

A record is a dataclass registered with `stored`. Its tag and field names are part of
the format, so a change to either needs a new FORMAT_VERSION and an entry in MIGRATIONS.
"""

import dataclasses
import io
import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from .exceptions import StorageError

FORMAT_NAME = "meboost_sm"
FORMAT_VERSION = 2
# MIGRATIONS[v] rewrites the JSON document of format v as format v + 1.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: lambda content: content}

_MANIFEST = "manifest.json"
_CLASSES: dict[str, Any] = {}
_TAGS: dict[type, str] = {}

Class = TypeVar("Class", bound=type)
File = str | os.PathLike[str] | IO[bytes]


def stored(tag: str) -> Callable[[Class], Class]:
    """Let a class be saved: a dataclass, or one with ``_state`` and ``_restore``."""

    def register(cls: Class) -> Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def _fields(value: Any) -> dict[str, Any]:
    if hasattr(value, "_state"):
        return dict(value._state())
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


class _Writer:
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
        for cls in type(value).__mro__:
            if cls in _TAGS:
                fields = {name: self.encode(item) for name, item in _fields(value).items()}
                return {"record": _TAGS[cls], "fields": fields}
        raise StorageError(
            f"Cannot save {value!r}, because a {type(value).__name__} is not plain data. "
            "Use numbers or text in its place, and fit again."
        )

    def add_array(self, array: Any) -> str:
        if id(array) not in self.written:
            name = f"arrays/{len(self.written)}.npy"
            with self.archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            self.written[id(array)] = name, array
        return self.written[id(array)][0]


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "tuple" in node:
        return tuple(_decode(node["tuple"], archive))
    if "dict" in node:
        return dict(_decode(node["dict"], archive))
    if "array" in node:
        with archive.open(node["array"]) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    cls = _CLASSES[node["record"]]
    fields = {name: _decode(item, archive) for name, item in node["fields"].items()}
    return getattr(cls, "_restore", cls)(**fields)


def _write(value: Any, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        content = _Writer(archive).encode(value)
        manifest = {"format": FORMAT_NAME, "version": FORMAT_VERSION, "content": content}
        archive.writestr(_MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)


def to_bytes(value: Any) -> bytes:
    """Return the archive of `value`."""
    buffer = io.BytesIO()
    _write(value, buffer)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Any:
    """Undo `to_bytes`. Pickles name this function, so it may never move."""
    return read(io.BytesIO(data))


def write(value: Any, file: File) -> None:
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
        read(partial)  # never leave a file that cannot be opened
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _current_content(manifest: dict[str, Any], name: str) -> Any:
    if manifest["format"] != FORMAT_NAME:
        raise KeyError("format")
    if manifest["version"] > FORMAT_VERSION:
        raise StorageError(
            f"{name} has format version {manifest['version']}, which is newer than this release "
            f"reads (up to {FORMAT_VERSION}). Upgrade meboost_sm."
        )
    content = manifest["content"]
    for version in range(manifest["version"], FORMAT_VERSION):
        content = MIGRATIONS[version](content)
    return content


def read(file: File) -> Any:
    """Load what `write` saved."""
    if isinstance(file, (str, os.PathLike)):
        with open(Path(file).expanduser(), "rb") as handle:
            return read(handle)
    name = repr(getattr(file, "name", "The file"))
    try:
        with zipfile.ZipFile(file) as archive:
            # A member's checksum is only checked at its end, long after its header is parsed.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("a checksum is wrong")
            manifest = json.loads(archive.read(_MANIFEST))
            return _decode(_current_content(manifest, name), archive)
    except (StorageError, MemoryError):
        raise
    except Exception as error:
        raise StorageError(
            f"{name} is truncated or damaged, or was not written by save() ({error}). "
            "Copy or save it again; open a pickle with pickle.load."
        ) from error
