"""hazardgrid"""
