"""Turn the packets that a link receives into files, live streams and decisions."""
