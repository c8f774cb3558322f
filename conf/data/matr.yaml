# The four original MATLAB files of Severson et al. 2019 and Attia et al. 2020: every channel.
_target_: batdl.catalog.matr
path: null  # a folder that holds the files; without it they are downloaded (11 GB)
