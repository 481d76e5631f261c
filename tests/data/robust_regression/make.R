# Run in this folder: Rscript make.R. It simulates a sample and records what MASS and nortest find.
library(MASS)
library(nortest)
set.seed(1)
n <- 120
d <- data.frame(id = 1:n, x = round(rlnorm(n, 5, 1)), weight = sample(1:6, n, TRUE))
d$region <- sample(c("north", "south", "west"), n, TRUE)
d$y <- round(d$x * rlnorm(n, 1 + 0.4 * (d$region == "south"), 0.25))
d$y[c(5, 50, 95)] <- d$y[c(5, 50, 95)] * c(10, 100, 3)

fit <- function(formula, data = d, ...) rlm(formula, data, acc = 1e-13, maxit = 500, ...)$w
out <- d
out$hampel <- fit(log(y) ~ log(x) + region, psi = psi.hampel)
out$b <- fit(sqrt(y) ~ sqrt(x), psi = psi.bisquare)
out$c <- fit(I(y / x) ~ 1, psi = psi.huber)
out$d <- fit(sqrt(y / x) ~ 1, psi = psi.bisquare)
# A design weight g counts as g copies of the record.
copies <- rep(1:n, d$weight)
out$weighted <- fit(log(y) ~ log(x), d[copies, ], psi = psi.bisquare)[!duplicated(copies)]
out$least_squares <- fitted(lm(y ~ x + region, d, weights = weight))
write.csv(out, "sample.csv", row.names = FALSE, quote = FALSE)

ratios <- list("y / x" = d$y / d$x, "log y / log x" = log(d$y) / log(d$x), "sqrt(y / x)" = sqrt(d$y / d$x))
tests <- data.frame(
  ratio = names(ratios),
  shapiro_wilk = sapply(ratios, function(r) 1 - shapiro.test(r)$statistic),
  anderson_darling = sapply(ratios, function(r) ad.test(r)$statistic),
  lilliefors = sapply(ratios, function(r) lillie.test(r)$statistic)
)
write.csv(tests, "normality.csv", row.names = FALSE, quote = FALSE)
