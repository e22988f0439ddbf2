"""The demo: its site, the causes that it stages, and the day that it plays."""
