"""Reading an operator's export: bytes → grid → table → numbers on an even clock."""

from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.reading import Reading, read, read_columns

__all__ = ["ReadOptions", "Reading", "read", "read_columns"]
