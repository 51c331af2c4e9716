"""The page's markup, style and scripts, which `page` packs into one file."""
