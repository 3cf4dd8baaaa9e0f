"""Transient."""

__all__: list[str] = []
