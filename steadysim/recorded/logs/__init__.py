"""Reads logs as people save them: bytes to text, text to a table, cells to numbers and times."""
