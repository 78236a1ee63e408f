"""Reading data files into pandas DataFrames. Start at `read.py`."""

from fdrmodels.io.read import read_data

__all__ = ["read_data"]
