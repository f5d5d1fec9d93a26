"""A board's own packets, as a TOML file describes them: their encoder and their decoder."""
