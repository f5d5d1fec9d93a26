"""From what a link delivers to files, streams and decisions."""
