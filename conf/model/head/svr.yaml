_target_: batdl.catalog.SupportVectorHead
kernels: [rbf]
costs: [1, 10, 100]
gammas: [0.002, 0.006, 0.02, 0.06, 0.2, 0.6]  # divided by the number of features
epsilons: [0.03, 0.1, 0.3]
folds: 10
repeats: 3
