# Writes cohort.csv, which is simulated, and what survey and survival give on it.
library(survey)
library(survival)
set.seed(1)
n <- 240
d <- data.frame(region = rep(1:4, c(40, 50, 60, 90)), a = rnorm(n), b = rnorm(n), g = c("u", "v", "w"))
d$psu <- ave(d$region, d$region, FUN = function(r) rep(seq_len(2 + r[1]), length.out = length(r)))
d$site <- d$region * 10 + d$psu
d$w <- runif(n, 0.5, 3)
eta <- 0.5 * d$a - 0.3 * d$b + rnorm(50)[d$site] / 3
d$gaussian <- eta + rnorm(n)
d$poisson <- rpois(n, exp(eta))
d$binomial <- rbinom(n, 1, plogis(eta))
d$time <- ceiling(10 * rexp(n, exp(eta)))
d$status <- rbinom(n, 1, 0.7)
d$entry <- floor(runif(n) * d$time * 0.6)
d$gaussian[c(5, 77)] <- NA
d[] <- lapply(d, function(x) if (is.numeric(x)) round(x, 4) else x)
write.csv(d, "cohort.csv", row.names = FALSE)

rows <- list()
note <- function(case, fit, df = NA) {
  rows[[case]] <<- data.frame(case, coef = coef(fit), se = sqrt(diag(vcov(fit))), df)
}
design <- svydesign(~psu, strata = ~region, weights = ~w, data = d, nest = TRUE)
designs <- list(
  whole = design,
  subset = subset(design, psu != 2 & a > -1),
  unclustered = svydesign(~1, strata = ~region, weights = ~w, data = d)
)
families <- list(gaussian = gaussian(), poisson = quasipoisson(), binomial = quasibinomial())
for (name in names(designs)) {
  for (y in names(families)) {
    fit <- svyglm(reformulate(c("g", "a", "b"), y), designs[[name]], family = families[[y]], epsilon = 1e-14)
    note(paste("svyglm", y, name), fit, fit$df.residual)
  }
}
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13)
fit <- svycoxph(Surv(time, status) ~ g + a + b, design, method = "breslow", control = exact)
note("svycoxph", fit, fit$degf.resid)
d$row <- seq_len(n)
for (ties in c("breslow", "efron")) {
  cox <- function(formula, ...) coxph(formula, d, ties = ties, robust = TRUE, control = exact, ...)
  note(paste(ties, "plain"), cox(Surv(time, status) ~ g + a + b))
  note(paste(ties, "entry"), cox(Surv(entry, time, status) ~ g + a + b + cluster(row)))
  note(paste(ties, "strata"), cox(Surv(time, status) ~ g + a + b + strata(region)))
  note(paste(ties, "groups"), cox(Surv(time, status) ~ g + a + b + cluster(site)))
  fit <- coxph(Surv(entry, time, status) ~ g + a + b + strata(region) + cluster(site) + offset(w / 5),
               d, weights = w, ties = ties, control = exact)
  note(paste(ties, "everything"), fit)
  fit <- coxph(Surv(entry, time, status) ~ g + a + b + strata(region), d, ties = ties, control = exact)
  curve <- summary(survfit(fit, d[c(1, 100), ]), times = c(2, 5, 11))
  case <- paste(ties, "survival")
  rows[[case]] <- data.frame(case, coef = curve$surv, se = NA, df = NA)
}
write.csv(do.call(rbind, rows), "cohort_expected.csv", row.names = FALSE)
