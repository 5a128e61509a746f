"""Write the rasters beside this script with GDAL, through rasterio.

Each has 4 columns and 3 rows of cells 10 by 20, from the corner (1000, 2000). The cell i from the west and j from the
south holds 1 + i + 4 j, but for the north-eastern one, which has no value.

Usage: python crates/io/tests/io/samples/make_rasters.py
"""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine

FOLDER = Path(__file__).parent
NORTH_FIRST = np.arange(1.0, 13.0).reshape(3, 4)[::-1]
PLACED = Affine(10, 0, 1000, 0, -20, 2060)


def write(name: str, dtype: str, nodata: float, values: Any = NORTH_FIRST, **options: Any) -> Any:
    settings = {"driver": "GTiff", "count": 1, "transform": PLACED, "crs": "EPSG:32632", **options}
    raster = rasterio.open(FOLDER / name, "w", width=4, height=3, dtype=dtype, nodata=nodata, **settings)
    raster.write(np.where(values == values.max(), nodata, values).astype(dtype), 1)
    return raster


def main() -> None:
    write("gdal.asc", "float32", -9999, driver="AAIGrid", crs=None).close()
    write("plain.tif", "float64", np.nan).close()
    write("lzw.tif", "float32", float(np.finfo("float32").min), compress="lzw", predictor=3).close()
    write("big.tif", "uint8", 255, bigtiff="yes", compress="packbits").close()
    write("south-up.tif", "int32", 0, NORTH_FIRST[::-1], transform=Affine(10, 0, 1000, 0, 20, 2000)).close()
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "endianness": "big"}
    with write("tiled.tif", "int16", -32768, compress="deflate", predictor=2, **tiles) as raster:
        raster.build_overviews([2])
    with write("centres.tif", "float32", -9999) as raster:
        raster.update_tags(AREA_OR_POINT="Point")
    with write("scaled.tif", "uint16", 65535, 4 * NORTH_FIRST + 20) as raster:
        raster.scales, raster.offsets = (0.25,), (-5,)
    write("unplaced.tif", "float32", -9999, transform=None, crs=None).close()
    write("turned.tif", "float32", -9999, transform=PLACED * Affine.rotation(30)).close()
    write("bands.tif", "float32", -9999, count=2).close()
    with write("masked.tif", "float32", -9999) as raster:
        raster.write_mask(NORTH_FIRST > 1)


if __name__ == "__main__":
    main()
