"""One module a family of picture formats. Each reads a file into pages and writes pages that fit it."""
