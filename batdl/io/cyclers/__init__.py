"""Cycler exports, from bytes to a `Cell`. In the order that data takes:

files, text     what kind of file it is, and its rows in blocks
formats, values what each column means, and its cells as numbers
loading         the columns in SI units, as `samples`: on disk, so that memory stays flat
clock, current  repairs to time and to the sign of current
steps           runs of charge, discharge and rest, with the charge that each moved
cycles, kinds   cycles, and which of them are ordinary ageing cycles
export          one file, read; `summary` does so for a table with a row per cycle
curves          Q(V) and T(V); `profiles` does the charges
assemble        the files of one cell, joined into a `Cell`
"""
