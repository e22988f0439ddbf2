"""The protocols, each joining its adapter to a site."""
