"""Find the columns of a `SourceTable`, and read what each one means."""
