# Prints the values frozen in test_clusters.py. Needs clubSandwich and estimatr.
i <- 1:300
d <- data.frame(cl = floor(24 * (i / 301)^1.6), period = i %% 4, x = sin(1.7 * i))
d$pair <- d$cl %/% 2
d$g <- d$cl %% 2
d$inside <- as.numeric(sin(2.3 * i) > 0)
d$w <- 1.5 + sin(0.9 * i)
d$y <- sin(12.9 * i) + cos(3.1 * d$cl^2) + 0.5 * d$x + 0.4 * d$g + 0.2 * d$inside

models <- c("g", "g + x", "g + x + factor(pair)", "g + x + factor(period)",
            "inside + x + factor(cl)", "inside + factor(cl) + factor(period)")
for (right in models) for (weighted in c(FALSE, TRUE)) {
  d$weight <- if (weighted) d$w else 1
  formula <- as.formula(paste("y ~", right))
  club <- clubSandwich::coef_test(lm(formula, d, weights = weight), vcov = "CR2", cluster = d$cl)[2, ]
  robust <- estimatr::lm_robust(formula, d, weights = weight, clusters = cl)
  cat(sprintf("%s, %s: clubSandwich %.10g, %.10g, %.10g; estimatr %.10g\n",
              right, weighted, club$SE, club$df_Satt, club$p_Satt, robust$p.value[2]))
}
