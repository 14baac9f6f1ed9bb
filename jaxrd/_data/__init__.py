"""Arrays, tables and options in; validated NumPy arrays out."""
