"""The text of single cells, read as labels, numbers, ids and headings."""
