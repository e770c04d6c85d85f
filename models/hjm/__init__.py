"""Defaultable Heath-Jarrow-Morton models (Maina 2011)."""
