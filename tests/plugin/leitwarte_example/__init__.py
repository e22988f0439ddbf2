"""An example of a package that adds to Leitwarte. docs/extending.md goes through it."""
