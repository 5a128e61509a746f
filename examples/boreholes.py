"""Prints the made-up borehole table of the site tutorial: `python3 examples/boreholes.py > examples/boreholes.csv`.

The conductivities are one draw of the field that `site.toml` describes, measured with its `noise_std`.
"""

import numpy as np

BOREHOLES = 24
# Boreholes that were never tested, by their numbers.
UNTESTED = (7, 19)

rng = np.random.default_rng(1)
offsets = np.round(rng.uniform((50, 50), (1950, 1150), size=(BOREHOLES, 2)))
turn = np.radians(30)
axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
scaled = offsets @ axes / (500, 250)
distance = np.sqrt(3) * np.linalg.norm(scaled[:, None] - scaled[None], axis=2)
covariance = 0.5 * (1 + distance) * np.exp(-distance) + 0.2**2 * np.eye(BOREHOLES)
conductivities = 12 * np.exp(np.linalg.cholesky(covariance) @ rng.standard_normal(BOREHOLES))

print("Borehole,Easting (m),Northing (m),K (m/d)")
for number, (east, north) in enumerate(offsets + (431000, 5712000), start=1):
    conductivity = -999 if number in UNTESTED else conductivities[number - 1]
    print(f"BH{number:02},{east:.0f},{north:.0f},{conductivity:.3g}")
