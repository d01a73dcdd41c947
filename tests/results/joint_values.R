# Prints the values frozen in test_joint.py. Needs clubSandwich.
i <- 1:300
d <- data.frame(cl = floor(24 * (i / 301)^1.6), period = i %% 4, x = sin(1.7 * i), row = i)
d$arm <- factor(d$cl %% 4)
d$block <- d$cl %/% 8
d$w <- 1.5 + sin(0.9 * i)
d$y <- sin(12.9 * i) + cos(3.1 * d$cl^2) + 0.5 * d$x + 0.4 * (d$cl %% 2)

for (right in c("arm", "arm + x + factor(block)", "arm + x + factor(period)"))
for (weighted in c(FALSE, TRUE)) for (cluster in c("cl", "row")) {
  d$weight <- if (weighted) d$w else 1
  fit <- lm(as.formula(paste("y ~", right)), d, weights = weight)
  tests <- list(clubSandwich::constrain_zero(2:4), clubSandwich::constrain_equal(2:4))
  found <- clubSandwich::Wald_test(fit, tests, vcov = "CR2", cluster = d[[cluster]], test = "HTZ")
  cat(right, weighted, cluster, sapply(found, function(x) sprintf("%.9g, %.9g,", x$Fstat, x$df_denom)), "\n")
}
