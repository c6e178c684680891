"""The text of single cells, read as labels, ids and numbers."""
