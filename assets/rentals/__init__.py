"""Loss and constraint rentals, the FTR account and customers' shares."""
