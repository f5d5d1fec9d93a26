"""`eegtwin segment`: find where the character of a recording changes."""
