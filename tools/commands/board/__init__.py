"""`eegtwin board`: run the reference firmware as a board that `hil` can test."""
