"""Find the radio events in a capture of current, and measure their interval and charge."""
