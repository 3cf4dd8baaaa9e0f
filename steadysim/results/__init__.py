"""What the user gets back: a mapping of estimates, and ways to show and save it."""
