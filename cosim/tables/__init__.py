"""The one reader for the tables that users bring: text in any common dialect, or an Excel workbook."""

from cosim.tables.table import Matched, Table, read_table

__all__ = ["Matched", "Table", "read_table"]
