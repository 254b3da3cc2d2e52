"""The 802.11p channel that the cars share, frame by frame. It is run only while planning."""
