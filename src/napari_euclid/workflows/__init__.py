"""What the API, the commands and the docks share."""
