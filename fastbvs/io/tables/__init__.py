"""Plain tables as people save them, in delimited text or in a worksheet."""
