"""Folders that stand beside the package in a checkout, and inside it in a wheel."""

from pathlib import Path


def folder(name: str) -> Path:
    packaged = Path(__file__).parent / "shipped" / name
    return packaged if packaged.is_dir() else Path(__file__).parent.parent / name
