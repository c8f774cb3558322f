"""Cycler files, public data sets and the HDF5 store, all read into cells."""
