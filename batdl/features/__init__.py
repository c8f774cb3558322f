"""Pure NumPy: from cells to arrays and labels."""
