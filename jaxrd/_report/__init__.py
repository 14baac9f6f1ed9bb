"""Result types and the ways they are shown."""
