# Writes two_phase.csv, a simulated cohort whose reports are pure noise, and two_phase_expected.csv:
# what survey's svyglm and svycoxph give for the validated rows of its two-phase design.
library(survey)
set.seed(1)
n <- 800
d <- data.frame(id = 1:n, z = round(rnorm(n), 2), noise = round(rnorm(n), 2))
x <- round(0.4 * d$z + rnorm(n), 2)
d$case <- rbinom(n, 1, plogis(-1.2 + 0.6 * x + 0.3 * d$z))
d$time <- round(rexp(n, exp(0.4 * x)), 7)
d$validated <- runif(n) < ifelse(d$case == 1, 0.7, 0.3)
d$x <- ifelse(d$validated, x, NA)
write.csv(d[c("case", "time", "z", "noise", "x")], "two_phase.csv", row.names = FALSE, na = "")

design <- twophase(list(~id, ~id), strata = list(NULL, ~case), subset = ~validated, data = d)
exact <- glm.control(epsilon = 1e-12)
fits <- list(
  binomial = svyglm(case ~ x + z, design, family = quasibinomial(), control = exact),
  gaussian = svyglm(time ~ x + z, design),
  cox = svycoxph(Surv(time, case) ~ x + z, design = design)
)
rows <- lapply(names(fits), function(family) {
  fit <- fits[[family]]
  data.frame(family, term = names(coef(fit)), coef = coef(fit), se = sqrt(diag(vcov(fit))))
})
write.csv(do.call(rbind, rows), "two_phase_expected.csv", row.names = FALSE)
