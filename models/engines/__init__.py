"""What a model must declare, and the numerical methods that know no model."""
