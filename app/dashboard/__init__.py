"""The dashboard's static files."""

from fastapi import FastAPI


def mount(app: FastAPI) -> None:
    """Serve `/`, `/docs` and `/static`."""
