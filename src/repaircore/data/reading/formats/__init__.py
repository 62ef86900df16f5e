"""Open a file or a frame of any format as a `SourceTable`."""
