"""A search for designs in which the default errs too often: python -m benchmarks.screen"""
