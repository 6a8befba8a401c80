"""Reads measurements from files and streams as people save them. Only the standard library is used."""
