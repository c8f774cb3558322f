_target_: batdl.catalog.GaussianProcessHead
length_scales: [0.5, 1, 2, 4, 8]  # times the root of the number of features
noises: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3]
folds: 10
repeats: 3
