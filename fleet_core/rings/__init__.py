"""Rings: groups of accounts and items that are far denser than chance explains."""
