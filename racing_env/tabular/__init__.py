"""Reading tables of numbers as people and their spreadsheets save them."""

from racing_env.tabular.names import parse_name
from racing_env.tabular.table import Table, read_table

__all__ = ["Table", "parse_name", "read_table"]
