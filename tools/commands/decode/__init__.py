"""`eegtwin decode`: turn a saved capture of a device's packets into a recording."""
