"""One self-contained HTML page from the output of one or more runs.

`files` finds the output, and `estimates` reads it. `incidents`, `accounts` and `streams` each make
the data of one of the page's three views, and `page` packs those with the scripts in `assets`.
"""
