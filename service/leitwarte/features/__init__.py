"""What the daemon does beyond reading and steering devices: a folder for each feature."""
