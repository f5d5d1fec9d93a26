"""Radio channels, which lose packets, and the links that send messages across them."""
