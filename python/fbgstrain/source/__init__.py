"""The parts that all sources of sweeps share: files, recordings and instruments.

`protocol` defines what a source can do, and `options` holds the caller's choices. `units` converts
the axis and the power. `transmission` and `dips` convert transmission to reflectance. `limits`
bounds the size of the input.
"""
