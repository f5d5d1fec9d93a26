"""`eegtwin trace`: measure the packet loss of a radio channel or a recording, as a loss trace."""
