"""From a cell to a cell: repair, the early window, pauses and life labels."""
