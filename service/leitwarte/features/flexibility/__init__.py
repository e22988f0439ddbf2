"""The flexibility market in operation."""
