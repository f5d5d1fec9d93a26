"""Read tables of numbers from delimited text, such as CSV."""
