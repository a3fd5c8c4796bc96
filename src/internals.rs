//! What the benchmarks and fuzz targets reach for. None of it is part of the API.
