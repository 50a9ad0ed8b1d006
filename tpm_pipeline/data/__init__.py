"""Files shipped with the package: the default regions and the templates of a new study."""
