"""A trigger on a device, behind a serial port or a pyserial URL.

docs/reference/device.md is the protocol.
"""
