"""The air: channels and the links that cross them."""
