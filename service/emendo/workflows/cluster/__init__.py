"""`detect` and `impute` over a folder of Parquet files, on a Dask cluster."""
