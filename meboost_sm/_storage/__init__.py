"""Records ↔ saved files: the schema of the format, and its migrations."""

from .archive import File, Saved, from_bytes, read_file, write_file
