"""The structures of the brain, by a model that ships with the package."""
