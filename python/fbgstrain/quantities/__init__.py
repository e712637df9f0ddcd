"""From wavelength shifts to what engineers measure: degrees, compensated strain and formulas.

`laws` holds what the sensor file says about each sensor, `formulas` parses the arithmetic, and
`conversion` applies both to the shifts of a frame. docs/sensors.md is the manual.
"""
