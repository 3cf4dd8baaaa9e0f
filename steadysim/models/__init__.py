"""Model descriptions: each checks what the user wrote and lowers it to arrays for the core."""
