"""A block's stored inputs as the curves and options that models take."""
