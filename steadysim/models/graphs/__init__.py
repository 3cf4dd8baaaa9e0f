"""The states and jumps of a Markov model as a sparse matrix, and what can be read from its graph."""
