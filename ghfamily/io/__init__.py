"""Data files as pandas frames, read as the command line reads them. It needs the `cli` extra."""

from ghfamily.io.frames import read_fcs, read_table

__all__ = ["read_fcs", "read_table"]
