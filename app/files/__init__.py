"""Reads measurements from files and streams as people save them."""
