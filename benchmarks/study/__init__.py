"""Error rates and power, by simulation: python -m benchmarks.study"""
