"""The kinds of asset: for each, its keys, its capabilities and its planning block.

A module that has a `KIND` is the kind of its name. Nothing outside this package imports one.
"""
