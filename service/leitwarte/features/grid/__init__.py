"""The grid side in the daemon. Most of it loads the power flow, which only a grid needs."""
