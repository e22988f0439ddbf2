"""The community market, live: orders, clearing, setpoints, metering and settlement."""
