"""Scanning columns of text: for fields of JSON records, and for marks."""
