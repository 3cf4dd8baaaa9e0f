"""Queueing."""

__all__: list[str] = []
