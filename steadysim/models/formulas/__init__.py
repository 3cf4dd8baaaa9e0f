"""The users' formulas, for any kind of model: read into a graph, and compiled to the core's programs."""
