"""Plans chunks of work, runs them, merges their sums and decides when to stop."""
