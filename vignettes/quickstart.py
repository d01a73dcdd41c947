"""Do people spend less on health care when they pay 95% of the bill than when it is free?"""

import robmeans as rm

people = rm.datasets.load_rand_hie(labelled=True)
two_plans = people[people["plan"].isin(["free", "95%"])]

result = rm.stepdown(
    "outpdol + drugdol + suppdol + inpdol + mdvis ~ plan",
    two_plans,
    contamination=0.01,
    rng=1,
)
print(result)
print("\nThe data do not identify RAND's families, so these standard errors are too small.")
