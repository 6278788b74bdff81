def fit_blend(problem, folds, seed):
    raise NotImplementedError
