"""Contracts and meter data from files and from a site's history, and the bills made of them."""
