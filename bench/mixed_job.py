"""300 unequal groups by 20 metrics, with ties, binary and missing values. `first_call` times it."""

import sys
import warnings

import numpy as np

import jaxrd

warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
random = np.random.default_rng(0)
group = random.permutation(np.arange(300).repeat(random.lognormal(6.5, 1, 300).astype(int) + 30))
x = random.uniform(-1, 1, len(group)).round(2)
y = random.standard_normal((len(x), 20)) + (x + 0.2 * (x >= 0))[:, None]
y[:, ::4] = y[:, ::4] > 0.5
y[:, 1::4][random.uniform(size=(len(x), 5)) < 0.05] = np.nan
table = jaxrd.honest_batch(y, x, by=group)
print(f"{(table.status == 'ok').sum():,} fits of {len(x):,} rows")
assert "jax" not in sys.modules
