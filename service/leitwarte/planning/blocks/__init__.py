"""The planning model, as named Pyomo blocks. docs/planning-model.md has all its equations."""
