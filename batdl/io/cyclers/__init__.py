"""Cycler exports, from bytes to a cell's channels. In the order that data takes:

files, workbooks        what kind of file it is
encodings, header, text its header, and its rows in blocks
vocabulary, formats     what each column's name means; `wide` tells a column for each cell
columns, values         which column fills each role, and its cells as numbers
loading                 a time series as `samples`: on disk, so that memory stays flat
clock, current          repairs to time and to the sign of current
steps, counters         runs of charge, discharge and rest, with the charge that each moved
discharges, cycles      where each discharge ends, and a row of facts for each cycle
export                  one file, read; `batdl.io.tables` does so for a row per cycle
repeats, joining        the files of one cell, in order; `renewal` tells if another cell begins
kinds, checkups         which cycles give the capacity; `endings` judges the last ones
curves, profiles        Q(V) and T(V), and the charges; `conditions` does rates and temperature
assemble                all of that, as channels
"""
