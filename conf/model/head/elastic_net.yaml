_target_: batdl.catalog.ElasticNetHead
l1_ratios: [0.1, 0.5, 0.9, 1.0]
folds: 10
repeats: 3
