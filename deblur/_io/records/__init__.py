"""The records that several formats share: EXIF, XMP, IPTC and colour profiles."""
