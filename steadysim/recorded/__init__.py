"""Recorded."""

__all__: list[str] = []
