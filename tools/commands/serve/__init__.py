"""`eegtwin serve`: a page in the browser on which each change to a design shows its result."""
