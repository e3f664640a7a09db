"""The restoration engine. Arrays go in and come out; it knows no files, pools or messages."""
