"""Branch rentals, the FTR account and customers' shares."""
