"""Labels, editors, forms, tables, plots and the worker. They know nothing of a viewer."""
