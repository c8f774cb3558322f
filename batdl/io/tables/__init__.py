"""Tables with a row for each cycle or check-up, of one cell or many.

long, wide      the two layouts, and the rows of each cell in them
parsed_columns  the columns as numbers and words
ages            which column is the age, and in what unit
extra_columns   the other columns: channels, and facts that stay the same for a cell
rows, order     one cell's rows, in order and with one for each age
"""
