"""Devices on MQTT, and the site's message bus."""
