"""From a log file to a `Record`.

`formats` recognises the file and has it read into a `Table` of named columns. `columns` then picks the time, the inputs
and the outputs from that table. Delimited text passes through these stages on its way to a table:

    Lines (texts) -> Grid of cells (grid) -> Sheet of text columns (sheet) -> Table of values (tabulating)

Throughout, a *position* is an index from 0 into an array, and a *row* or a column's *number* counts from 1, as the
user sees it in the file.
"""
