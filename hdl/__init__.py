"""The place for RTL and its benches. No core is here yet."""
