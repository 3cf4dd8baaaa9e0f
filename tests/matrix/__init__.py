"""Generated models of every kind, put to every question. docs/testing.md says how to run and extend it."""
