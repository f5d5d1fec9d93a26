"""The product's version, which the build reads from here too."""

VERSION = "0.2.0"
