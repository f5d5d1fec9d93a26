"""Each device's protocol: its decoder and its emulated firmware. No module here opens a port."""
