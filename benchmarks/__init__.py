"""Measurements beside other software, run by `make bench`."""
