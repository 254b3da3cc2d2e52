"""Charts, described once and drawn by Plotly for the report or by Matplotlib for papers."""
