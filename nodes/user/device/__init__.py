"""A trigger on a device, behind a serial port or a pyserial URL. docs/device.md is the protocol."""
