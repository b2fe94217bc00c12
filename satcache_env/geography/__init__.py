"""The Earth's cities and coastlines.

cities.csv is derived from GeoNames (geonames.org, CC BY 4.0), and land.json from Natural Earth (public domain). The
scripts that derive them are in scripts/.
"""
