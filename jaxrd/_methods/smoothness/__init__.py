"""What the data say about the smoothness bound."""
