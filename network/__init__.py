"""The wire protocol, the delay laws and the emulator process. Nothing here is public API."""
