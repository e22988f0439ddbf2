"""SunSpec devices, and others by a register map."""
