"""One module per area. Each has a function `figures()` that yields what it measured."""
