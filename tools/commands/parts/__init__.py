"""`eegtwin parts`: list the built-in parts and their figures."""
