# The frozen values of test_two_way.py.
library(sandwich)
i <- 1:300
firm <- floor(24 * (i / 301)^1.6)
year <- (i * i + i %/% 7) %% 9
x <- sin(1.7 * i) + cos(firm^2) + sin(2 * year)
y <- sin(12.9 * i) + cos(3.1 * firm^2) + sin(year^2) + 0.5 * x
w <- 1.5 + sin(0.9 * i)
for (fit in list(lm(y ~ x), lm(y ~ x, weights = w))) {
  v <- vcovCL(fit, data.frame(firm, year), type = "HC1", cadjust = FALSE, multi0 = FALSE)
  cat(format(sqrt(diag(v) * 9 / 8), digits = 12), "| default:",
      sqrt(diag(vcovCL(fit, data.frame(firm, year)))), "\n")
}
print(packageVersion("sandwich"))
