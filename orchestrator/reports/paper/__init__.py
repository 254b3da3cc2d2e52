"""Reproduces the tables and figures of Aguilera, Jaque, Peters and Maass."""
