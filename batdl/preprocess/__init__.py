"""From a cell to a cell: repair, the early window, rests and life labels."""
