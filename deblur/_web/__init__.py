"""`deblur view`: a local server and its page, which only show and steer a `Restorer`."""
