"""Where the energy goes: the parts, their loads and the battery."""
