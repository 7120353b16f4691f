"""The docks beside the main one."""
