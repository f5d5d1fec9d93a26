"""`eegtwin advise`: try single changes to a design, and rank them by the battery life gained."""
