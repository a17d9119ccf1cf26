import numpy as np

import gpustat


@gpustat.sorted_test
def share(x):
    ecdf = (x[:, None, :] <= x[:, :, None]).mean(axis=2)
    return np.sum(x * (ecdf <= 0.3), axis=1) / x.sum(axis=1)


@gpustat.moment_test
def square(m):
    return 2 - m(2)
