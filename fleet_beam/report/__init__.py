"""One self-contained HTML page from a run's estimates.

`estimates` reads them, `rises` ranks the streams, and `page` writes the page.
"""
