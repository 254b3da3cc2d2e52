"""`platoon check`: puts users' triggers and controllers through trials."""
