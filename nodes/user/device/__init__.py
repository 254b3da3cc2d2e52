"""A trigger on a device behind a serial port or URL. docs/reference/device.md is the protocol."""
