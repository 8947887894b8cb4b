"""Buses, links and files. Knows no control theory."""
