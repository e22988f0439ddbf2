"""The reactive power market in operation: one daemon for each grid, joined over MQTT."""
