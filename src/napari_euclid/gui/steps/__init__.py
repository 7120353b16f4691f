"""The seven steps of the main dock."""
