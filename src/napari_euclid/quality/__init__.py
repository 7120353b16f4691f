"""What can be told of the data before any fit: noise, outliers, bulging, coverage, blunders."""
