"""Running many jobs on local cores or a Dask cluster, with the same result, and resuming them.

`runner` takes a `Plan` of `jobs` and hands them to a crew: a `pool` of processes or a `cluster`.
It saves each outcome in a `checkpoint`. A `fingerprint` tells whether code is the same.
"""
