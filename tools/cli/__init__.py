"""The `eegtwin` command. Heavy libraries load only inside the commands that use them."""
