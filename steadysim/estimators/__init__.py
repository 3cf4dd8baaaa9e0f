"""Pure functions from sums to estimates. Nothing here knows a model or runs one."""
