"""Delta and Iceberg tables. Their libraries say which files make a snapshot; workers read those as Parquet."""
