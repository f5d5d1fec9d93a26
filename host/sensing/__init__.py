"""The floating-point decoders of compressed sensing."""
