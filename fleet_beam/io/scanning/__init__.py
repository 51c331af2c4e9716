"""Compiled scanners for JSON and for text columns, where Arrow has none or a slow one."""
