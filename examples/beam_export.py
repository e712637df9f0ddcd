"""Write simulated finite-element exports of a notched beam at three loads.

The files go into the folder `exports`, and are input for `fbgstrain simulate --fem`.
"""

from pathlib import Path

import numpy as np

x_mm = np.linspace(0, 100, 401)
# Both strains are ratios. The bending strain falls along the beam, and the notch is at 23 mm.
bending = 1e-3 * (1 - x_mm / 100)
notch = 4e-4 * np.exp(-np.abs(x_mm - 23) / 0.8)

Path("exports").mkdir(exist_ok=True)
for load in (1, 2, 3):
    columns = np.transpose([x_mm, load * (bending + notch)])
    np.savetxt(f"exports/load{load}.txt", columns, header="x (mm)  LE11")
