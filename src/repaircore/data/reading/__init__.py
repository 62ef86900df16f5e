"""Read a log. reader.py has the steps in order, and each folder uses only those above it here.

cells/    holds cells, and reads them as numbers, dates and durations
formats/  opens a file or a frame as a `SourceTable`
columns/  finds the columns of a table, and reads what each one means
checks/   looks for signs of a misreading
"""
