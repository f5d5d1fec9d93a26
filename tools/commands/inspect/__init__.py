"""What the reader made of a recording."""
