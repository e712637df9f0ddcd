"""What every source of sweeps shares, whether it is a file, a recording or an instrument.

`protocol` defines a source, and `options` holds what the caller asks of one. `units` and
`transmission` convert what a source gives, and `limits` bounds its size.
"""
